"""Parts a meter's readings into the SODAR's pulses and the sound between them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from sodarcal.physics.weighting import decibels, power
from sodarcal_station.slm.meter import MeterReading

RISE, BROADBAND_RISE = power(3), power(10)
"""A pulse starts this far above the background. Without a spectrum a gust would do the lesser."""
FALL = power(10)
"""It is over this far below its peak, or when it is no longer that far above the background."""
DECAY = power(1)
"""Readings that go on falling by this much are its reverberation."""
TONAL = power(6)
"""A pulse raises its own third octaves this much more than their neighbours. A bang does not."""
LONGEST_PULSE_S = 0.5
"""85 m of range, which is coarser than any SODAR's gates."""
REFERENCE_S = 0.1
"""A pulse's level is that of its energy spread over this time, Piper's interval (§4.5.2.1)."""


@dataclass(frozen=True)
class DetectedPulse:
    at_s: float
    """Its centre, by the meter's clock."""
    blur_s: float
    """Its longest reading."""
    earliest_s: float
    latest_s: float
    level_db: float
    whole: bool
    """Neither overloaded nor partly missed."""


class PulseFinder:
    def __init__(self, on_ambient: Callable[[MeterReading], None]) -> None:
        self._on_ambient = on_ambient
        self._clock_s = 0.0
        self._recent: deque[MeterReading] = deque(maxlen=2)
        self._unjudged: MeterReading | None = None
        """The last reading, if it was quiet. It may yet prove to hold the start of a pulse."""
        self._burst: list[tuple[float, MeterReading]] = []
        self._background: MeterReading | None = None
        """From before the burst, for as long as one lasts."""
        self._decaying = False

    def hear(self, reading: MeterReading) -> DetectedPulse | None:
        self._clock_s += (reading.gap_s or 0.0) + reading.seconds
        capture = None
        if self._background:
            capture = self._continue_burst(reading, self._background)
        elif self._recent:
            self._await_burst(reading)
        self._recent.append(reading)
        return capture

    def _await_burst(self, reading: MeterReading) -> None:
        last, background = self._recent[-1], min(self._recent, key=lambda r: r.in_band)
        rise = RISE if reading.thirds else BROADBAND_RISE
        if reading.in_band > max(rise * background.in_band, last.in_band):
            self._burst = [(self._clock_s - reading.seconds, last), (self._clock_s, reading)]
            self._background = background
            return
        self._decaying &= reading.in_band * DECAY < last.in_band
        if self._unjudged:
            self._on_ambient(self._unjudged)
        self._unjudged = None if self._decaying else reading

    def _continue_burst(
        self, reading: MeterReading, background: MeterReading
    ) -> DetectedPulse | None:
        self._burst.append((self._clock_s, reading))
        readings = [reading for _, reading in self._burst]
        # Neither the reading before the rise counts, nor the two that hold the pulse's ends.
        too_long = sum(inner.seconds for inner in readings[2:-2]) > LONGEST_PULSE_S
        over = max(max(r.in_band for r in readings) / FALL, RISE * background.in_band)
        if not too_long and reading.in_band > over:
            return None
        capture = None if too_long else self._capture(readings, background)
        if capture is None:
            for ambient in readings if self._unjudged else readings[1:]:
                self._on_ambient(ambient)
        self._background, self._unjudged, self._decaying = None, None, capture is not None
        return capture

    def _capture(
        self, readings: list[MeterReading], background: MeterReading
    ) -> DetectedPulse | None:
        energies = [max(0.0, r.in_band - background.in_band) * r.seconds for r in readings]
        energy = sum(energies)
        if background.thirds:
            beside = sum(
                (r.thirds[side] - background.thirds[side]) * r.seconds
                for r in readings
                for side in (0, -1)
            )
            if energy / (len(background.thirds) - 2) < TONAL * beside / 2:
                return None
        centres_s = (end_s - reading.seconds / 2 for end_s, reading in self._burst)
        return DetectedPulse(
            at_s=sum(s * part for s, part in zip(centres_s, energies, strict=True)) / energy,
            blur_s=max(r.seconds for r in readings),
            earliest_s=readings[0].earliest_s,
            latest_s=readings[-1].latest_s,
            level_db=decibels(energy / REFERENCE_S),
            whole=not any(r.overloaded or r.gap_s is not None for r in readings[1:]),
        )
