"""Weighted averaging of each period's wind over height, for the tilt fit.

Most of the vertical wind's variation is shared by the whole column of air, so heights are not
independent samples. They are averaged first, and the periods are what the fit counts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis import robust
from sodarcal.profiles import Floats, Mask

SHARED_COVERAGE = 0.5  # of the best height's, at each end of the swing
RESOLUTION_MS = 0.02  # no SODAR resolves less
FULL_WEIGHT_SIGMAS = 2.0  # values further from the period's median get less weight
PRIOR_HEIGHTS = 3  # weight of the typical scatter, which steadies periods with few heights


@dataclass(frozen=True, eq=False)
class HeightAverage:
    """The weight of each height in each period's mean."""

    weights: Floats  # shaped (periods, heights); NaN where a value does not count
    scatter_ms: Floats  # of each period's heights about their median

    @classmethod
    def of(cls, w_ms: Floats, angle_deg: Floats) -> HeightAverage:
        """Weights from the levelled vertical wind (periods, heights) at about the right angle."""
        w_ms = np.where(_common_heights(np.isfinite(w_ms), angle_deg), w_ms, np.nan)
        residual = w_ms - robust.median(w_ms)[:, None]
        residual -= robust.median(residual, axis=0)
        # A faint fixed echo or a fading signal shows as a height that disagrees with the rest.
        by_height = robust.mean(residual**2, axis=0)
        variance = np.fmax(by_height, np.fmax(robust.median(by_height), RESOLUTION_MS**2))
        weights = 1 / np.maximum(variance, (residual / FULL_WEIGHT_SIGMAS) ** 2)

        squares = np.nansum(residual**2, axis=1) + PRIOR_HEIGHTS * robust.median(by_height)
        freedom = np.isfinite(residual).sum(axis=1) - 1 + PRIOR_HEIGHTS
        return cls(weights, np.sqrt(squares / freedom + RESOLUTION_MS**2))

    def select(self, periods: Mask) -> HeightAverage:
        return HeightAverage(self.weights[periods], self.scatter_ms[periods])

    @property
    def has_data(self) -> Mask:
        """The periods with at least one height that counts."""
        return np.asarray(np.isfinite(self.weights).any(axis=1))

    @property
    def variance(self) -> Floats:
        """What the scatter between heights adds to each period's mean, in m²/s²."""
        return robust.ratio(1.0, np.nansum(self.weights, axis=1))

    @property
    def relative_scatter(self) -> Floats:
        """Each period's scatter over the median. Turbulent air also moves the whole column."""
        return np.asarray(self.scatter_ms / np.median(self.scatter_ms))

    def mean(self, values: Floats) -> Floats:
        """Average (..., periods, heights) over height, so that a drop-out does not shift it."""
        anomaly = values - robust.mean(values, self.weights)[..., None]
        typical = robust.mean(anomaly, self.weights, axis=-2)
        return robust.mean(values - typical[..., None, :], self.weights)


def _common_heights(present: Mask, angle_deg: Floats) -> Mask:
    """The heights that the beams reach at both ends of the platform's swing."""
    upper = angle_deg > (angle_deg.min() + angle_deg.max()) / 2
    coverage = np.minimum(present[upper].mean(axis=0), present[~upper].mean(axis=0))
    return np.asarray((coverage > 0) & (coverage >= SHARED_COVERAGE * coverage.max()))
