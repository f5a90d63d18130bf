"""A main lobe's shape: a polynomial in decibels, with what is known of its terms beforehand.

Its variable t is the sine of the direction, 0 at the peak and about ±1 at half pressure. A steered
array's lobe is nearly symmetric in the sine, though not in the angle.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats

HALF_PRESSURE_DB = 20 * math.log10(2)
POWERS = np.arange(7)
USUAL_TERMS_DB = np.array([0, 0, -5.5, 0, -0.4, 0, -0.1])
"""Between a Gaussian lobe, which has only t², and an even aperture's: −5.2t² − 0.62t⁴ − 0.14t⁶."""
LOPSIDED_SHARE = 0.5
"""A smooth curve draws a lopsided lobe's peak toward its middle. This share of the distance between
the two joins the angle's σ."""


def term_sigmas_db(skew_db: float) -> Floats:
    """How far each term may be from the usual. Level, place and width are left to the data."""
    return np.array([30, 30, 30, skew_db, max(0.4, skew_db), skew_db / 2, max(0.15, skew_db / 3)])


@dataclass(frozen=True)
class LobeAxis:
    """The sines at which t is 0, and by which it grows to 1."""

    centre: float
    half_width: float

    def t(self, direction_deg: Floats) -> Floats:
        return (np.sin(np.radians(direction_deg)) - self.centre) / self.half_width

    def sine(self, t: float) -> float:
        return self.centre + self.half_width * t

    def direction_deg(self, t: float) -> float:
        return math.degrees(math.asin(self.sine(t)))

    def deg_per_t(self, t: float) -> float:
        return math.degrees(self.half_width / math.sqrt(1 - self.sine(t) ** 2))


@dataclass(frozen=True, eq=False)
class LobeModel:
    frame: LobeAxis
    curve: Polynomial
    """Level against t."""
    covariance: Floats
    """Of the curve's terms."""

    def level_db(self, direction_deg: Floats) -> Floats:
        return np.asarray(self.curve(self.frame.t(direction_deg)))

    @property
    def peak(self) -> float | None:
        """The t of the maximum nearest to the frame's centre."""
        tops = [t for t in self._roots(self.curve.deriv()) if self.curve.deriv(2)(t) < 0]
        return min(tops, key=abs, default=None)

    def edges(self, peak: float) -> tuple[float | None, float | None]:
        """The t of the half-pressure points, below the peak and above it."""
        roots = self._roots(self.curve - self.curve(peak) + HALF_PRESSURE_DB)
        return (
            max((t for t in roots if t < peak), default=None),
            min((t for t in roots if t > peak), default=None),
        )

    def zenith_deg(self, peak: float) -> Estimate:
        shift = POWERS * peak ** np.maximum(POWERS - 1, 0) / self.curve.deriv(2)(peak)
        low, high = self.edges(peak)
        lopsided = 0.0 if low is None or high is None else (low + high) / 2 - peak
        sigma = math.hypot(self._sigma(shift), LOPSIDED_SHARE * lopsided)
        return Estimate(self.frame.direction_deg(peak), sigma * self.frame.deg_per_t(peak))

    def width_deg(self, peak: float) -> Estimate | None:
        low, high = self.edges(peak)
        if low is None or high is None:
            return None
        shifts = [
            (t**POWERS - peak**POWERS) / self.curve.deriv()(t) * self.frame.deg_per_t(t)
            for t in (low, high)
        ]
        width_deg = self.frame.direction_deg(high) - self.frame.direction_deg(low)
        return Estimate(width_deg, self._sigma(shifts[1] - shifts[0]))

    def _sigma(self, shift_per_term: Floats) -> float:
        return math.sqrt(shift_per_term @ self.covariance @ shift_per_term)

    def _roots(self, curve: Polynomial) -> list[float]:
        """Those that are directions."""
        real = [float(root.real) for root in curve.roots() if not root.imag]
        return [t for t in real if abs(self.frame.sine(t)) < 1]
