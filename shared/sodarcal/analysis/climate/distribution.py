"""The distribution of wind speed with its Weibull fit, and turbulence intensity by speed."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from sodarcal.analysis.climate.confidence import half_width
from sodarcal.analysis.quality.limits import MIN_QUALITY_PERCENT
from sodarcal.analysis.quality.neighbours import CALM_MS
from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats, Profiles, Times

MIN_PERIODS = 100  # even if they were independent, fewer would leave k uncertain by over 15 %
SHAPES = (0.5, 20.0)  # wind has a k of 1 to 4 over a year, and up to 10 in a steady day
LOWEST_BIN_MS, MIN_PERIODS_IN_BIN = 3, 6


@dataclass(frozen=True)
class Weibull:
    """The Weibull scale A and shape k at one height, with the half-widths of their 95 % bounds."""

    height_m: float
    periods: int
    scale_ms: float
    shape: float
    scale_half_width_ms: float
    shape_half_width: float
    calm_percent: float
    selection_bias_percent: float
    """How much windier this height's usable periods were than all, at the best-measured height."""


@dataclass(frozen=True)
class SpeedDistribution:
    """The main height's share of periods in bins of 1 m/s from 0, and each height's fit."""

    percent: Floats
    main: Weibull
    by_height: list[Weibull]


@dataclass(frozen=True)
class Turbulence:
    """Turbulence intensity at the main height, in bins of 1 m/s."""

    source: str
    speed_ms: Floats
    periods: list[int]
    mean: Floats
    percentile_90: Floats


def speeds(profiles: Profiles, main: int) -> SpeedDistribution:
    """The histogram at the gate with index `main`, and a fit at each gate that supports one."""
    usable, speed_ms, fits = profiles.usable, profiles.gates("speed_ms"), {}
    best, time = usable.sum(axis=0).argmax(), profiles.start.astype(float)
    wind_ms = np.interp(time, time[usable[:, best]], speed_ms[usable[:, best], best])
    for gate, rows in enumerate(usable.T):
        windy = rows & (speed_ms[:, gate] >= CALM_MS)
        if fit := _fit_weibull(speed_ms[windy, gate], profiles.start[windy]):
            calm = 100 * (1 - windy.sum() / rows.sum())
            bias = 100 * (wind_ms[rows].mean() / wind_ms.mean() - 1) if wind_ms.any() else np.nan
            fits[gate] = Weibull(profiles.height_m[gate], rows.sum(), *fit, calm, bias)
    if main not in fits:
        raise NoResultError(f"A fit needs {MIN_PERIODS} periods of varying wind, calms aside.")
    counts = np.bincount(speed_ms[usable[:, main], main].clip(0).astype(int))
    return SpeedDistribution(100 * counts / counts.sum(), fits[main], list(fits.values()))


def _fit_weibull(speed_ms: Floats, times: Times) -> tuple[float, float, float, float] | None:
    """A, k and their half-widths, by maximum likelihood for a distribution cut off at `CALM_MS`.

    The bounds are those of the mean of each period's influence on the fit, which is autocorrelated.
    """
    if len(speed_ms) < MIN_PERIODS or not np.ptp(speed_ms):
        return None
    mean_log = np.log(speed_ms).mean()

    def scale_of(k: float) -> float:
        return float(np.mean(speed_ms**k - CALM_MS**k) ** (1 / k))

    best = minimize_scalar(lambda k: k * (np.log(scale_of(k)) - mean_log) - np.log(k), None, SHAPES)
    if np.isclose(k := float(best.x), SHAPES, 0.01).any():
        return None
    scale_ms = scale_of(k)
    z, cut = (speed_ms / scale_ms) ** k, (CALM_MS / scale_ms) ** k
    plain, by_log, by_square = (z * np.log(z) ** n - cut * np.log(cut) ** n for n in range(3))
    scores = [k * (plain - 1), 1 + np.log(z) - by_log]  # of ln A and ln k
    information = [[k * k, -k * by_log.mean()], [-k * by_log.mean(), 1 + by_square.mean()]]
    of_scale, of_shape = (half_width(one, times) for one in np.linalg.solve(information, scores))
    return scale_ms, k, scale_ms * of_scale, k * of_shape


def turbulence(profiles: Profiles, main: int) -> Turbulence:
    """σ over the mean speed at the gate with index `main`, by the best σ that the files have."""

    def at(name: str) -> Floats:
        values = profiles.gates(name)[:, main]
        return np.where(values > 0, values, np.nan) if name.startswith("sigma") else values

    speed_ms, axis = at("speed_ms"), np.arctan2(at("u_ms"), at("v_ms"))
    is_weak = at("turbulence_quality_percent") < MIN_QUALITY_PERCENT
    own_ms = np.where(is_weak, np.nan, at("turbulence_intensity") * speed_ms)
    along_ms = np.hypot(at("sigma_u_ms") * np.sin(axis), at("sigma_v_ms") * np.cos(axis))
    sigmas_ms = {
        "the SODAR's σ of speed": at("sigma_speed_ms"),
        "the SODAR's own intensity": own_ms,
        "the σ of U and V along the wind, taken to be uncorrelated": along_ms,
    }
    source, sigma_ms = max(sigmas_ms.items(), key=lambda item: int(np.sum(item[1] > 0)))
    if not np.any(sigma_ms > 0):
        raise NoResultError("The files hold no σ of the speed, or of U and V, at this height.")
    bins = np.floor(np.where(profiles.usable[:, main] & (sigma_ms > 0), speed_ms, 0) + 0.5)
    centres, counts = np.unique(bins, return_counts=True)
    centres = centres[(centres >= LOWEST_BIN_MS) & (counts >= MIN_PERIODS_IN_BIN)]
    if not (groups := [sigma_ms[bins == one] / speed_ms[bins == one] for one in centres]):
        raise NoResultError(f"No bin from {LOWEST_BIN_MS} m/s up has {MIN_PERIODS_IN_BIN} periods.")
    means, highs = np.transpose([(one.mean(), np.quantile(one, 0.9)) for one in groups])
    return Turbulence(source, centres, [*map(len, groups)], means, highs)
