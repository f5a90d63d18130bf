"""One wind for each period, from all of its heights.

Most of the vertical wind's variation is shared by the whole column of air, so heights are not
independent samples. They are averaged first, and the periods are what the fit counts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis import robust
from sodarcal.profiles import Floats

SHARED_COVERAGE = 0.5  # of the best height's, at each end of the swing
RESOLUTION_MS = 0.02  # no SODAR resolves less
FULL_WEIGHT_SIGMAS = 2.0  # a value further from its column counts less and less
BORROWED_HEIGHTS = 3  # of the usual scatter, which steady that of a period with few heights


@dataclass(frozen=True, eq=False)
class HeightAverage:
    weights: Floats
    """Shaped (periods, heights); NaN where a value does not count."""
    scatter_ms: Floats
    """Of each period's heights about their column."""

    @classmethod
    def of(cls, w_ms: Floats, angle_deg: Floats) -> HeightAverage:
        """Weights from the levelled vertical wind (periods, heights) at about the right angle."""
        w_ms = np.where(_shared(np.isfinite(w_ms), angle_deg), w_ms, np.nan)
        residual = w_ms - robust.median(w_ms)[:, None]
        residual -= robust.median(residual, axis=0)
        # A faint fixed echo or a fading signal shows as a height that disagrees with the rest.
        by_height = robust.mean(residual**2, axis=0)
        variance = np.fmax(by_height, np.fmax(robust.median(by_height), RESOLUTION_MS**2))
        weights = 1 / np.maximum(variance, (residual / FULL_WEIGHT_SIGMAS) ** 2)

        squares = np.nansum(residual**2, axis=1) + BORROWED_HEIGHTS * robust.median(by_height)
        freedom = np.isfinite(residual).sum(axis=1) - 1 + BORROWED_HEIGHTS
        return cls(weights, np.sqrt(squares / freedom + RESOLUTION_MS**2))

    def select(self, periods: NDArray[np.bool_]) -> HeightAverage:
        return HeightAverage(self.weights[periods], self.scatter_ms[periods])

    @property
    def heard(self) -> NDArray[np.bool_]:
        """The periods that have any height that counts."""
        return np.asarray(np.isfinite(self.weights).any(axis=1))

    @property
    def variance(self) -> Floats:
        """What the scatter between heights adds to each period's mean, in m²/s²."""
        return robust.ratio(1.0, np.nansum(self.weights, axis=1))

    @property
    def roughness(self) -> Floats:
        """Each period's scatter against the usual. Restless air also moves the whole column."""
        return np.asarray(self.scatter_ms / np.median(self.scatter_ms))

    def mean(self, values: Floats) -> Floats:
        """Average (..., periods, heights) over height, so that a drop-out does not shift it."""
        anomaly = values - robust.mean(values, self.weights)[..., None]
        usual = robust.mean(anomaly, self.weights, axis=-2)
        return robust.mean(values - usual[..., None, :], self.weights)


def _shared(present: NDArray[np.bool_], angle_deg: Floats) -> NDArray[np.bool_]:
    """The heights that the beams reach at both ends of the platform's swing."""
    upper = angle_deg > (angle_deg.min() + angle_deg.max()) / 2
    coverage = np.minimum(present[upper].mean(axis=0), present[~upper].mean(axis=0))
    return np.asarray((coverage > 0) & (coverage >= SHARED_COVERAGE * coverage.max()))
