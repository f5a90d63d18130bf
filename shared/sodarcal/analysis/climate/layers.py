"""Selects layers of heights that were all measured in the same periods, and so can be compared.

A SODAR's range depends on the weather, so a profile of each height's own mean mixes different
weather, and shows false shear.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError, NoResultError
from sodarcal.profiles import Flag, Floats, Mask, Profiles, Times

Rows = NDArray[np.intp]  # indices of periods in the profiles

HUB_M = 100.0
ROTOR_M = (20.0, 200.0)
"""Lower gates are seldom reliable (Coelingh and others, §6.7.2), and few blades reach higher."""
WELL_MEASURED = 0.8  # the share of the best height's periods that a main height must have
KEPT_SHARE = 0.75  # a height is added to a layer only if this share of periods stays complete
MIN_HEIGHTS = 3  # a layer extends beyond ROTOR_M if needed to have this many


@dataclass(frozen=True)
class Layer:
    """Speeds with no gap, shaped (periods, heights), and the main height's direction."""

    height_m: Floats
    speed_ms: Floats
    direction_deg: Floats
    middle: Times
    clock_ok: Mask
    rows: Rows

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, periods: NDArray[Any]) -> "Layer":
        by_period = ("speed_ms", "direction_deg", "middle", "clock_ok", "rows")
        return replace(self, **{name: getattr(self, name)[periods] for name in by_period})

    def hours(self, utc_offset_h: float) -> NDArray[np.intp]:
        since_1970_h = (self.middle - np.datetime64(0, "s")) / np.timedelta64(1, "h")
        return np.asarray(np.floor(since_1970_h + utc_offset_h) % 24, np.intp)


def main_gate(profiles: Profiles, height_m: float | None) -> int:
    """The usable gate nearest to a height; without one, a well-measured gate near hub height."""
    counts = profiles.usable.sum(axis=0)
    if not counts.any():
        raise NoResultError("No gate is usable.")
    fit = counts >= (WELL_MEASURED * counts.max() if height_m is None else 1)
    distance_m = np.abs(profiles.height_m - (HUB_M if height_m is None else height_m))
    return int(np.argmin(np.where(fit, distance_m, np.inf)))


def rotor_layer(profiles: Profiles, main: int, layer_m: tuple[float, float] | None) -> Layer:
    """The layer between the heights `layer_m`, or by default the heights of turbine rotors."""
    heights, measured = profiles.height_m, profiles.usable.any(axis=0) & (profiles.height_m > 0)
    if layer_m is None:
        top_m = heights[measured][:MIN_HEIGHTS].max(initial=ROTOR_M[1])
        bottom_m = heights[measured & (heights <= top_m)][-MIN_HEIGHTS:].min(initial=ROTOR_M[0])
        return comparable_layer(profiles, main, (heights >= bottom_m) & (heights <= top_m))
    within = measured & (heights >= min(layer_m)) & (heights <= max(layer_m))
    if within.sum() < 2:
        raise InputError(
            f"the layer from {min(layer_m):g} to {max(layer_m):g} m holds fewer than two usable "
            f"heights; the files have them from {heights[measured].min(initial=np.inf):g} to "
            f"{heights[measured].max(initial=0):g} m"
        )
    ends = np.flatnonzero(within)[[0, -1]]
    return comparable_layer(profiles, main, within, required=ends.tolist())


def comparable_layer(
    profiles: Profiles, main: int, allowed: Mask, required: list[int] | None = None
) -> Layer:
    """The allowed heights that are mostly usable together with the gate `main`."""
    usable = profiles.usable
    allowed = allowed & (profiles.height_m > 0)
    together = np.where(allowed, usable[usable[:, main]].sum(axis=0), 0)
    best_first = [gate for gate in np.argsort(-together, kind="stable") if together[gate]]
    gates = set(required or ([main] if allowed[main] else best_first[:1] or [main]))
    complete = usable[:, sorted(gates)].all(axis=1)
    if not complete.any():
        raise NoResultError("The bottom and the top of the layer are never usable together.")
    min_periods = KEPT_SHARE * complete.sum()
    for gate in best_first:
        if (complete & usable[:, gate]).sum() >= min_periods:
            complete &= usable[:, gate]
            gates.add(int(gate))
    rows, columns = np.flatnonzero(complete), np.array(sorted(gates), np.intp)
    direction_deg = profiles.gates("direction_deg")[rows, main]
    return Layer(
        height_m=profiles.height_m[columns],
        speed_ms=profiles.gates("speed_ms")[np.ix_(rows, columns)],
        direction_deg=np.where(usable[rows, main], direction_deg, np.nan),
        middle=(profiles.start + (profiles.end - profiles.start) / 2)[rows],
        clock_ok=np.asarray(~(profiles.flags[rows] & Flag.CLOCK.value).any(axis=1)),
        rows=rows,
    )


def mean_by(groups: NDArray[np.intp], values: Floats, count: int) -> Floats:
    """The mean of the rows in each of `count` groups; NaN for an empty group."""
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, groups, values)
    sizes = np.bincount(groups, minlength=count)
    return np.asarray((sums.T / np.where(sizes, sizes, np.nan)).T)
