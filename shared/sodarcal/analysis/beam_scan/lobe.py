"""The model of a beam's main lobe, a polynomial in decibels, and its robust fit to the pulses.

Its variable t is the sine of the direction, 0 at the peak and about ±1 at half pressure. A steered
array's lobe is nearly symmetric in the sine, though not in the angle.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from sodarcal.analysis.beam_scan.pattern import MeasuredPattern
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats, Mask

HALF_PRESSURE_DB = 20 * math.log10(2)
POWERS = np.arange(7)
TYPICAL_TERMS_DB = np.array([0, 0, -5.5, 0, -0.4, 0, -0.1])
"""Between a Gaussian lobe, which has only t², and an even aperture's: −5.2t² − 0.62t⁴ − 0.14t⁶."""
LOPSIDED_SHARE = 0.5
"""A smooth curve moves an asymmetric lobe's peak toward its middle. This share of the distance
between the two is added to the angle's σ.
"""


def term_sigmas_db(skew_db: float) -> Floats:
    """The prior σ of each term. Those for level, position and width are vague."""
    return np.array([30, 30, 30, skew_db, max(0.4, skew_db), skew_db / 2, max(0.15, skew_db / 3)])


@dataclass(frozen=True)
class LobeAxis:
    """The mapping between t and direction: sine = centre + half_width × t."""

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
    """A main lobe's level against direction, from which its peak and width follow."""

    frame: LobeAxis
    curve: Polynomial  # level against t
    covariance: Floats  # of the curve's terms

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
        below, above = [t for t in roots if t < peak], [t for t in roots if t > peak]
        return max(below, default=None), min(above, default=None)

    def zenith_deg(self, peak: float) -> Estimate:
        shift = POWERS * peak ** np.maximum(POWERS - 1, 0) / self.curve.deriv(2)(peak)
        fit_deg = self._sigma(shift) * self.frame.deg_per_t(peak)
        sigma_deg = math.hypot(fit_deg, self.lopsided_sigma_deg(peak))
        return Estimate(self.frame.direction_deg(peak), sigma_deg)

    def lopsided_sigma_deg(self, peak: float) -> float:
        """The part of the angle's σ that allows for an asymmetric lobe."""
        low, high = self.edges(peak)
        lopsided = 0.0 if low is None or high is None else (low + high) / 2 - peak
        return LOPSIDED_SHARE * abs(lopsided) * self.frame.deg_per_t(peak)

    def width_deg(self, peak: float) -> Estimate | None:
        low, high = self.edges(peak)
        if low is None or high is None:
            return None
        frame, slope = self.frame, self.curve.deriv()
        shifts = [(t**POWERS - peak**POWERS) / slope(t) * frame.deg_per_t(t) for t in (low, high)]
        width_deg = frame.direction_deg(high) - frame.direction_deg(low)
        return Estimate(width_deg, self._sigma(shifts[1] - shifts[0]))

    def _sigma(self, shift_per_term: Floats) -> float:
        return math.sqrt(shift_per_term @ self.covariance @ shift_per_term)

    def _roots(self, curve: Polynomial) -> list[float]:
        """The real roots that correspond to a direction."""
        real = [float(root.real) for root in curve.roots() if not root.imag]
        return [t for t in real if abs(self.frame.sine(t)) < 1]


MAX_T = 1.3  # in t: 10 to 12 dB down; beyond it, nulls, echoes and noise shape the pattern
MIN_STANDS, MIN_PULSES = 4, 8
AXIS_ITERATIONS, WEIGHT_ITERATIONS = 3, 15  # iterations; both converge in fewer

SPOILT_RANGE_DB = 20.0  # a spoilt pulse is assumed to lie anywhere in a range this wide
MIN_SCATTER_DB = 0.03  # the rounding of a meter that shows tenths
SWAY_RATIOS = np.append(0, np.geomspace(0.02, 3, 12))[:, None]
"""Trial ratios of the mast's sway to the scatter, in t per dB."""

SKEWS_DB = {0.2: 0.6, 0.6: 0.25, 2.0: 0.15}
"""The size of the t³ term, and its chance: a bare array, a mild baffle, a strong one."""
STAND_ERRORS_DB = (0.01, 0.03, 0.07, 0.15, 0.3, 0.6, 1.2, 2.5)
"""Sizes tried for the error that all pulses of a stand share, at half pressure."""
RIPPLE_PERIODS = (0.35, 0.5, 0.7, 1.0, 1.4)
"""In t, tried for an echo's ripple. A faster one is as good as random from stand to stand."""


@dataclass(frozen=True, eq=False)
class LobeFit:
    """A fitted main lobe, and the pulses that went into it."""

    lobe: LobeModel
    inside: Mask  # the pattern's pulses that lie on the main lobe
    used: Mask  # those of them that are not spoilt


@dataclass(frozen=True, eq=False)
class _WeightedPulses:
    """The pulses on a main lobe, with their weights from a first curve through them."""

    curve: Polynomial
    residual_db: Floats
    p_good: Floats  # the probability that each is not spoilt
    weight: Floats  # that probability over its variance


def fit_lobe(pattern: MeasuredPattern) -> LobeFit | None:
    """Locate the loudest lobe, weight its pulses and fit the stands' means; None if too few."""
    frame, fit = _first_frame(pattern), None
    for _ in range(AXIS_ITERATIONS):
        t = frame.t(pattern.direction_deg)
        inside = np.abs(t) <= MAX_T
        if not _enough(pattern, inside):
            break
        pulses = _weigh(pattern, inside, t[inside])
        used = inside.copy()
        used[inside] = pulses.p_good > 0.5
        if not _enough(pattern, used):
            break
        lobe = LobeModel(frame, *_fit_stands(t[inside], pattern.stand[inside], pulses))
        fit = LobeFit(lobe, inside, used)
        if (peak := lobe.peak) is None:
            break
        halves = [abs(edge - peak) for edge in lobe.edges(peak) if edge is not None]
        frame = LobeAxis(frame.sine(peak), frame.half_width * float(np.mean(halves or [1])))
    return fit


def _enough(pattern: MeasuredPattern, pulses: Mask) -> bool:
    return bool(pulses.sum() >= MIN_PULSES and len(set(pattern.stand[pulses])) >= MIN_STANDS)


def _first_frame(pattern: MeasuredPattern) -> LobeAxis:
    """A first axis, from the loudest stand and where the level falls to half pressure."""
    sine = np.sin(np.radians(pattern.by_stand(pattern.direction_deg)))
    top = int(pattern.outline_db.argmax())
    fall_db = pattern.outline_db[top] - pattern.outline_db
    edges = []
    for side in (slice(top, None, -1), slice(top, None)):
        fallen_db = np.maximum.accumulate(fall_db[side])
        if fallen_db[-1] > HALF_PRESSURE_DB:
            edges.append(float(np.interp(HALF_PRESSURE_DB, fallen_db, sine[side])))
    if len(edges) == 2:
        return LobeAxis((edges[0] + edges[1]) / 2, (edges[1] - edges[0]) / 2)
    return LobeAxis(sine[top], abs(edges[0] - sine[top]) if edges else np.ptp(sine) or 1.0)


def _weigh(pattern: MeasuredPattern, inside: Mask, t: Floats) -> _WeightedPulses:
    """Separate good pulses from spoilt ones, by expectation-maximisation.

    A good pulse scatters by a constant, and by the mast's sway times the lobe's slope.
    """
    measured_db, basis = pattern.level_db[inside], t[:, None] ** POWERS
    floor_db = -np.inf if pattern.background_db is None else pattern.background_db
    background_db = floor_db + pattern.spreading_db[inside]
    peak_db = np.median(measured_db - basis @ TYPICAL_TERMS_DB)
    prior_mean = TYPICAL_TERMS_DB + (POWERS == 0) * peak_db
    prior = np.diag(term_sigmas_db(max(SKEWS_DB)) ** -2)
    terms, variance, spoilt_share = prior_mean, 1 + (2 * t) ** 2, 0.1
    residual = measured_db - _with_background(basis @ terms, background_db)
    for _ in range(WEIGHT_ITERATIONS):
        density = np.exp(-(residual**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        odds = density * (1 - spoilt_share) / spoilt_share * SPOILT_RANGE_DB
        p_good = odds / (1 + odds)
        spoilt_share = (np.sum(1 - p_good) + 1) / (len(t) + 10)
        weighted = basis.T * (p_good / variance)
        covariance = np.linalg.inv(weighted @ basis + prior)
        terms = terms + covariance @ (weighted @ residual + prior @ (prior_mean - terms))
        residual = measured_db - _with_background(basis @ terms, background_db)
        # Include the curve's own variance, or a fit through few pulses would be overconfident.
        squares = residual**2 + np.sum(basis @ covariance * basis, axis=1)
        variance = _variance(squares, Polynomial(terms).deriv()(t), p_good)
    return _WeightedPulses(Polynomial(terms), residual, p_good, p_good / variance)


def _with_background(level_db: Floats, background_db: Floats) -> Floats:
    per_db = np.log(10) / 10
    return np.asarray(np.logaddexp(level_db * per_db, background_db * per_db) / per_db)


def _variance(squares: Floats, slope: Floats, p_good: Floats) -> Floats:
    """The likeliest scatter² + (sway × slope)² for each pulse."""
    shapes = 1 + (SWAY_RATIOS * slope) ** 2
    scales = np.maximum((squares / shapes) @ p_good / (p_good.sum() + 1e-9), MIN_SCATTER_DB**2)
    variances = scales[:, None] * shapes
    return np.asarray(variances[np.argmin((np.log(variances) + squares / variances) @ p_good)])


def _fit_stands(
    t: Floats, stand: NDArray[np.intp], pulses: _WeightedPulses
) -> tuple[Polynomial, Floats]:
    """The curve and its covariance, averaged over skews and stand errors by their evidence.

    No number of pulses averages out a stand's error: an echo, which grows as the lobe falls, or a
    wrong angle, which grows with its slope.
    """
    weight = np.bincount(stand, pulses.weight)
    has_pulses = np.bincount(stand, pulses.p_good) > 0.5

    def mean(values: Floats) -> Floats:
        return np.bincount(stand, pulses.weight * values)[has_pulses] / weight[has_pulses]

    basis = np.column_stack([mean(t**power) for power in POWERS])
    prior_mean = TYPICAL_TERMS_DB + (POWERS == 0) * pulses.curve.coef[0]
    excess_db = mean(pulses.curve(t) + pulses.residual_db) - basis @ prior_mean
    at = basis[:, 1]
    echo, wrong_angle = 2 ** (at**2 - 1), at
    errors = [np.diag(wrong_angle**2), np.diag(echo**2)]
    for period in RIPPLE_PERIODS:
        cycles = (at[:, None] - at) / period
        errors.append(np.outer(echo, echo) * np.cos(2 * np.pi * cycles) * np.exp(-(cycles**2) / 4))
    log_chances, terms, covariances = [], [], []
    for error, size_db in product(errors, STAND_ERRORS_DB):
        noise = np.diag(1 / weight[has_pulses]) + size_db**2 * error
        precision, log_noise = np.linalg.inv(noise), np.linalg.slogdet(noise)[1]
        pull = basis.T @ precision @ excess_db
        for skew_db, chance in SKEWS_DB.items():
            prior = term_sigmas_db(skew_db) ** 2
            covariance = np.linalg.inv(basis.T @ precision @ basis + np.diag(1 / prior))
            misfit = excess_db @ precision @ excess_db - pull @ covariance @ pull
            volume = log_noise + np.log(prior).sum() - np.linalg.slogdet(covariance)[1]
            log_chances.append(np.log(chance) - (misfit + volume) / 2)
            terms.append(prior_mean + covariance @ pull)
            covariances.append(covariance)
    chances = np.exp(np.array(log_chances) - max(log_chances))
    between = np.cov(terms, rowvar=False, aweights=chances, ddof=0)
    within = np.average(covariances, axis=0, weights=chances)
    return Polynomial(np.average(terms, axis=0, weights=chances)), within + between
