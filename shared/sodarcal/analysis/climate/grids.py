"""Finds the height grids in a record, and the depth of air that each gate represents.

Merged profiles have every height that any period had, and do not say whether an empty gate was
missed or never set. So grids are told apart by their finest step, and by which heights occur
together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_opening

from sodarcal.profiles import Floats, Mask, Profiles

MIN_RUN = 5  # a coarser step in fewer periods is due to missing gates, not a new grid
MIN_GATES = 3  # a period with fewer does not show its step, and keeps the previous one
LONE_GATE_DEPTH_M = 10.0
MAX_STEP_RATIO = 2.5
"""A step this many times that on a gate's other side is a hole in the data."""


@dataclass(frozen=True)
class HeightGrid:
    """The periods that use one set of gates, and the bottom and top of each gate."""

    periods: Mask
    bottom_m: Floats
    top_m: Floats

    def spans(self, height_m: Floats) -> Floats:
        """1 where a gate (row) spans a height (column)."""
        inside = (self.bottom_m[:, None] <= height_m) & (height_m < self.top_m[:, None])
        return inside.astype(float)


def find_grids(profiles: Profiles) -> list[HeightGrid]:
    """The height grids that the record uses."""
    reported = np.isfinite(profiles.gates("speed_ms"))
    steps_m = _finest_steps_m(profiles.height_m, reported)
    return [_grid(profiles.height_m, reported, steps_m == m, m) for m in np.unique(steps_m)]


def spanned(profiles: Profiles, gates: Mask) -> Mask:
    """The heights that any of `gates` spans, by period. On one grid, these are `gates`."""
    result = gates.copy()
    for grid in find_grids(profiles):
        result[grid.periods] |= gates[grid.periods] @ grid.spans(profiles.height_m) > 0
    return result


def _finest_steps_m(height_m: Floats, reported: Mask) -> Floats:
    shown = np.flatnonzero(reported.sum(axis=1) >= MIN_GATES)
    if not len(shown):
        return np.zeros(len(reported))
    reached_m = np.fmax.accumulate(np.where(reported[shown], height_m, np.nan), axis=1)
    rises_m = np.diff(reached_m, axis=1)
    finest_m = np.where(rises_m > 0, rises_m, np.inf).min(axis=1)
    run = MIN_RUN  # one at either end of the record may have gone on beyond it
    steps_m = grey_opening(np.pad(finest_m, run, "edge"), run)[run:-run]
    latest = np.searchsorted(shown, np.arange(len(reported)), "right") - 1
    return np.asarray(np.floor(steps_m[np.maximum(latest, 0)]))


def _grid(height_m: Floats, reported: Mask, periods: Mask, step_m: float) -> HeightGrid:
    """Each gate reaches half-way to its neighbours, including gates that never have a value."""
    seen = reported[periods].astype(np.float32)
    rise_m = height_m - height_m[:, None]
    neighbours = (seen.T @ seen > 0) | (~seen.any(axis=0) & (np.abs(rise_m) >= step_m))
    up_m, down_m = (
        np.where(neighbours & (m > 0), m, np.inf).min(axis=1) for m in (rise_m, -rise_m)
    )
    nearest_m = np.nan_to_num(np.minimum(up_m, down_m), posinf=LONE_GATE_DEPTH_M)
    up_m, down_m = (np.where(m <= MAX_STEP_RATIO * nearest_m, m, nearest_m) for m in (up_m, down_m))
    return HeightGrid(periods, height_m - down_m / 2, height_m + up_m / 2)
