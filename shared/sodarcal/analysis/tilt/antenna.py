"""The beam layouts, and the radial speeds that lie behind a SODAR's U, V and W."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.tilt.result import Beams, TiltToward
from sodarcal.physics.beams import direction
from sodarcal.profiles import Floats

TILT_AZIMUTH_DEG: dict[TiltToward, float] = {"v": 0, "u": 90, "-v": 180, "-u": 270}


@dataclass(frozen=True, eq=False)
class Antenna:
    """A SODAR's beams, and the three channels that its wind vector lets us rebuild from them.

    With three beams each channel is a beam's radial speed. Five beams cannot be told apart
    again: two of their channels are half the difference between opposite beams.
    """

    azimuth_deg: Floats
    """Of each beam, clockwise from +V; NaN for a vertical one."""
    channels: Floats
    """Each beam's share in each channel, shaped (3, beams)."""

    @classmethod
    def of(cls, beams: Beams, first_azimuth_deg: float) -> Antenna:
        match beams:
            case "three":
                return cls(np.array([90, 0, np.nan]), np.eye(3))
            case "three-leaning":
                return cls(first_azimuth_deg + np.array([0.0, 120, 240]), np.eye(3))
            case "five":
                opposite = np.array([[1, -1, 0, 0, 0], [0, 0, 1, -1, 0], [0, 0, 0, 0, 2]]) / 2
                return cls(np.array([90, 270, 0, 180, np.nan]), opposite)

    def directions(self, zenith_deg: Floats, ahead_deg: float = 0) -> Floats:
        """(..., beams, 3) for zenith angles (..., 2) toward U and V, facing `ahead_deg` from +V."""
        azimuth_deg = np.nan_to_num(self.azimuth_deg)
        toward_u = np.sin(np.radians(azimuth_deg)) ** 2
        leaning_deg = zenith_deg @ np.array([toward_u, 1 - toward_u])
        return direction(leaning_deg * np.isfinite(self.azimuth_deg), azimuth_deg - ahead_deg)

    def radials(self, wind_ms: Floats, reported_zenith_deg: Floats) -> Floats:
        """Undo the SODAR's arithmetic: from (periods, UVW, gates) to (periods, channels, gates)."""
        return self.channels @ self.directions(reported_zenith_deg) @ wind_ms
