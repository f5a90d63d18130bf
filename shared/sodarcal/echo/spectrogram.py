"""A ring buffer of the last 1.6 s of input, as samples and as a spectrogram.

The buffer is the pre-trigger: a pulse is measured whole after it has been detected. Spectrum `i` is
centred on sample `i * hop`, wherever the sound card's blocks end.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

HOP_S = 0.005
WINDOW_HOPS = 4
"""A Hann window of 20 ms. It rejects a beep 150 Hz away, and still resolves a 30 ms pulse."""
BUFFER_HOPS = 320
MAX_HOPS_AT_ONCE = 32
BAND = 0.07
"""How far a pulse's frequency may be from nominal, as a share of it."""
LOWEST_HZ, HIGHEST_HZ = 800.0, 8000.0
"""The range of SODARs' tones. All of it is watched, to notice tones that the scenario lacks."""


class Spectrogram:
    """Recent samples and spectra, addressed by spectrum number from the start of the stream.

    `in_band` marks the bins near `frequencies_hz`, or all of them if there are none.
    """

    def __init__(self, frequencies_hz: Sequence[float], rate_hz: float, channels: int) -> None:
        self.rate_hz = rate_hz
        self.hop = round(HOP_S * rate_hz)
        self.hop_s = self.hop / rate_hz
        self.frames = 0
        """The number of frames received."""
        size = WINDOW_HOPS * self.hop
        padding = 1 if len(frequencies_hz) == 1 else 2  # finer bins part close tones
        self._taper = (2 * padding * (1 - np.cos(2 * np.pi * np.arange(size) / size))).astype("f4")
        self._windows = np.zeros((channels, MAX_HOPS_AT_ONCE + 1, padding * size), np.float32)

        every_hz = np.fft.rfftfreq(padding * size, 1 / rate_hz)
        wanted = watched = (every_hz >= LOWEST_HZ) & (every_hz <= HIGHEST_HZ)
        if frequencies_hz:
            nominal = np.array(frequencies_hz)[:, None]
            wanted = (np.abs(every_hz - nominal) <= BAND * nominal + every_hz[1] / 2).any(axis=0)
        first, last = np.flatnonzero(wanted | watched)[[0, -1]]
        self._bins = slice(first - 1, last + 2)
        self.bins_hz, self.in_band = every_hz[self._bins], wanted[self._bins]

        self._samples = np.zeros((channels, BUFFER_HOPS, self.hop), np.float32)
        self._spectra = np.zeros((BUFFER_HOPS, channels, len(self.bins_hz)), np.float32)
        self._loudest = np.zeros((BUFFER_HOPS, len(self.bins_hz)), np.float32)

    @property
    def newest(self) -> int:
        """The number of the last complete spectrum."""
        return self.frames // self.hop - WINDOW_HOPS // 2

    def known_at(self, spectrum: int) -> int:
        """The first sample that may depend on a spectrum."""
        return (spectrum + WINDOW_HOPS // 2) * self.hop

    def append(self, block: NDArray[np.float32]) -> range:
        """Add up to `MAX_HOPS_AT_ONCE` hops. Returns the numbers of the spectra they complete."""
        if not np.isfinite(block).all():
            block = np.nan_to_num(block, posinf=0, neginf=0)
        ring = self._samples.reshape(len(self._samples), -1)
        start = self.frames % ring.shape[1]
        fits = min(len(block), ring.shape[1] - start)
        ring[:, start : start + fits] = block[:fits].T
        ring[:, : len(block) - fits] = block[fits:].T

        first = self.newest + 1
        self.frames += len(block)
        new = range(first, self.newest + 1)
        if new:
            rows = np.arange(first, new.stop)
            under = rows[:, None] + np.arange(WINDOW_HOPS) - WINDOW_HOPS // 2
            samples = self._samples.take(under % BUFFER_HOPS, axis=1)
            windows, size = self._windows[:, : len(rows)], len(self._taper)
            np.multiply(samples.reshape(len(ring), -1, size), self._taper, out=windows[..., :size])
            spectra = np.abs(np.fft.rfft(windows, norm="forward")[..., self._bins])
            self._spectra[rows % BUFFER_HOPS] = spectra.swapaxes(0, 1)
            self._loudest[rows % BUFFER_HOPS] = spectra.max(axis=0)
        return new

    def loudest(self, first: int, stop: int, step: int = 1) -> NDArray[np.float32]:
        """By spectrum and bin, the loudest channel's amplitude. A tone in a bin reads its own."""
        return self._loudest.take(np.arange(first, stop, step) % BUFFER_HOPS, axis=0)

    def envelopes(self, first: int, stop: int, bin_: int) -> NDArray[np.float64]:
        """One bin's amplitudes, by spectrum and channel."""
        return self._spectra[np.arange(first, stop) % BUFFER_HOPS, :, bin_].astype(float)

    def samples(self, first: int, stop: int, channel: int) -> NDArray[np.float32]:
        """One channel's samples, from the time of one spectrum to that of another."""
        return np.ravel(self._samples[channel, np.arange(first, stop) % BUFFER_HOPS])
