"""Straight lines through pairs of speeds, both of which have errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats

BLOCKS = 20
"""Runs of pairs that the jackknife leaves out in turn, since neighbouring errors are alike."""
LEAST_SPREAD_MS = 1e-3


@dataclass(frozen=True)
class SpeedRegression:
    slope: float
    slope_sigma: float
    offset_ms: float
    offset_sigma_ms: float
    slope_through_origin: float
    slope_through_origin_sigma: float
    bias_ms: float
    bias_sigma_ms: float
    r2: float
    scatter_ms: float
    """The standard deviation of the SODAR's speeds about the line."""
    slope_bounds: tuple[float, float] | None
    """Were all of the error the SODAR's, and were all of it the reference's."""


def regress(reference_ms: Floats, sodar_ms: Floats, error_ratio: float = 1.0) -> SpeedRegression:
    """Deming's regression (Statistical Adjustment of Data, 1943), with the pairs in time order.

    `error_ratio` is the standard deviation of the SODAR's errors over that of the reference's.
    """
    for name, speeds in (("reference", reference_ms), ("SODAR", sodar_ms)):
        if np.ptp(speeds) < LEAST_SPREAD_MS:
            raise NoResultError(
                f"the {name} reads {speeds[0]:.2f} m/s in all {len(speeds):,} pairs, "
                "so no line can be fitted"
            )

    def fit(x: Floats, y: Floats) -> Floats:
        (xx, xy), (_, yy) = np.cov(x, y / error_ratio)
        slope = error_ratio * np.tan(np.arctan2(2 * xy, xx - yy) / 2)  # the major axis
        through_origin = x @ y / (x @ x) if x.any() else np.nan
        return np.array([slope, y.mean() - slope * x.mean(), through_origin, (y - x).mean()])

    values = fit(reference_ms, sodar_ms)
    slope, offset, through_origin, bias = zip(
        values.tolist(), jackknife(fit, reference_ms, sodar_ms).tolist(), strict=True
    )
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
    sigma: Floats = np.sqrt((len(blocks) - 1) * np.var(partial, axis=0))
    return sigma
