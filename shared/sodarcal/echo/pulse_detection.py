"""Finds tone bursts, and measures each as soon as it has ended.

No test depends on absolute level. A gust has no steady tone, a reversing beep lasts too long, and
an echo trails off. Other false pulses are rejected later, by their timing.
"""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from math import ceil, floor, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import MAX_PULSE_S, EchoScenario
from sodarcal.echo import carrier
from sodarcal.echo.spectrogram import HOP_S, WINDOW_HOPS, Spectrogram
from sodarcal.physics.beams import direction

REACH = round(1.15 * MAX_PULSE_S / HOP_S)
"""The number of spectra that is enough to hold any pulse."""
SCAN_HOPS, BLOCK_HOPS, FLOOR_HOPS = 2, 5, 120
TAIL_HOPS = 60
"""How long reverberation is given to die away."""
MAX_QUEUED = 24
MIN_LENGTH_HOPS = 0.013 / HOP_S
"""At half amplitude. The window makes a click 10 ms long, and a 20 ms Hann pulse 14 ms."""
ABOVE_FLOOR = 10.0
"""A peak over its bin's lower quartile. Noise alone reaches about 4."""
QUARTILE_POWER_HZ = -log(0.75) * 1.5 / (WINDOW_HOPS * HOP_S)
"""That quartile squared, over the noise's power in each hertz."""
NEAR_LEAKAGE, FAR_LEAKAGE, NEAR_HZ = 0.04, 0.005, 250.0
"""A peak under these shares of a louder one, near it or anywhere, may be the window's side lobe."""
MAX_TRAIL = 0.25
"""How far a pulse's foot may trail, as a share of its length. An echo's trails by about 0.6."""
MIN_PEAK = 1e-6
"""Below the last bit of any converter."""
CHANNEL_LEAD = 1.19
"""1.5 dB, by which a beam's own microphone must lead. Distant sounds reach all equally."""
SAME_HZ, SAME_LENGTH, LATE_S = 40.0, 1.25, 0.12
NEGLIGIBLE = 6e-6
"""As a share of the frequency: 0.001 m/s."""


@dataclass(eq=False, slots=True)
class Sound:
    """Something that was heard, and what became of it."""

    centre_s: float
    hz: float
    amplitude: float
    length_s: float = 0.0
    """Between its half-amplitude points, which also set the centre. Zero if it is no pulse."""
    clipped: bool = False
    doubtful: bool = False
    """Whether its beam is assumed, or it shows that pulses before it may have had the wrong one."""
    beams: tuple[int, ...] = ()
    """The beams on which it was answered."""
    sigma_hz: float = 0.0
    hidden_hz: float = 0.0
    """The σ of its carrier, and that of a reflection which the noise could hide."""
    from_s: float = 0.0
    """How long after its centre the right answer was known."""

    @property
    def timely(self) -> bool:
        """Whether that was soon enough for the lowest gates."""
        return self.from_s < self.length_s + LATE_S

    def sounds_like(self, other: "Sound") -> bool:
        """Whether the two have the same frequency and length, within tolerance."""
        return (
            abs(self.hz - other.hz) < SAME_HZ
            and self.length_s / SAME_LENGTH < other.length_s < self.length_s * SAME_LENGTH
        )


@dataclass(eq=False, slots=True, kw_only=True)
class ToneBurst(Sound):
    """A measured sound that has the shape of a pulse."""

    reading: carrier.Reading
    microphones: tuple[int, ...]
    """The channels in which it is loudest. None of them, if it is not a beam's."""
    bin: int
    outline: NDArray[np.float64]
    """Its bin's amplitude at each hop, from the quiet before it to the quiet after."""
    expected: bool = False
    """Whether it came in its turn in the cycle."""

    def resembles(self, other: "ToneBurst") -> bool:
        """Whether it also came from the same microphones."""
        return self.microphones == other.microphones and self.sounds_like(other)


class _Peak(NamedTuple):
    """A maximum in the spectrogram, after which the sound has fallen to a quarter."""

    amplitude: float
    spectrum: int
    bin: int


class PulseDetector:
    """Turns a spectrogram into sounds. Those that have the shape of a pulse are `ToneBurst`s."""

    def __init__(self, spectrogram: Spectrogram, scenario: EchoScenario) -> None:
        self.prominent = 0.0
        """The amplitude below which a sound outside the SODAR's bands is ignored."""
        self._spectrogram = spectrogram
        self._floors = np.full(len(spectrogram.bins_hz), MIN_PEAK, np.float32)
        self._peaks: list[_Peak] = []
        self._ringing: deque[tuple[int, int, int, ToneBurst]] = deque(maxlen=MAX_QUEUED)
        self._sounds: list[Sound] = []
        self._worker = self._work()
        self._now, self._rest_until, self._ignore_until = 0, 0, -REACH
        # Beams that may be sent at once, and the least share of the louder's level at the other.
        self._together = [{beam - 1 for beam in shot} for shot in scenario.beam_order]
        self._partner_level = 0.3 if scenario.beam_order else 0.6
        if not scenario.beam_order:
            leans = [direction(beam.zenith_deg, beam.azimuth_deg)[:2] for beam in scenario.beams]
            opposite = np.abs(np.add(leans, np.array(leans)[:, None])).sum(axis=2) < 0.1
            self._together = [
                set(pair) for pair in np.argwhere(opposite).tolist() if len(leans) > 2
            ]

    def resync(self) -> None:
        """After a time jump, forget the sounds that it may have cut."""
        self._peaks, self._worker = [], self._work()
        self._ignore_until = self._spectrogram.newest + REACH // 2

    def step(self, now: int, busy: bool = False) -> list[Sound]:
        """The sounds that have ended, up to spectrum `now`. Measuring waits while `busy`."""
        self._now, self._sounds = now, self._scan(now) if now % SCAN_HOPS == 0 and now >= 0 else []
        if not busy and now >= self._rest_until:
            self._rest_until = now + next(self._worker)
        return self._sounds

    def _work(self) -> Iterator[int]:
        """Measure in pieces, so that no block is slow. Yields the hops to rest after each."""
        spectrogram = self._spectrogram
        while True:
            if self._peaks:
                sound = yield from self._measure(self._peaks.pop(0))
                self._sounds.append(sound)
                yield self._rest(3) if sound.length_s else 2
            elif self._ringing and self._now >= self._ringing[0][1]:
                first, stop, channel, burst = self._ringing.popleft()
                if self._now - first < 4 * REACH:
                    samples = spectrogram.samples(first, stop, channel)
                    segment = carrier.Segment(samples, spectrogram.rate_hz, TAIL_HOPS * HOP_S / 3)
                    yield self._rest(2)
                    centre_s = burst.centre_s - first * spectrogram.hop_s
                    carrier.refine(burst.reading, segment, centre_s, burst.length_s)
                    yield self._rest(3)
            else:
                yield 0

    def _rest(self, busy_hops: int) -> int:
        """A usual block, unless several tones are waiting."""
        return busy_hops if max(len(self._peaks), len(self._ringing)) > 2 else BLOCK_HOPS

    def _scan(self, now: int) -> list[Sound]:
        """Queue the peaks that have just fallen. Returns those outside the SODAR's bands."""
        spectrogram, sounds = self._spectrogram, []
        if now % FLOOR_HOPS == 0 or (now < FLOOR_HOPS and now % 8 == 0):
            past = spectrogram.loudest(max(now - 2 * FLOOR_HOPS, 0), now + 1, 8)
            past = past if now >= FLOOR_HOPS else past.ravel()  # too few spectra for each bin
            self._floors = ABOVE_FLOOR * np.sort(past, axis=0)[len(past) // 4] + MIN_PEAK
        before, latest = spectrogram.loudest(now - SCAN_HOPS, now + 1, SCAN_HOPS)
        recent = spectrogram.loudest(now - REACH, now + 1)
        tops = recent.max(axis=0)
        fallen = (tops > self._floors) & (4 * before >= tops) & (4 * latest < tops)
        fallen &= spectrogram.in_band | (tops > self.prominent)
        if not fallen.any():
            return []
        fallen[[0, -1]] = False
        fallen[1:-1] &= (tops[1:-1] > tops[:-2]) & (tops[1:-1] >= tops[2:])
        for bin_ in np.flatnonzero(fallen & (tops > FAR_LEAKAGE * tops.max())).tolist():
            hz, backward = float(spectrogram.bins_hz[bin_]), recent[-1 - SCAN_HOPS :: -1, bin_]
            # A dip between two scans queued nothing, so it must not end the sound.
            low = 4 * backward < tops[bin_]
            own = backward[: SCAN_HOPS * int(low[::SCAN_HOPS].argmax()) or None]
            peak = _Peak(float(own.max()), now - SCAN_HOPS - int(own.argmax()), bin_)
            leakage = NEAR_LEAKAGE * tops[np.abs(spectrogram.bins_hz - hz) < NEAR_HZ].max()
            if peak.amplitude > max(tops[bin_] / 2, leakage) and peak.spectrum > self._ignore_until:
                if spectrogram.in_band[bin_]:
                    self._peaks.append(peak)
                elif (hops := int((~low[: len(own)]).sum())) > WINDOW_HOPS // 2:
                    middle = now - SCAN_HOPS - hops / 2
                    sounds.append(Sound(middle * spectrogram.hop_s, hz, peak.amplitude))
        self._peaks = sorted(self._peaks, reverse=True)[:MAX_QUEUED]
        return sounds

    def _measure(self, peak: _Peak) -> Generator[int, None, Sound]:
        """The sound around a peak, once its last flank has arrived."""
        spectrogram, hop_s = self._spectrogram, self._spectrogram.hop_s
        origin, top = peak.spectrum - 2 * REACH, 2 * REACH
        sound = Sound(peak.spectrum * hop_s, float(spectrogram.bins_hz[peak.bin]), peak.amplitude)
        if self._now - peak.spectrum > 2 * REACH:
            return sound
        envelopes = spectrogram.envelopes(origin, self._now + 1, peak.bin)
        channel = int(envelopes[top].argmax())
        envelope = envelopes[:, channel]
        edges, feet = (crossings(envelope, top, peak.amplitude / n) for n in (2, 4))
        if not edges or not feet:
            return sound
        length, centre = edges[1] - edges[0], sum(edges) / 2
        # A raised-cosine flank ends three times as far from its middle as its foot is.
        reach = length / 2 + 1.6 * min(feet[1] - feet[0] - length, length / 2) + 0.5
        first, stop = floor(centre - reach), ceil(centre + reach)
        if origin + stop > self._now:
            yield origin + stop - self._now
            envelopes = spectrogram.envelopes(origin, origin + stop + 1, peak.bin)
        samples = spectrogram.samples(origin + first - 2, origin + stop + 2, channel)
        sound.centre_s = (origin + centre) * hop_s
        body = [round((edge - first + 2) * spectrogram.hop) for edge in edges]
        sound.clipped = _is_clipped(samples[body[0] : body[1] + 1])
        if (
            not MIN_LENGTH_HOPS < length < 1.1 * MAX_PULSE_S / HOP_S
            or (sum(feet) - sum(edges)) / 2 > MAX_TRAIL * length + 1
            or envelope[first - WINDOW_HOPS : first].mean() > peak.amplitude / 4
        ):
            return sound

        segment = carrier.Segment(samples, spectrogram.rate_hz)
        start_s = (origin + first - 2) * hop_s
        times_s = sound.centre_s - start_s, length * hop_s, reach * hop_s
        fit = carrier.ToneFit(segment, sound.hz, *times_s)
        exact = crossings(fit.envelope, int(fit.envelope.argmax()), fit.envelope.max() / 2)
        if not (exact and fit.is_pure) or abs(fit.hz - sound.hz) > SAME_HZ:
            return sound
        yield self._rest(2)
        heard = envelope[max(-origin, 0) :]
        reading = fit.reading(float(np.sort(heard)[len(heard) // 4]) ** 2 / QUARTILE_POWER_HZ)
        burst = ToneBurst(
            centre_s=start_s + sum(exact) / 2 * segment.step_s,
            hz=reading.peak_hz,
            amplitude=float(fit.envelope.max()),
            length_s=(exact[1] - exact[0]) * segment.step_s,
            clipped=sound.clipped,
            reading=reading,
            microphones=self._microphones(envelopes[first:stop].sum(axis=0).tolist()),
            bin=peak.bin,
            outline=envelopes[first : stop + 1, channel].copy(),
        )
        distortion_hz = max(reading.misfit_hz, abs(reading.hz - burst.hz) - 3 * reading.noise_hz)
        if distortion_hz > NEGLIGIBLE * burst.hz:
            self._ringing.append((origin + first - 2, origin + stop + TAIL_HOPS, channel, burst))
        return burst

    def _microphones(self, levels: list[float]) -> tuple[int, ...]:
        loudest = levels.index(max(levels))
        groups = [group for group in self._together if len(group) > 1 and len(levels) > 1]
        for group in [*groups, {loudest}]:
            rest = [CHANNEL_LEAD * level for n, level in enumerate(levels) if n not in group]
            if min(levels[n] for n in group) > max([self._partner_level * levels[loudest], *rest]):
                return tuple(sorted(group))
        return ()


def crossings(envelope: NDArray[np.float64], top: int, level: float) -> tuple[float, float] | None:
    """Where an envelope falls through a level, on each side of its top."""
    distances = []
    for side in (envelope[top::-1], envelope[top:]):
        below = int((side < level).argmax())
        if not below:
            return None
        distances.append(below - float((level - side[below]) / (side[below - 1] - side[below])))
    return top - distances[0], top + distances[1]


def _is_clipped(samples: NDArray[np.float32]) -> bool:
    """Whether samples stick at full scale, or crowd at any other limit as no tone's do."""
    sizes = np.abs(samples)
    if not (limit := sizes.max()):
        return False
    *below, top = np.bincount((sizes * (127.99 / limit)).astype(int)).tolist()
    return bool(top > 5 * max(*below, 2) or (0.99 < limit <= 1 and (sizes == limit).sum() > 3))
