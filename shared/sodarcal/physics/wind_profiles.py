"""Wind against height, in antenna axes: the shapes of Piper (2010, §3.3.3.3), as tables.

A direction is where the wind comes from, clockwise from +V.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

CURVE_ROWS = 200
"""Rows of a curved profile. Linear interpolation between them is within 0.1 % of the speed."""
LOWEST_ROW_M = 1.0


@dataclass(frozen=True)
class WindTable:
    """A wind profile as a table, in order of rising height."""

    height_m: tuple[float, ...]
    u_ms: tuple[float, ...]
    v_ms: tuple[float, ...]
    w_ms: tuple[float, ...]

    def at(self, heights_m: ArrayLike) -> NDArray[np.float64]:
        """(u, v, w) along a new last axis: linear between rows, and constant beyond them."""
        heights = np.asarray(heights_m, dtype=float)
        columns = (self.u_ms, self.v_ms, self.w_ms)
        return np.stack([np.interp(heights, self.height_m, c) for c in columns], axis=-1)


def constant(speed_ms: float, direction_deg: float = 0.0, w_ms: float = 0.0) -> WindTable:
    """The same wind at all heights."""
    return _table([0.0], speed_ms, direction_deg, w_ms)


def linear(
    speed_ms: float,
    direction_deg: float,
    w_ms: float = 0.0,
    *,
    height_m: float,
    ground_ms: float,
    top_m: float,
) -> WindTable:
    """A linear profile up to `top_m`, from `ground_ms` through `speed_ms` at `height_m`."""
    top_ms = ground_ms + (speed_ms - ground_ms) * top_m / height_m
    return _table([0.0, top_m], [ground_ms, top_ms], direction_deg, w_ms)


def power_law(
    speed_ms: float,
    direction_deg: float,
    w_ms: float = 0.0,
    *,
    height_m: float,
    exponent: float,
    top_m: float,
) -> WindTable:
    """A power-law profile through `speed_ms` at `height_m`."""
    heights = np.geomspace(LOWEST_ROW_M, top_m, CURVE_ROWS)
    return _table(heights, speed_ms * (heights / height_m) ** exponent, direction_deg, w_ms)


def reversal(
    speed_ms: float, direction_deg: float, w_ms: float = 0.0, *, height_m: float, depth_m: float
) -> WindTable:
    """Wind from `direction_deg` below a layer centred on `height_m`, and reversed above it."""
    edges = [height_m - depth_m / 2, height_m + depth_m / 2]
    return _table(edges, [speed_ms, -speed_ms], direction_deg, w_ms)


def ekman(
    speed_ms: float, direction_deg: float, w_ms: float = 0.0, *, height_m: float, top_m: float
) -> WindTable:
    """The northern Ekman spiral, which reaches the geostrophic wind's direction at `height_m`.

    At the ground the wind is backed by 45°.
    """
    heights = top_m * np.linspace(0, 1, CURVE_ROWS) ** 2
    spiral = 1 - np.exp(-(1 + 1j) * np.pi * heights / height_m)
    backing_deg = np.degrees(np.angle(spiral))
    return _table(heights, speed_ms * np.abs(spiral), direction_deg - backing_deg, w_ms)


def _table(
    height_m: ArrayLike, speed_ms: ArrayLike, direction_deg: ArrayLike, w_ms: float
) -> WindTable:
    radians = np.radians(direction_deg)
    heights, speed, bearing, w = np.broadcast_arrays(height_m, speed_ms, radians, w_ms)
    columns = (heights, -speed * np.sin(bearing), -speed * np.cos(bearing), w)
    return WindTable(*(tuple(map(float, column)) for column in columns))
