"""One beam's pulses as a pattern: level against direction, and what shows without a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.beam_scan.geometry import ScanGeometry
from sodarcal.errors import InputError
from sodarcal.profiles import Floats

STAND_WIDTH_DEG = 0.35
"""Pulses this close share a stand: above an inclinometer's jitter, and below a usual step."""
MOST_NEIGHBOURS = 9
"""The median of this many pulses is hardly ever a spoilt one."""
FLOOR_SPAN_DEG, FLOOR_RIPPLE_DB, FLOOR_DEPTH_DB = 6.0, 1.0, 8.0
"""The background shows where the lowest levels are this wide, this flat and this far down.
A null is narrower."""


@dataclass(frozen=True, eq=False)
class MeasuredPattern:
    """Arrays have a value for each pulse, in rising direction."""

    direction_deg: Floats
    """Of the microphone, from the array's axis."""
    level_db: Floats
    """As it would be at the distance that the microphone has from the level array."""
    spreading_db: Floats
    """What was added to the level heard, by the inverse distance law."""

    @classmethod
    def heard(cls, platform_deg: Floats, level_db: Floats, geometry: ScanGeometry) -> Self:
        direction_deg, range_m = geometry.microphone(platform_deg)
        if (behind := np.abs(direction_deg) >= 90).any():
            raise InputError(
                f"at a platform angle of {platform_deg[behind][0]:g}° the microphone would be "
                "behind the array: check the distance, the height and the sign of the angles"
            )
        spreading_db = 20 * np.log10(range_m / geometry.microphone(np.zeros(1))[1])
        order = np.argsort(direction_deg, kind="stable")
        return cls(direction_deg[order], (level_db + spreading_db)[order], spreading_db[order])

    @cached_property
    def stand(self) -> NDArray[np.intp]:
        """The number of each pulse's stand, from 0."""
        stand, first = np.zeros(len(self.direction_deg), np.intp), 0
        while True:
            reach = self.direction_deg[first] + STAND_WIDTH_DEG
            if (first := int(np.searchsorted(self.direction_deg, reach))) == len(stand):
                return stand
            stand[first:] += 1

    def by_stand(self, values: Floats) -> Floats:
        """The mean of a value of the pulses, for each stand."""
        return np.bincount(self.stand, values) / np.bincount(self.stand)

    @cached_property
    def outline_db(self) -> Floats:
        """Each stand's median level. A stand with few pulses borrows its neighbours'."""
        fewest = np.clip(len(self.stand) // 6, 3, MOST_NEIGHBOURS)
        counts = np.bincount(self.stand)
        borrowed = np.maximum(fewest - counts + 1, 0) // 2
        ends = np.cumsum(counts)
        spans = zip(np.maximum(ends - counts - borrowed, 0), ends + borrowed, strict=True)
        return np.array([np.median(self.level_db[first:end]) for first, end in spans])

    @cached_property
    def background_db(self) -> float | None:
        """The level of the background noise, if the pattern sinks into it."""
        heard_db = self.outline_db - self.by_stand(self.spreading_db)
        low = heard_db < np.sort(heard_db)[:2].mean() + FLOOR_RIPPLE_DB
        span_deg = np.diff(self.by_stand(self.direction_deg))[low[1:] & low[:-1]].sum()
        floor_db = float(np.median(heard_db[low]))
        shows = span_deg >= FLOOR_SPAN_DEG and floor_db < heard_db.max() - FLOOR_DEPTH_DB
        return floor_db if shows else None
