"""Obstacles around a SODAR, which can return a fixed echo."""

from dataclasses import dataclass
from math import atan2, degrees, hypot

from sodarcal.physics.radiator import require_within


@dataclass(frozen=True)
class Obstacle:
    """A line of the IEA's obstacle vista table (recommended practices for SODARs, §6)."""

    name: str
    bearing_deg: float  # of its middle, clockwise from true north
    distance_m: float
    height_m: float  # of its top, above the antenna
    width_deg: float = 0.0

    def __post_init__(self) -> None:
        require_within("bearing_deg", self.bearing_deg, -360, 360, "°")
        require_within("distance_m", self.distance_m, 0.5, 100_000, "m")
        require_within("height_m", self.height_m, 0, 5000, "m")
        require_within("width_deg", self.width_deg, 0, 360, "°")

    @property
    def elevation_deg(self) -> float:
        return degrees(atan2(self.height_m, self.distance_m))

    @property
    def range_m(self) -> float:
        """The slant range to its top."""
        return hypot(self.height_m, self.distance_m)
