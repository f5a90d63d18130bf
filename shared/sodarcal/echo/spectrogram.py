"""A ring buffer of the last 1.6 s of input, as samples and as a spectrogram of the SODAR's bands.

The buffer is the pre-trigger: a pulse is measured whole after it has been detected. Spectrum `i` is
centred on sample `i * hop`, wherever the sound card's blocks end.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

HOP_S = 0.005
WINDOW_HOPS = 4
"""A Hann window of 20 ms. It rejects a beep 150 Hz away, and still resolves a 30 ms pulse."""
BUFFER_HOPS = 320
MAX_HOPS_AT_ONCE = 32
BAND = 0.07
"""How far a pulse's frequency may be from nominal, as a share of it."""
GUARD_BINS = 3
"""Kept on each side of a band, to distinguish a tone in it from the skirt of one outside."""


class Spectrogram:
    """Recent samples and spectra, addressed by spectrum number from the start of the stream."""

    def __init__(self, frequencies_hz: Sequence[float], rate_hz: float, channels: int) -> None:
        self.rate_hz = rate_hz
        self.hop = round(HOP_S * rate_hz)
        self.hop_s = self.hop / rate_hz
        self.frames = 0
        """The number of frames received."""
        size = WINDOW_HOPS * self.hop
        self.bin_hz = rate_hz / size
        self._taper = (2 * (1 - np.cos(2 * np.pi * np.arange(size) / size)) / size).astype("f4")

        every_hz = self.bin_hz * np.arange(size // 2 + 1)
        nominal = np.array(frequencies_hz)[:, None]
        wanted = (np.abs(every_hz - nominal) <= BAND * nominal + self.bin_hz / 2).any(axis=0)
        wanted[-GUARD_BINS:] = False
        first, last = np.flatnonzero(wanted)[[0, -1]]
        self._bins = slice(first - GUARD_BINS, last + GUARD_BINS + 1)
        self.bins_hz, self.in_band = every_hz[self._bins], wanted[self._bins]

        self._samples = np.zeros((channels, BUFFER_HOPS, self.hop), np.float32)
        self._spectra = np.zeros((BUFFER_HOPS, channels, len(self.bins_hz)), np.float32)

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
            samples = self._samples.take(self._rows(first, new.stop), axis=1)
            windows = sliding_window_view(samples.reshape(len(ring), -1), len(self._taper), axis=1)
            spectra = np.fft.rfft(windows[:, :: self.hop] * self._taper)[..., self._bins]
            self._spectra[np.arange(first, new.stop) % BUFFER_HOPS] = np.abs(spectra).swapaxes(0, 1)
        return new

    def amplitudes(self, first: int, stop: int) -> NDArray[np.float32]:
        """By spectrum, channel and bin. A steady tone centred in a bin reads its amplitude."""
        return self._spectra.take(np.arange(first, stop) % BUFFER_HOPS, axis=0)

    def envelopes(self, first: int, stop: int, bin_: int) -> NDArray[np.float64]:
        """One bin's amplitudes, by spectrum and channel."""
        return self._spectra[np.arange(first, stop) % BUFFER_HOPS, :, bin_].astype(float)

    def demodulate(self, first: int, stop: int, channel: int, hz: float) -> NDArray[np.complex128]:
        """The complex envelope of a carrier at exactly `hz`, at the times of those spectra."""
        turn = -2j * np.pi * hz / self.rate_hz
        carrier = np.exp(turn * np.arange(self.hop))
        kernel = self._taper.reshape(WINDOW_HOPS, -1).T * carrier[:, None]
        rows = self._samples[channel, self._rows(first, stop)]
        parts = (rows @ np.ascontiguousarray(kernel).view(float)).view(complex)
        parts *= np.exp(turn * self.hop * np.arange(len(rows)))[:, None]
        return np.sum([parts[n : n + stop - first, n] for n in range(WINDOW_HOPS)], axis=0)  # type: ignore[no-any-return]

    @staticmethod
    def _rows(first: int, stop: int) -> NDArray[np.int64]:
        """Where the samples under those spectra are kept."""
        return np.arange(first - WINDOW_HOPS // 2, stop + WINDOW_HOPS // 2 - 1) % BUFFER_HOPS
