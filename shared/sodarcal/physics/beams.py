"""Where a SODAR's beams point, on a level platform and on a tilted one.

Directions are unit vectors along the last axis of an array. A radial speed, positive away from
the antenna, is the wind's dot product with one (Bradley 2010, eq. 1).
"""

from math import asin, degrees

import numpy as np
from numpy.typing import ArrayLike, NDArray


def steered_zenith_deg(sound_speed_ms: float, frequency_hz: float, spacing_m: float) -> float:
    """The beam angle for rows driven a quarter cycle apart: sin θ = λ / 4d (Bradley 2010, §7).

    Raises `ValueError` for rows closer than a quarter wavelength, which form no beam.
    """
    return degrees(asin(sound_speed_ms / frequency_hz / (4 * spacing_m)))


def direction(zenith_deg: ArrayLike, azimuth_deg: ArrayLike) -> NDArray[np.float64]:
    """The unit vector (right, ahead, up), or (U, V, W), for an azimuth clockwise from ahead."""
    zenith, azimuth = np.broadcast_arrays(np.radians(zenith_deg), np.radians(azimuth_deg))
    outward = np.sin(zenith)
    return np.stack([outward * np.sin(azimuth), outward * np.cos(azimuth), np.cos(zenith)], axis=-1)


def lean(directions: NDArray[np.float64], angle_deg: ArrayLike) -> NDArray[np.float64]:
    """The directions after the platform has tilted forward by an angle (Bradley 2010, eq. 9-11)."""
    right, ahead, up = np.moveaxis(directions, -1, 0)
    sin, cos = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    leaned = np.broadcast_arrays(right, ahead * cos + up * sin, up * cos - ahead * sin)
    return np.stack(leaned, axis=-1)
