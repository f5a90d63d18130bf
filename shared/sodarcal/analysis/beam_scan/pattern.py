"""The geometry of a beam scan, and the measured pattern of one beam: level against direction."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.profiles import Floats

MAX_LENGTH_M = 200.0
"""Higher than any microphone mast, and less than a typical one typed in centimetres."""


@dataclass(frozen=True)
class ScanGeometry:
    """Lengths from the hinge. A positive platform angle leans the array toward the mast."""

    distance_m: float  # to the microphone, horizontally
    height_m: float  # of the microphone
    arm_m: float  # to the array's centre, along the platform and away from the mast

    def __post_init__(self) -> None:
        for name, length in (("distance", self.distance_m), ("height", self.height_m)):
            if not 0 < length <= MAX_LENGTH_M:
                raise InputError(
                    f"the microphone's {name} must be above 0 and at most {MAX_LENGTH_M:g} m, "
                    f"not {length:g} m"
                )
        if not 0 <= self.arm_m < self.height_m:
            raise InputError(
                f"the arm must be 0 or more, and shorter than the microphone's height of "
                f"{self.height_m:g} m, not {self.arm_m:g} m"
            )

    def platform_deg(self, beam_zenith_deg: float) -> float:
        """The platform angle at which a beam of this zenith angle points at the microphone."""
        zenith, range_m = math.radians(beam_zenith_deg), math.hypot(self.distance_m, self.height_m)
        parallax = math.asin(self.arm_m * math.cos(zenith) / range_m)
        return math.degrees(math.atan2(self.distance_m, self.height_m) + parallax - zenith)

    def microphone(self, platform_deg: Floats) -> tuple[Floats, Floats]:
        """The microphone's angle from the array's axis, and its range from the array's centre."""
        tilt = np.radians(platform_deg)
        across = self.distance_m + self.arm_m * np.cos(tilt)
        up = self.height_m - self.arm_m * np.sin(tilt)
        return np.degrees(np.arctan2(across, up) - tilt), np.hypot(across, up)


STAND_WIDTH_DEG = 0.35
"""Pulses this close share a stand: above an inclinometer's jitter, and below a typical step."""
MAX_NEIGHBOURS = 9
"""The median of this many pulses is hardly ever a spoilt one."""
FLOOR_SPAN_DEG, FLOOR_RIPPLE_DB, FLOOR_DEPTH_DB = 6.0, 1.0, 8.0
"""The background shows where the lowest levels are this wide, this flat and this far down.
A null is narrower."""


@dataclass(frozen=True, eq=False)
class MeasuredPattern:
    """The pulses of one beam, in order of rising direction."""

    direction_deg: Floats  # of the microphone, from the array's axis
    level_db: Floats  # corrected to the microphone's range from the level array
    spreading_db: Floats  # that correction, by the inverse distance law

    @classmethod
    def of(cls, platform_deg: Floats, level_db: Floats, geometry: ScanGeometry) -> Self:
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
        min_pulses = np.clip(len(self.stand) // 6, 3, MAX_NEIGHBOURS)
        counts = np.bincount(self.stand)
        borrowed = np.maximum(min_pulses - counts + 1, 0) // 2
        ends = np.cumsum(counts)
        spans = zip(np.maximum(ends - counts - borrowed, 0), ends + borrowed, strict=True)
        return np.array([np.median(self.level_db[first:end]) for first, end in spans])

    @cached_property
    def background_db(self) -> float | None:
        """The level of the background noise, if the pattern sinks into it."""
        measured_db = self.outline_db - self.by_stand(self.spreading_db)
        low = measured_db < np.sort(measured_db)[:2].mean() + FLOOR_RIPPLE_DB
        span_deg = np.diff(self.by_stand(self.direction_deg))[low[1:] & low[:-1]].sum()
        floor_db = float(np.median(measured_db[low]))
        shows = span_deg >= FLOOR_SPAN_DEG and floor_db < measured_db.max() - FLOOR_DEPTH_DB
        return floor_db if shows else None
