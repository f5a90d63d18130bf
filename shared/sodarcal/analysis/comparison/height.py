"""The SODAR's wind at the reference's height."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.profiles import Floats, Profiles

SAME_HEIGHT_M = 0.05
WIDEST_STEP = 1.5
"""Of a day's usual step between gates. A wider one has a gate missing in it."""


@dataclass(frozen=True, eq=False)
class BracketingGates:
    """By period, the gates on either side of a height. They are one gate if it is at the height."""

    below: NDArray[np.intp]
    above: NDArray[np.intp]
    share: Floats
    """Of the gate above: linear in the logarithm of height, as a neutral profile is."""

    def of(self, gates: Floats) -> Floats:
        rows = np.arange(len(gates))
        return (1 - self.share) * gates[rows, self.below] + self.share * gates[rows, self.above]

    def flags(self, profiles: Profiles) -> NDArray[np.uint32]:
        rows = np.arange(len(profiles))
        return profiles.flags[rows, self.below] | profiles.flags[rows, self.above]


def level(profiles: Profiles, height_m: float) -> BracketingGates:
    """Never beyond the SODAR's range, and never across a gate that has no value."""
    heights = profiles.height_m
    if not (sides := _sides(heights, height_m)):
        raise InputError(
            f"the height {height_m:g} m is outside the SODAR's gates, "
            f"which run from {heights[0]:g} to {heights[-1]:g} m"
        )
    gates = np.tile(sides, (len(profiles), 1))

    # Files with different gates were merged onto all of their heights, so each day has its own.
    _, firsts = np.unique(profiles.start.astype("datetime64[D]"), return_index=True)
    in_use = np.logical_or.reduceat(np.isfinite(profiles.gates("speed_ms")), firsts)
    for used, of_day in zip(in_use, np.split(gates, firsts[1:]), strict=True):
        own = np.flatnonzero(used)
        if len(own) > 2 and (own_sides := _sides(heights[own], height_m)):
            pair = own[list(own_sides)]
            if np.ptp(heights[pair]) <= WIDEST_STEP * np.median(np.diff(heights[own])):
                of_day[:] = pair

    low, high = np.log(np.maximum(heights[gates.T], SAME_HEIGHT_M))
    share = (np.log(height_m) - low) / np.where(high > low, high - low, np.inf)
    return BracketingGates(gates[:, 0], gates[:, 1], share)


def _sides(heights: Floats, height_m: float) -> tuple[int, int] | None:
    nearest = int(np.argmin(np.abs(heights - height_m)))
    if abs(heights[nearest] - height_m) <= SAME_HEIGHT_M:
        return nearest, nearest
    above = int(np.searchsorted(heights, height_m))
    return (above - 1, above) if 0 < above < len(heights) else None
