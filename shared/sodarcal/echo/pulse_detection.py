"""Finds tone bursts in the SODAR's bands, and measures each once it has ended.

No test depends on absolute level. A gust has no narrow peak in the band, a reversing beep lasts too
long, and an echo trails off. Other false pulses are rejected later, by their timing.
"""

from dataclasses import dataclass
from math import ceil, floor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import MAX_PULSE_S
from sodarcal.echo.spectrogram import GUARD_BINS, HOP_S, WINDOW_HOPS, Spectrogram

REACH = round(1.1 * MAX_PULSE_S / HOP_S)
"""The number of spectra on each side of a peak that is enough to hold any pulse."""
MIN_LENGTH_HOPS = 0.013 / HOP_S
"""At half amplitude. The window makes a click 10 ms long, and a 20 ms Hann pulse 14 ms."""
ABOVE_FLOOR = 10.0
"""A peak over its bin's lower quartile. Noise alone reaches about 4."""
ABOVE_NEIGHBOURS = 3.0
QUIET_HOPS = 4
QUIET_BEFORE = 0.25
"""As a share of the peak."""
MAX_TRAIL = 0.25
"""How far a pulse's foot may trail, as a share of its length. An echo's trails by about 0.6."""
MIN_PEAK = 1e-6
"""Below the last bit of any converter."""
CHANNEL_LEAD = 1.19
"""1.5 dB, by which a beam's own microphone must lead. Distant sounds reach all equally."""
WINDOW_VARIANCE = (1 / 12 - 1 / (2 * np.pi**2)) * WINDOW_HOPS**2
"""Of the Hann window, in hops squared."""
SETTLED_HZ = 0.1
"""The frequency estimate stops iterating after a step smaller than this."""
SAME_HZ, SAME_LENGTH = 12.0, 1.25


class Peak(NamedTuple):
    """A narrow maximum in the spectrogram, which may be a pulse."""

    amplitude: float
    spectrum: int
    bin: int
    prominent: bool
    """Whether it is too strong to be the leakage or echo of a much louder sound."""


@dataclass(frozen=True, eq=False)
class ToneBurst:
    """A measured sound that has the shape of a pulse."""

    centre_s: float
    length_s: float
    """Between its half-amplitude points, which also set the centre."""
    frequency_hz: float
    amplitude: float
    channel: int
    bin: int
    outline: NDArray[np.float64]
    """Its bin's amplitude at each hop, from the quiet before it to the quiet after."""
    outline_centre: float
    baseband: NDArray[np.complex128]
    """The recording, less its carrier, at the times of the outline."""

    def as_long_as(self, other: "ToneBurst") -> bool:
        return 1 / SAME_LENGTH < self.length_s / other.length_s < SAME_LENGTH

    def resembles(self, other: "ToneBurst") -> bool:
        """Whether the two have the same frequency and length, within tolerance."""
        return abs(self.frequency_hz - other.frequency_hz) < SAME_HZ and self.as_long_as(other)


def find_peaks(spectrogram: Spectrogram, first: int, stop: int) -> list[Peak]:
    """Narrow peaks in those spectra, loudest first. `REACH` later spectra must be available."""
    loudest = spectrogram.amplitudes(first - REACH, stop + REACH).max(axis=1)
    tops = REACH + loudest[REACH:-REACH].argmax(axis=0)
    heights = loudest[tops, np.arange(len(tops))]
    floors = np.partition(loudest, len(loudest) // 4, axis=0)[len(loudest) // 4]
    peaks = []
    for bin_ in np.flatnonzero(spectrogram.in_band & (heights > ABOVE_FLOOR * floors + MIN_PEAK)):
        top, height = tops[bin_], heights[bin_]
        across = loudest[top, bin_ - GUARD_BINS : bin_ + GUARD_BINS + 1]
        if (
            across[GUARD_BINS - 1 : GUARD_BINS + 2].argmax() == 1
            and height > ABOVE_NEIGHBOURS * min(across[0], across[-1])
            and loudest[top - REACH : top + REACH + 1, bin_].argmax() == REACH
        ):
            prominent = bool(height > QUIET_BEFORE * loudest.max())
            peaks.append(Peak(float(height), first - REACH + int(top), int(bin_), prominent))
    return sorted(peaks, reverse=True)


def measure(spectrogram: Spectrogram, peak: Peak) -> ToneBurst | None:
    """Measure the sound around a peak. None if it is not shaped like a pulse."""
    origin = peak.spectrum - REACH
    envelopes = spectrogram.envelopes(origin, peak.spectrum + REACH + 1, peak.bin)
    *others, channel = envelopes[REACH].argsort().tolist()
    if others and peak.amplitude < CHANNEL_LEAD * envelopes[REACH, others[-1]]:
        return None
    edges = crossings(envelopes[:, channel], REACH, peak.amplitude / 2)
    if edges is None or not MIN_LENGTH_HOPS < (length := edges[1] - edges[0]) < REACH:
        return None
    feet = crossings(envelopes[:, channel], REACH, peak.amplitude / 4)
    if feet is None or (sum(feet) - sum(edges)) / 2 > MAX_TRAIL * length + 1:
        return None

    # A Hann pulse, the gentlest in use, reaches half its length beyond each half-amplitude point.
    skirt = min(length, REACH / 2) / 2 + QUIET_HOPS
    first, stop = floor(edges[0] - skirt), min(ceil(edges[1] + skirt), 2 * REACH) + 1
    outline = spectrogram.envelopes(origin + first, origin + stop, peak.bin)[:, channel]
    if outline[:QUIET_HOPS].mean() > QUIET_BEFORE * peak.amplitude:
        return None

    centre = (edges[0] + edges[1]) / 2
    hops = np.arange(first, stop) - centre
    body = np.abs(hops) < 0.75 * length + 1
    hz = float(spectrogram.bins_hz[peak.bin])
    for refine in (_coarse_offset, _fine_offset, _fine_offset):
        baseband = spectrogram.demodulate(origin + first, origin + stop, channel, hz)
        offset = refine(baseband[body], hops[body])
        hz += (step_hz := offset / (2 * np.pi * spectrogram.hop_s))
        if refine is _fine_offset and abs(step_hz) < SETTLED_HZ:
            break
    if not abs(hz - spectrogram.bins_hz[peak.bin]) < spectrogram.bin_hz:
        return None
    return ToneBurst(
        centre_s=(origin + centre) * spectrogram.hop_s,
        length_s=length * spectrogram.hop_s,
        frequency_hz=hz,
        amplitude=float(np.abs(baseband).max()),
        channel=channel,
        bin=peak.bin,
        outline=outline,
        outline_centre=centre - first,
        baseband=baseband * np.exp(-1j * offset * hops),
    )


def crossings(envelope: NDArray[np.float64], top: int, level: float) -> tuple[float, float] | None:
    """Where an envelope falls through a level, on each side of its top."""
    distances = []
    for side in (envelope[top::-1], envelope[top:]):
        below = int((side < level).argmax())
        if not below:
            return None
        distances.append(below - float((level - side[below]) / (side[below - 1] - side[below])))
    return top - distances[0], top + distances[1]


def _coarse_offset(baseband: NDArray[np.complex128], hops: NDArray[np.float64]) -> float:
    """The carrier's distance from the demodulator's, in radians a hop, from the mean phase step."""
    return float(np.angle(np.vdot(baseband[:-1], baseband[1:]))) * _undo_window(baseband, hops)


def _fine_offset(baseband: NDArray[np.complex128], hops: NDArray[np.float64]) -> float:
    """The same, from a straight line through the phase."""
    power = np.abs(baseband) ** 2
    times = hops - power @ hops / power.sum()
    phase = np.angle(baseband * baseband.sum().conjugate())
    return float(power @ (times * phase) / (power @ times**2)) * _undo_window(baseband, hops)


def _undo_window(baseband: NDArray[np.complex128], hops: NDArray[np.float64]) -> float:
    """Correct for the window's bias toward the demodulator, by its share of the variance."""
    amplitude = np.abs(baseband)
    variance = float(amplitude @ hops**2 / amplitude.sum())
    return 1 / max(1 - WINDOW_VARIANCE / variance, 0.4)
