"""Where the microphone lies as the array sees it, while the platform carries the array along."""

import math
from dataclasses import dataclass

import numpy as np

from sodarcal.errors import InputError
from sodarcal.profiles import Floats

MAX_LENGTH_M = 200.0
"""Above any mast that a microphone is hung on, and below a usual one typed in centimetres."""


@dataclass(frozen=True)
class ScanGeometry:
    """The hinge is the origin. A positive platform angle leans the array toward the mast."""

    distance_m: float
    """To the microphone, horizontally."""
    height_m: float
    """Of the microphone."""
    arm_m: float
    """To the array's centre, along the platform and away from the mast."""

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
        zenith = math.radians(beam_zenith_deg)
        parallax = math.asin(
            self.arm_m * math.cos(zenith) / math.hypot(self.distance_m, self.height_m)
        )
        return math.degrees(math.atan2(self.distance_m, self.height_m) + parallax - zenith)

    def microphone(self, platform_deg: Floats) -> tuple[Floats, Floats]:
        """Its angle from the array's axis in degrees, and its distance from the array's centre."""
        tilt = np.radians(platform_deg)
        across = self.distance_m + self.arm_m * np.cos(tilt)
        up = self.height_m - self.arm_m * np.sin(tilt)
        return np.degrees(np.arctan2(across, up) - tilt), np.hypot(across, up)
