"""Measures a pulse's carrier frequency, in ways that reflections do not bias.

A reflection tilts the pulse's spectrum, which moves its peak: by 0.02 m/s for a 60 ms pulse and a
copy 20 dB down and 4 ms late. To first order the copy adds the derivative of the envelope, so that
is fitted along with the frequency. Later reflections, and reverberation, leave only the nulls of
the spectrum in place. They lie evenly about the carrier, and are read once the sound has died away.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np
from numpy.typing import NDArray

BAND_HZ, BAND_LOBES = 85.0, 2.2
"""The filter's half width. It excludes a tone 120 Hz away, unless the pulse's own lobe is wider."""
SEARCH_HZ, EDGE_S, STEP_S = 30.0, 0.005, 0.0025
MISFIT_GAIN = 2.0
"""A fit's error over what its residual suggests, in simulated reverberation."""
GROUND_BIAS_HZ_S2 = 3e-4
"""The rms bias from a copy 20 dB down and 4 ms late, times the squared half-amplitude length."""


@dataclass
class Reading:
    """One pulse's carrier, with standard deviations."""

    peak_hz: float
    """The spectrum's peak, which is the least noisy estimate, but which a reflection moves."""
    peak_noise_hz: float
    ground_hz: float
    """How far ordinary ground would move it."""
    hz: float
    noise_hz: float
    misfit_hz: float
    """The part of the error that is the same for every pulse."""
    by_nulls: bool = False

    @property
    def sigma_hz(self) -> float:
        return hypot(self.noise_hz, self.misfit_hz)


class Segment:
    """The spectrum of the samples around one pulse. Times are from the first sample."""

    def __init__(self, samples: NDArray[np.float32], rate_hz: float, fade_s: float = EDGE_S):
        rise, fall = round(EDGE_S * rate_hz), round(fade_s * rate_hz)
        samples = samples.copy()
        samples[:rise] *= np.arange(rise) / rise
        samples[-fall:] *= np.arange(fall, 0, -1) / fall
        least = round(len(samples) + 0.02 * rate_hz)
        size = -(-least // (unit := 1 << least.bit_length() - 3)) * unit  # quick to transform
        self._spectrum, self._bin_hz = np.fft.rfft(samples, size, norm="forward"), rate_hz / size
        self._count = 2 * round(size / rate_hz / STEP_S / 2)
        self.step_s = size / rate_hz / self._count
        self.times_s = self.step_s * np.arange(self._count)

    def peak_hz(self, hz: float, length_s: float) -> float:
        """Roughly, the middle of the strongest lobe near `hz`."""
        first = round((hz - SEARCH_HZ) / self._bin_hz)
        near = self._spectrum[first : first + round(2 * SEARCH_HZ / self._bin_hz) + 1]
        top = first + np.abs(near).argmax()
        half = round(0.8 / length_s / self._bin_hz) + 1
        bins = np.arange(top - half, top + half + 1)
        power = np.abs(self._spectrum.take(bins, mode="clip")) ** 2
        return float(power @ bins / power.sum() * self._bin_hz)

    def baseband(self, hz: float, length_s: float) -> NDArray[np.complex128]:
        """The complex envelope of a carrier at `hz`, at `times_s`."""
        middle, half = round(hz / self._bin_hz), self._count // 2
        bins = middle + (np.arange(self._count) + half) % self._count - half
        offsets = (bins * self._bin_hz - hz) / max(BAND_HZ, BAND_LOBES / length_s)
        band = self._spectrum.take(bins, mode="clip") * np.maximum(1 - (offsets**2) ** 2, 0) ** 2
        turn = np.exp(2j * np.pi * (middle * self._bin_hz - hz) * self.times_s)
        return np.fft.ifft(band, norm="forward") * (2 * turn)  # type: ignore[no-any-return]


class ToneFit:
    """The steady tone near `hz` that best fits a pulse, which ends `reach_s` from its centre."""

    def __init__(
        self, segment: Segment, hz: float, centre_s: float, length_s: float, reach_s: float
    ) -> None:
        times_s, self._step_s, self._length_s = segment.times_s - centre_s, segment.step_s, length_s
        self._weights = weights = np.cos(np.pi / 2 * np.minimum(np.abs(times_s) / reach_s, 1)) ** 2
        self.hz = segment.peak_hz(hz, length_s)
        for _ in range(4):
            self._tuned_hz, wave = self.hz, segment.baseband(self.hz, length_s)
            wave *= abs(total := weights @ wave) / total
            self.envelope, self._quadrature, weighted = wave.real, wave.imag, weights * wave.real
            self._lever = times_s - weighted @ times_s / weighted.sum()
            self._slope = weights * self._lever / (2 * np.pi * weighted @ self._lever**2)
            self.hz += float(self._slope @ wave.imag)
            if abs(self.hz - self._tuned_hz) * length_s < 0.005:
                break
        self.is_pure = bool(weights @ wave.imag**2 < 0.1 * weighted @ wave.real)

    def reading(self, noise: float) -> Reading:
        """Fit a reflection as well. `noise` is the power in each hertz around the tone."""
        # The quadrature part is fitted with the envelope, its two derivatives and a frequency
        # offset. Two more terms, which should vanish, show how well that holds.
        shape, lever, (before, after) = self.envelope, self._lever, np.zeros((2, len(self._lever)))
        before[1:], after[:-1], ramp = shape[:-1], shape[1:], 2 * np.pi * lever * shape
        extra = lever * ramp, lever**2 * ramp
        terms = np.array([shape, after - before, after + before, ramp, *extra])
        products = terms * self._weights @ terms.T
        products.flat[::7] *= 1 + 1e-12  # so that rounding cannot make it singular
        triangle = np.linalg.cholesky(products)
        probes = np.linalg.inv(triangle)[3:] @ terms * (self._weights / triangle[3, 3])
        offset_hz, *rest_hz = (probes @ self._quadrature).tolist()
        sample_noise = sqrt(noise / 2 / self._step_s) + 1e-6 * float(shape.max())
        peak_noise_hz, noise_hz = (sample_noise * sqrt(h @ h) for h in (self._slope, probes[0]))
        misfit_hz = MISFIT_GAIN * sqrt(max(hypot(*rest_hz) ** 2 - (3 * noise_hz) ** 2, 0))
        peak = self.hz, peak_noise_hz, GROUND_BIAS_HZ_S2 / self._length_s**2
        return Reading(*peak, self._tuned_hz + offset_hz, noise_hz, misfit_hz)


def refine(reading: Reading, segment: Segment, centre_s: float, length_s: float) -> None:
    """Correct a reading from the spectrum's first two pairs of nulls, if they are more precise."""
    size = 2048
    spectrum = np.fft.fftshift(np.fft.fft(segment.baseband(reading.hz, length_s), size))
    offsets_hz = (np.arange(size) - size // 2) / (size * segment.step_s)
    near = np.abs(offsets_hz) < 2.6 / length_s
    offsets_hz = offsets_hz[near]
    spectrum = spectrum[near] * np.exp(2j * np.pi * offsets_hz * centre_s)
    signs = np.signbit((spectrum * spectrum.sum().conjugate()).real)
    nulls = np.flatnonzero(signs[1:] != signs[:-1])
    nulls = np.concatenate([nulls[offsets_hz[nulls] < 0][-2:], nulls[offsets_hz[nulls] > 0][:2]])
    if len(nulls) < 4:
        return
    slopes = (spectrum[nulls + 1] - spectrum[nulls]) * (size * segment.step_s)
    roots = offsets_hz[nulls] - spectrum[nulls] / slopes
    # Whatever moves a root along the axis moves it off the axis as much, and parts the two pairs.
    inner_hz, outer_hz = roots[1:3].real.mean(), roots[::3].real.mean()
    sizes = np.abs(slopes) / np.abs(slopes[1:3]).mean()
    errors_hz = [*(roots.imag * sizes), (outer_hz - inner_hz) * sizes[::3].mean() * sqrt(2)]
    hz, sigma_hz = reading.hz + float(inner_hz), sqrt(np.mean(np.square(errors_hz)) / 2)
    if sigma_hz < reading.misfit_hz or abs(inner_hz) > 3 * max(sigma_hz, reading.noise_hz):
        reading.hz, reading.noise_hz, reading.by_nulls = hz, 1.5 * reading.noise_hz, True
        reading.misfit_hz = sqrt(max(sigma_hz**2 - reading.noise_hz**2, 0))


def trusted(readings: list[Reading]) -> list[Reading]:
    """Of readings by one path. Where most needed the nulls, a fit is worse than it seems."""
    nulls = [reading for reading in readings if reading.by_nulls]
    return nulls if 2 * len(nulls) >= len(readings) else readings


def combine(readings: Sequence[Reading]) -> tuple[float, float, float]:
    """One carrier from several readings: from their peaks, unless a reflection shows.

    Also returns its σ, and the further σ of a reflection that the noise could hide.
    """
    table = np.array([[*vars(reading).values()] for reading in readings])
    weights = 1 / (table[:, 4:6] ** 2).sum(axis=1)
    weights /= weights.sum()
    peak_hz, _, ground_hz, hz, _, misfit_hz, by_nulls = (weights @ table).tolist()
    peak_noise_hz, noise_hz = np.sqrt(weights**2 @ table[:, [1, 4]] ** 2).tolist()
    if by_nulls < 0.5:  # a close tone leaves a residual too, but moves neither estimate much
        misfit_hz = min(misfit_hz, abs(hz - peak_hz) + misfit_hz / 4)
    if by_nulls >= 0.5 or misfit_hz > noise_hz or abs(hz - peak_hz) > 3 * noise_hz:
        return hz, hypot(noise_hz, misfit_hz), 0.0
    return peak_hz, peak_noise_hz, min(ground_hz, max(abs(hz - peak_hz), noise_hz))
