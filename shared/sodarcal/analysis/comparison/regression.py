"""Deming regression of SODAR speeds on reference speeds, with jackknife uncertainties."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats

BLOCKS = 20  # left out in turn by the jackknife, since neighbouring errors are correlated
MIN_SPREAD_MS = 1e-3


@dataclass(frozen=True)
class SpeedRegression:
    """The fitted line, the slope through the origin and the bias, each with its σ."""

    slope: float
    slope_sigma: float
    offset_ms: float
    offset_sigma_ms: float
    slope_through_origin: float
    slope_through_origin_sigma: float
    bias_ms: float
    bias_sigma_ms: float
    r2: float
    scatter_ms: float  # the standard deviation of the SODAR's speeds about the line
    slope_bounds: tuple[float, float] | None
    """The slopes if all of the error were the SODAR's, and if all were the reference's."""


def regress(reference_ms: Floats, sodar_ms: Floats, error_ratio: float = 1.0) -> SpeedRegression:
    """Deming's regression (Statistical Adjustment of Data, 1943), with the pairs in time order.

    `error_ratio` is the standard deviation of the SODAR's errors over that of the reference's.
    """
    for name, speeds in (("reference", reference_ms), ("SODAR", sodar_ms)):
        if np.ptp(speeds) < MIN_SPREAD_MS:
            raise NoResultError(
                f"the {name} reads {speeds[0]:.2f} m/s in all {len(speeds):,} pairs, "
                "so no line can be fitted"
            )

    def fit(x: Floats, y: Floats) -> Floats:
        (xx, xy), (_, yy) = np.cov(x, y / error_ratio)
        slope = error_ratio * np.tan(np.arctan2(2 * xy, xx - yy) / 2)  # the major axis
        through_origin = x @ y / (x @ x) if x.any() else np.nan
        return np.array([slope, y.mean() - slope * x.mean(), through_origin, (y - x).mean()])

    values, sigmas = fit(reference_ms, sodar_ms), jackknife(fit, reference_ms, sodar_ms)
    slope, offset, through_origin, bias = zip(values.tolist(), sigmas.tolist(), strict=True)
    (xx, xy), (_, yy) = np.cov(reference_ms, sodar_ms).tolist()
    return SpeedRegression(
        *slope,
        *offset,
        *through_origin,
        *bias,
        r2=xy**2 / (xx * yy),
        scatter_ms=float(np.std(sodar_ms - values[0] * reference_ms, ddof=2)),
        slope_bounds=(xy / xx, yy / xy) if xy > 0 else None,
    )


def jackknife(estimate: Callable[..., Floats], *samples: Floats) -> Floats:
    """One standard deviation of an estimate, from leaving out each block of time (Künsch 1989)."""
    blocks = np.array_split(np.arange(len(samples[0])), min(BLOCKS, len(samples[0])))
    partial = [estimate(*(np.delete(sample, block) for sample in samples)) for block in blocks]
    return np.asarray(np.sqrt((len(blocks) - 1) * np.var(partial, axis=0)))
