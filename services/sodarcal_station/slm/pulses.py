"""Separates a meter's readings into the SODAR's pulses and the ambient sound between them."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean

from sodarcal.physics.weighting import decibels, nominal_hz, power
from sodarcal_station.slm.meter import MeterReading

RISE, BROADBAND_RISE = power(3), power(10)
"""A pulse starts this far above the background. Without a spectrum, gusts need the larger rise."""
FALL = power(10)
"""A pulse ends this far below its peak, or when it is less than `RISE` above the background."""
TONES_FALL, TONES_GAP_S = power(30), 0.35
"""Tones sent in turn differ in level, so their pulse ends only this far down, and for this long."""
LEAKAGE = power(-15)
"""A tone with less than this share of the next one's energy may be only that one's spectrum."""
DECAY = power(1)
"""Readings after a pulse that keep falling by this much are its reverberation."""
TONAL = power(6)
"""A pulse raises its own third octaves this much more than their neighbours. A bang does not."""
MAX_PULSE_S = 0.5
"""For each tone. It is 85 m of range, which is coarser than any SODAR's gates."""
REFERENCE_S = 0.1
"""A pulse's level is that of its energy spread over this time, Piper's interval (§4.5.2.1)."""


@dataclass(frozen=True)
class DetectedPulse:
    """One pulse of the SODAR, as the meter measured it."""

    at_s: float  # its centre, by the meter's clock
    blur_s: float  # the accuracy of `at_s`: its longest reading, and the spread of its tones
    earliest_s: float
    latest_s: float
    level_db: float
    whole: bool  # neither overloaded nor partly missed
    tones_db: tuple[float | None, ...] = ()  # if there are several; None for one that is not heard


class PulseDetector:
    """Detects pulses in a stream of readings, and passes the other readings to `on_ambient`."""

    def __init__(self, on_ambient: Callable[[MeterReading], None]) -> None:
        self._on_ambient = on_ambient
        self._clock_s = 0.0
        self._recent: deque[MeterReading] = deque(maxlen=2)
        self._last_quiet: MeterReading | None = None
        """The last reading, if it was quiet. It may still turn out to hold the start of a pulse."""
        self._burst: list[tuple[float, MeterReading]] = []
        self._background: MeterReading | None = None  # from before the burst, while one lasts
        self._decaying = False

    def add(self, reading: MeterReading) -> DetectedPulse | None:
        """Add a reading. Returns the pulse that it completes, if any."""
        self._clock_s += (reading.gap_s or 0.0) + reading.seconds
        pulse = None
        if self._background:
            pulse = self._continue_burst(reading, self._background)
        elif self._recent:
            self._await_burst(reading)
        self._recent.append(reading)
        return pulse

    def _await_burst(self, reading: MeterReading) -> None:
        last, background = self._recent[-1], min(self._recent, key=lambda r: r.in_band)
        rise = RISE if reading.thirds else BROADBAND_RISE
        if reading.in_band > max(rise * background.in_band, last.in_band):
            self._burst = [(self._clock_s - reading.seconds, last), (self._clock_s, reading)]
            self._background = background
            return
        self._decaying &= reading.in_band * DECAY < last.in_band
        if self._last_quiet:
            self._on_ambient(self._last_quiet)
        self._last_quiet = None if self._decaying else reading

    def _continue_burst(
        self, reading: MeterReading, background: MeterReading
    ) -> DetectedPulse | None:
        self._burst.append((self._clock_s, reading))
        readings = [reading for _, reading in self._burst]
        tones = len(reading.tones) or 1
        fall, gap_s = (TONES_FALL, TONES_GAP_S) if reading.tones else (FALL, 0.0)
        # Neither the reading before the rise counts, nor the two that hold the pulse's ends.
        too_long = sum(inner.seconds for inner in readings[2:-2]) > MAX_PULSE_S * tones
        end_level = max(max(r.in_band for r in readings) / fall, RISE * background.in_band)
        latest = max(r.in_band for end_s, r in self._burst if end_s >= self._clock_s - gap_s)
        if not too_long and latest > end_level:
            return None
        pulse = None if too_long else self._measure(readings, background)
        if pulse is None:
            for ambient in readings if self._last_quiet else readings[1:]:
                self._on_ambient(ambient)
        self._background, self._last_quiet, self._decaying = None, None, pulse is not None
        return pulse

    def _measure(
        self, readings: list[MeterReading], background: MeterReading
    ) -> DetectedPulse | None:
        energies = [max(0.0, r.in_band - background.in_band) * r.seconds for r in readings]
        energy = sum(energies)
        if background.thirds:
            neighbours = sum(
                (r.thirds[side] - background.thirds[side]) * r.seconds
                for r in readings
                for side in (0, -1)
            )
            if energy / (len(background.thirds) - 2) < TONAL * neighbours / 2:
                return None
        centres_s = [end_s - reading.seconds / 2 for end_s, reading in self._burst]
        at_s = fmean(centres_s, energies)
        spread_s = math.sqrt(fmean([(s - at_s) ** 2 for s in centres_s], energies))
        return DetectedPulse(
            at_s=at_s,
            blur_s=max(r.seconds for r in readings) + (spread_s if background.tones else 0),
            earliest_s=readings[0].earliest_s,
            latest_s=readings[-1].latest_s,
            level_db=decibels(energy / REFERENCE_S),
            whole=not any(r.overloaded or r.gap_s is not None for r in readings[1:]),
            tones_db=tuple(_tone_levels(readings, background)),
        )


def _tone_levels(readings: list[MeterReading], background: MeterReading) -> Iterator[float | None]:
    """Each tone's level in a pulse, unless it is lost in the background or under the next tone."""
    noises = [noise * sum(r.seconds for r in readings) for noise in background.tones]
    totals = [sum(r.tones[n] * r.seconds for r in readings) for n in range(len(noises))]
    for n, (total, noise) in enumerate(zip(totals, noises, strict=True)):
        is_heard = total > max(RISE * noise, LEAKAGE * max(totals[max(n - 1, 0) : n + 2]))
        yield decibels((total - noise) / REFERENCE_S) if is_heard else None


class AmbientAverage:
    """The sound between the SODAR's pulses, averaged by energy over one period."""

    def __init__(self, bands: range) -> None:
        self._bands = bands
        self._seconds = self._a_weighted = 0.0
        self._thirds = [0.0] * len(bands)

    def add(self, reading: MeterReading) -> None:
        self._seconds += reading.seconds
        self._a_weighted += reading.a_weighted * reading.seconds
        for index, third in enumerate(reading.thirds):
            self._thirds[index] += third * reading.seconds

    @property
    def laeq_db(self) -> float | None:
        return self._level_db(self._a_weighted)

    @property
    def band_db(self) -> float | None:
        """The level in the SODAR's band."""
        return self._level_db(sum(self._thirds[1:-1]))

    def tone_hz(self, prominence_db: float) -> float | None:
        """The SODAR's loudest third octave, if it stands that far above both neighbours."""
        below, *own, above = self._thirds
        if max(own) <= power(prominence_db) * max(below, above):
            return None
        return nominal_hz(self._bands[1 + own.index(max(own))])

    def _level_db(self, energy: float) -> float | None:
        return round(decibels(energy / self._seconds), 1) if energy else None
