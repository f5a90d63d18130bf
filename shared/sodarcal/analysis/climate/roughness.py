"""The log law U = (u*/κ) ln((z − d)/z₀), fitted to the mean profile of nearly neutral periods."""

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.climate.confidence import MIN_PERIODS, half_width
from sodarcal.analysis.climate.layers import Layer, Rows
from sodarcal.errors import NoResultError
from sodarcal.physics.surface_layer import KARMAN
from sodarcal.profiles import Floats

SURFACE_LAYER_M = 120.0  # in strong wind the log law holds to about here
MIN_HEIGHTS = 4  # one more than the law has unknowns
PLAUSIBLE_M = (1e-5, 3.0)  # roughness lengths, from ice to a city centre
ENOUGH_PERIODS = 100
WINDIEST_SHARES = (0.05, 0.5)  # the minimum and maximum share of periods taken as the windiest
VAGUE_FACTOR = 10  # a roughness less certain than this factor could be that of any land
MAX_DISPLACEMENT_M = 40.0  # two thirds of the tallest forest
TRIAL_DISPLACEMENTS = 801


@dataclass(frozen=True)
class LogLaw:
    """A fitted log law, with its 95 % bounds."""

    friction_ms: float
    roughness_m: float
    roughness_factor: float  # the bounds are the roughness divided and multiplied by this
    displacement_m: float
    displacement_half_width_m: float
    misfit_ms: float  # root mean square
    plausible: bool
    established: bool  # plausible, and with bounds narrow enough to quote


@dataclass(frozen=True)
class Roughness:
    """The mean near-neutral profile, and the log laws fitted to it."""

    periods: int
    neutral: bool  # whether the periods were chosen by temperatures, and not by speed
    height_m: Floats
    speed_ms: Floats
    plain: LogLaw  # with no displacement
    displaced: LogLaw | None
    why_not_displaced: str | None


def fit_roughness(windy: Layer, neutral_rows: Rows | None) -> Roughness:
    """Fit the log law to the most neutral periods, without and with a displacement height."""
    layer, known = _most_neutral(windy, neutral_rows)
    height_m, speeds_ms = _near_ground(layer)
    mean_ms = speeds_ms.mean(axis=0)
    plain = _fit(layer, None)
    displaced, why_not = None, None
    try:
        displaced = _fit(layer, _best_displacement_m(height_m, mean_ms))
    except NoResultError as error:
        why_not = str(error)
    return Roughness(len(layer), known, height_m, mean_ms, plain, displaced, why_not)


def plain_roughness_m(windy: Layer, neutral_rows: Rows | None) -> float:
    """The roughness length without displacement; NaN unless it is established."""
    try:
        law = _fit(_most_neutral(windy, neutral_rows)[0], None)
    except NoResultError:
        return np.nan
    return law.roughness_m if law.established else np.nan


def _most_neutral(layer: Layer, neutral_rows: Rows | None) -> tuple[Layer, bool]:
    """The periods classed as neutral, or else the windiest, since strong wind mixes the air."""
    if neutral_rows is not None:
        neutral = layer.select(np.isin(layer.rows, neutral_rows))
        if len(neutral) >= MIN_PERIODS:
            return neutral, True
    speeds_ms = _near_ground(layer)[1]
    # Use low gates, as stable nights are windy aloft, and several, to average out their noise.
    speed_ms = speeds_ms[:, : max(2, speeds_ms.shape[1] // 3)].mean(axis=1)
    share = np.clip(ENOUGH_PERIODS / len(layer), *WINDIEST_SHARES)
    return layer.select(speed_ms >= np.quantile(speed_ms, 1 - share)), False


def _near_ground(layer: Layer) -> tuple[Floats, Floats]:
    count = max(MIN_HEIGHTS, int((layer.height_m <= SURFACE_LAYER_M).sum()))
    return layer.height_m[:count], layer.speed_ms[:, :count]


def _line(height_m: Floats, speed_ms: Floats) -> tuple[float, float]:
    """u*/κ and z₀ of a straight line in ln z. z₀ is NaN for a profile that hardly rises."""
    slope, intercept = np.polyfit(np.log(height_m), speed_ms, 1)
    rises = slope > 0 and intercept < 100 * slope
    return float(slope), float(np.exp(-intercept / slope)) if rises else np.nan


def _best_displacement_m(height_m: Floats, speed_ms: Floats) -> float:
    if len(height_m) < MIN_HEIGHTS:
        raise NoResultError(f"A displacement needs {MIN_HEIGHTS} heights.")
    trials_m = np.linspace(0, min(MAX_DISPLACEMENT_M, 0.95 * height_m[0]), TRIAL_DISPLACEMENTS)
    x = np.log(height_m - trials_m[:, None])
    x -= x.mean(axis=1, keepdims=True)
    best = int(np.argmax(x @ speed_ms / np.linalg.norm(x, axis=1)))
    if best == 0:
        raise NoResultError("A displacement does not improve the fit: the best is 0 m.")
    if best == len(trials_m) - 1:
        raise NoResultError(
            f"No displacement up to {trials_m[-1]:.0f} m explains the bend of the profile."
        )
    return float(trials_m[best])


def _fit(layer: Layer, displacement_m: float | None) -> LogLaw:
    """Fit the log law. The bounds come from each period's influence on the fit, to first order."""
    height_m, speeds_ms = _near_ground(layer)
    above_m, mean_ms = height_m - (displacement_m or 0.0), speeds_ms.mean(axis=0)
    slope, length_m = _line(above_m, mean_ms)
    shape = np.log(above_m / length_m)
    plausible = bool(PLAUSIBLE_M[0] <= length_m <= PLAUSIBLE_M[1])
    if displacement_m is not None and not plausible:
        raise NoResultError("The best displacement goes with a roughness that no surface has.")
    if not np.isfinite(length_m):
        raise NoResultError("The mean speed hardly rises with height, so no log law fits it.")
    by_unknown = [shape, np.full_like(shape, -slope)]  # ∂U by u*/κ, by ln z₀, and then by d
    if displacement_m is not None:
        by_unknown.append(-slope / above_m)
    influences = np.linalg.pinv(by_unknown).T @ speeds_ms.T
    _, of_length, *of_displacement = (half_width(one, layer.middle) for one in influences)
    return LogLaw(
        friction_ms=KARMAN * slope,
        roughness_m=length_m,
        roughness_factor=float(np.exp(np.minimum(of_length, 100))),
        displacement_m=displacement_m or 0.0,
        displacement_half_width_m=of_displacement[0] if of_displacement else np.nan,
        misfit_ms=float(np.sqrt(np.mean((mean_ms - slope * shape) ** 2))),
        plausible=plausible,
        established=bool(plausible and of_length < np.log(VAGUE_FACTOR)),
    )
