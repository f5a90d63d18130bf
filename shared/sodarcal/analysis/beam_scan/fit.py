"""The robust fit of a main lobe: find it, weigh its pulses, then fit the means of its stands."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from sodarcal.analysis.beam_scan.lobe import (
    HALF_PRESSURE_DB,
    POWERS,
    USUAL_TERMS_DB,
    LobeAxis,
    LobeModel,
    term_sigmas_db,
)
from sodarcal.analysis.beam_scan.pattern import MeasuredPattern
from sodarcal.profiles import Floats

REACH = 1.3
"""In t: 10 to 12 dB down. Beyond it, nulls, echoes and noise shape the pattern."""
FEWEST_STANDS, FEWEST_PULSES = 4, 8
FRAMINGS, WEIGHINGS = 3, 15
"""Rounds of each iteration; both settle in fewer."""

SPOILT_RANGE_DB = 20.0
"""A spoilt pulse is taken to be anywhere in a range this wide."""
LEAST_SCATTER_DB = 0.03
"""The rounding of a meter that shows tenths."""
SWAY_RATIOS = np.append(0, np.geomspace(0.02, 3, 12))[:, None]
"""Tried for sway over scatter, in t per dB."""

SKEWS_DB = {0.2: 0.6, 0.6: 0.25, 2.0: 0.15}
"""The size of the t³ term, and its chance: a bare array, a mild baffle, a strong one."""
STAND_ERRORS_DB = (0.01, 0.03, 0.07, 0.15, 0.3, 0.6, 1.2, 2.5)
"""Sizes tried for the error that all pulses of a stand share, at half pressure."""
RIPPLE_PERIODS = (0.35, 0.5, 0.7, 1.0, 1.4)
"""In t, tried for an echo's ripple. A faster one is as good as random from stand to stand."""


@dataclass(frozen=True, eq=False)
class LobeFit:
    lobe: LobeModel
    inside: NDArray[np.bool_]
    """Which of the pattern's pulses lie on the main lobe."""
    used: NDArray[np.bool_]
    """Which of those are not spoilt."""


@dataclass(frozen=True, eq=False)
class _Weighed:
    """The pulses on a main lobe, against a first curve through them."""

    curve: Polynomial
    residual_db: Floats
    sound: Floats
    """The chance that each is not spoilt."""
    weight: Floats
    """That chance over its variance."""


def fit_lobe(pattern: MeasuredPattern) -> LobeFit | None:
    """The lobe around the pattern's highest level; None if too little of one was scanned."""
    frame, fit = _first_frame(pattern), None
    for _ in range(FRAMINGS):
        t = frame.t(pattern.direction_deg)
        inside = np.abs(t) <= REACH
        if not _enough(pattern, inside):
            break
        pulses = _weigh(pattern, inside, t[inside])
        used = inside.copy()
        used[inside] = pulses.sound > 0.5
        if not _enough(pattern, used):
            break
        lobe = LobeModel(frame, *_fit_stands(t[inside], pattern.stand[inside], pulses))
        fit = LobeFit(lobe, inside, used)
        if (peak := lobe.peak) is None:
            break
        halves = [abs(edge - peak) for edge in lobe.edges(peak) if edge is not None]
        frame = LobeAxis(frame.sine(peak), frame.half_width * float(np.mean(halves or [1])))
    return fit


def _enough(pattern: MeasuredPattern, pulses: NDArray[np.bool_]) -> bool:
    return bool(pulses.sum() >= FEWEST_PULSES and len(set(pattern.stand[pulses])) >= FEWEST_STANDS)


def _first_frame(pattern: MeasuredPattern) -> LobeAxis:
    """From the outline's highest stand, and where it first falls to half pressure."""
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


def _weigh(pattern: MeasuredPattern, inside: NDArray[np.bool_], t: Floats) -> _Weighed:
    """Tell sound pulses from spoilt ones, by expectation and maximisation.

    A sound pulse scatters by a constant, and by the mast's sway times the lobe's slope.
    """
    heard_db, basis = pattern.level_db[inside], t[:, None] ** POWERS
    floor_db = -np.inf if pattern.background_db is None else pattern.background_db
    background_db = floor_db + pattern.spreading_db[inside]
    usual = USUAL_TERMS_DB + (POWERS == 0) * np.median(heard_db - basis @ USUAL_TERMS_DB)
    prior = np.diag(term_sigmas_db(max(SKEWS_DB)) ** -2)
    terms, variance, spoilt_share = usual, 1 + (2 * t) ** 2, 0.1
    residual = heard_db - _with_background(basis @ terms, background_db)
    for _ in range(WEIGHINGS):
        density = np.exp(-(residual**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        odds = density * (1 - spoilt_share) / spoilt_share * SPOILT_RANGE_DB
        sound = odds / (1 + odds)
        spoilt_share = (np.sum(1 - sound) + 1) / (len(t) + 10)
        weighted = basis.T * (sound / variance)
        covariance = np.linalg.inv(weighted @ basis + prior)
        terms = terms + covariance @ (weighted @ residual + prior @ (usual - terms))
        residual = heard_db - _with_background(basis @ terms, background_db)
        # The curve's own variance counts too, or a fit through few pulses would trust itself.
        squares = residual**2 + np.sum(basis @ covariance * basis, axis=1)
        variance = _variance(squares, Polynomial(terms).deriv()(t), sound)
    return _Weighed(Polynomial(terms), residual, sound, sound / variance)


def _with_background(level_db: Floats, background_db: Floats) -> Floats:
    per_db = np.log(10) / 10
    return np.asarray(np.logaddexp(level_db * per_db, background_db * per_db) / per_db)


def _variance(squares: Floats, slope: Floats, sound: Floats) -> Floats:
    """The likeliest scatter² + (sway × slope)² for each pulse."""
    shapes = 1 + (SWAY_RATIOS * slope) ** 2
    scales = np.maximum((squares / shapes) @ sound / (sound.sum() + 1e-9), LEAST_SCATTER_DB**2)
    variances = scales[:, None] * shapes
    return np.asarray(variances[np.argmin((np.log(variances) + squares / variances) @ sound)])


def _fit_stands(t: Floats, stand: NDArray[np.intp], pulses: _Weighed) -> tuple[Polynomial, Floats]:
    """The curve and its covariance, averaged over skews and stand errors by their evidence.

    No number of pulses averages out a stand's error: an echo, which grows as the lobe falls, or a
    wrong angle, which grows with its slope.
    """
    weight = np.bincount(stand, pulses.weight)
    heard = np.bincount(stand, pulses.sound) > 0.5

    def mean(values: Floats) -> Floats:
        return np.bincount(stand, pulses.weight * values)[heard] / weight[heard]

    basis = np.column_stack([mean(t**power) for power in POWERS])
    usual = USUAL_TERMS_DB + (POWERS == 0) * pulses.curve.coef[0]
    excess_db = mean(pulses.curve(t) + pulses.residual_db) - basis @ usual
    at = basis[:, 1]
    echo, wrong_angle = 2 ** (at**2 - 1), at
    errors = [np.diag(wrong_angle**2), np.diag(echo**2)]
    for period in RIPPLE_PERIODS:
        cycles = (at[:, None] - at) / period
        errors.append(np.outer(echo, echo) * np.cos(2 * np.pi * cycles) * np.exp(-(cycles**2) / 4))
    log_chances, terms, covariances = [], [], []
    for error, size_db in product(errors, STAND_ERRORS_DB):
        noise = np.diag(1 / weight[heard]) + size_db**2 * error
        precision, log_noise = np.linalg.inv(noise), np.linalg.slogdet(noise)[1]
        pull = basis.T @ precision @ excess_db
        for skew_db, chance in SKEWS_DB.items():
            prior = term_sigmas_db(skew_db) ** 2
            covariance = np.linalg.inv(basis.T @ precision @ basis + np.diag(1 / prior))
            misfit = excess_db @ precision @ excess_db - pull @ covariance @ pull
            volume = log_noise + np.log(prior).sum() - np.linalg.slogdet(covariance)[1]
            log_chances.append(np.log(chance) - (misfit + volume) / 2)
            terms.append(usual + covariance @ pull)
            covariances.append(covariance)
    chances = np.exp(np.array(log_chances) - max(log_chances))
    between = np.cov(terms, rowvar=False, aweights=chances, ddof=0)
    within = np.average(covariances, axis=0, weights=chances)
    return Polynomial(np.average(terms, axis=0, weights=chances)), within + between
