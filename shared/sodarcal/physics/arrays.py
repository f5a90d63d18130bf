"""The far field of a flat array of equal loudspeakers in the x-y plane (Piper 2010, §2.2)."""

import re
from dataclasses import dataclass
from functools import cached_property
from math import isqrt, pi

import numpy as np
from numpy.typing import ArrayLike

from sodarcal.errors import InputError
from sodarcal.physics.beams import direction
from sodarcal.physics.radiator import Floats, Phasors, Radiator, require_within

LAYOUTS = "square:N, rectangle:NxM, diamond:COUNT, staggered:12 or staggered:NxM"
MAX_ELEMENTS = 1024  # SODARs have up to about 250
MAX_SPAN_WAVELENGTHS = 100.0
"""SODARs span 5 to 30. The work of finding every lobe grows with its square."""
TOUCHING = 0.95
"""A horn's effective diameter can exceed its real one by a few percent (Piper 2010, §5.2.2)."""
BATCH_PHASORS = 500_000


def layout(name: str, spacing_m: float) -> Floats:
    """The (x, y) of each element about their centre, with neighbours `spacing_m` apart.

    `rectangle:NxM` has N along x and M along y. `diamond:12` is `square:4` without its corners.
    `staggered:NxM` is M close-packed rows of N, and `staggered:12` is `staggered:3x4`.
    """
    require_within("the spacing", spacing_m, 0.001, 10, "m")
    spelt = name.strip().lower().replace("×", "x")
    match = re.fullmatch(r"([a-z]+):([1-9]\d{0,5})(?:x([1-9]\d{0,5}))?", spelt)
    kind, n, m = (match[1], int(match[2]), int(match[3] or 0)) if match else ("", 0, 0)
    if (kind, n, m) == ("staggered", 12, 0):
        n, m = 3, 4
    if kind == "square" and m in (0, n):
        cells = _grid(n, n)
    elif kind == "rectangle" and m:
        cells = _grid(n, m)
    elif kind == "staggered" and m:
        cells = _grid(n, m)
        cells[:, 0] += (cells[:, 1] - cells[0, 1]) % 2 / 2
        cells[:, 1] *= np.sqrt(3) / 2
    elif kind == "diamond" and not m:
        cells = _diamond(n)
    else:
        raise InputError(f"no layout {name[:60]!r}: give {LAYOUTS}, or a CSV file of x_m,y_m")
    return np.asarray((cells - cells.mean(axis=0)) * spacing_m)


def _grid(along_x: int, along_y: int) -> Floats:
    _require_count(along_x * along_y)
    return np.indices((along_x, along_y), dtype=float).reshape(2, -1).T


def _diamond(count: int) -> Floats:
    _require_count(count)
    side = isqrt(2 * count)
    cells = np.indices((side, side), dtype=float).reshape(2, -1).T - (side - 1) / 2
    inside: Floats = cells[np.abs(cells).sum(axis=1) <= side / 2]
    if len(inside) != count:
        raise InputError(f"no diamond has {count} elements: they have 5, 12, 13, 24, 25, 40, 41...")
    return inside


def _require_count(count: int) -> None:
    if not 1 <= count <= MAX_ELEMENTS:
        raise InputError(f"an array has 1 to {MAX_ELEMENTS:,} elements, not {count:,}")


def piston(diameter_wavelengths: ArrayLike, sin_zenith: ArrayLike) -> Floats:
    """The pattern of a circular piston: 2 J₁(x) / x, x = k a sin θ (Piper 2010, eq. 2.2.1)."""
    from scipy.special import j1

    x = np.maximum(np.abs(pi * np.multiply(diameter_wavelengths, sin_zenith)), 1e-9)
    return np.asarray(2 * j1(x) / x)


@dataclass(frozen=True, eq=False)
class ElementPattern:
    """One loudspeaker's measured level against the angle from its axis."""

    angles_deg: Floats
    levels_db: Floats

    def pressure(self, zenith_deg: Floats) -> Floats:
        """Relative pressure: the mean level of both sides, constant past the last angle."""
        angles, which = np.unique(self.angles_deg, return_inverse=True)
        levels = np.bincount(which, self.levels_db) / np.bincount(which)
        off_axis = np.unique(np.abs(angles))
        sides = np.interp([off_axis, -off_axis], angles, levels, left=np.nan, right=np.nan)
        mean_db = np.nanmean(sides, axis=0)
        # An axially symmetric pattern is smooth in the square of the angle, with no cusp.
        level_db: Floats = np.interp(zenith_deg**2, off_axis**2, mean_db - mean_db[0])
        return 10 ** (level_db / 20)


@dataclass(frozen=True, eq=False)
class Array(Radiator):
    """A phased array of pistons of `diameter_m` (0 for points), or of a measured `element`.

    The phases steer to `steer_deg` from z, by default toward +x. Impossible geometry raises
    `InputError`.
    """

    positions_m: Floats
    diameter_m: float
    frequency_hz: float
    sound_speed_ms: float
    steer_deg: float = 0.0
    steer_azimuth_deg: float = 90.0
    element: ElementPattern | None = None

    def __post_init__(self) -> None:
        positions = np.asarray(self.positions_m, dtype=float)
        if positions.ndim != 2 or positions.shape[1] != 2 or not np.isfinite(positions).all():
            raise InputError("positions must be pairs of finite numbers, x and y in metres")
        _require_count(len(positions))
        object.__setattr__(self, "positions_m", positions)
        require_within("the diameter", self.diameter_m, 0, 10, "m")
        require_within("the steering angle", self.steer_deg, -80, 80, "°")
        require_within("the steering azimuth", self.steer_azimuth_deg, -360, 360, "°")
        if self.span_m > MAX_SPAN_WAVELENGTHS * self.wavelength_m:
            raise InputError(
                f"the array spans {self.span_m:,.4g} m, more than {MAX_SPAN_WAVELENGTHS:g} "
                "wavelengths: are its lengths in metres?"
            )
        apart = self._distances_m() + np.diag(np.full(len(positions), np.inf))
        first, second = np.unravel_index(apart.argmin(), apart.shape)
        if apart.min() <= TOUCHING * self.diameter_m:
            raise InputError(
                f"elements {first + 1} and {second + 1} overlap: they are {apart.min():.4g} m "
                f"apart and {self.diameter_m:g} m in diameter"
            )

    def _distances_m(self) -> Floats:
        x, y = self.positions_m.T
        return np.asarray(np.hypot(x[:, None] - x, y[:, None] - y))

    @cached_property
    def span_m(self) -> float:
        return float(self._distances_m().max()) + self.diameter_m

    @property
    def aperture_m2(self) -> float:
        """The area of the elements' convex hull."""
        from scipy.spatial import ConvexHull

        rim = direction(90.0, np.arange(0, 360, 10))[:, :2] * max(self.diameter_m / 2, 1e-6)
        return float(ConvexHull((self.positions_m[:, None] + rim).reshape(-1, 2)).volume)

    @property
    def near_field_limit_m(self) -> float:
        """Closest that a microphone may stand to the array (Piper 2010, eq. 3.2.1)."""
        return self.aperture_m2 / self.wavelength_m

    def _aim(self) -> Floats:
        return direction(self.steer_deg, self.steer_azimuth_deg)

    def _sum(self, sines: Floats) -> Phasors:
        phase_per_m = 2 * pi / self.wavelength_m * (sines - self._aim()[:2])
        batches = len(sines) * len(self.positions_m) // BATCH_PHASORS + 1
        parts = np.array_split(phase_per_m, batches)
        return np.concatenate([np.exp(1j * (p @ self.positions_m.T)).mean(axis=1) for p in parts])

    def _sum_on_grid(self, sines: Floats) -> Phasors:
        x, y = (self._phasors(sines - self._aim()[i], self.positions_m[:, i]) for i in (0, 1))
        return x @ y.T / len(self.positions_m)

    def _envelope(self, sin_zenith: Floats) -> Floats:
        if self.element:
            return self.element.pressure(np.degrees(np.arcsin(sin_zenith)))
        return piston(self.diameter_m / self.wavelength_m, sin_zenith)
