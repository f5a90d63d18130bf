"""The far field of a flat array of like loudspeakers (Piper 2010, §2.2).

The array lies in the x-y plane and faces z. Directions are unit vectors along the last axis, as
`beams.direction` gives them: x is to the right, y is ahead, and azimuth runs clockwise from y.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from math import isqrt, pi

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sodarcal.errors import InputError
from sodarcal.physics.beams import direction

Floats = NDArray[np.float64]

LAYOUTS = "square:N, rectangle:NxM, diamond:COUNT, staggered:12 or staggered:NxM"
MAX_ELEMENTS = 1024
"""SODARs have up to about 250."""
MAX_SPAN_WAVELENGTHS = 100.0
"""SODARs span 5 to 30. The work of finding every lobe grows with its square."""
TOUCHING = 0.95
"""A horn's effective diameter can pass its real one by some percent (Piper 2010, §5.2.2)."""
FLOOR_DB = -200.0
"""What a perfect null is given, so that every level is a number."""
PHASORS_AT_ONCE = 500_000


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
    centred: Floats = cells - cells.mean(axis=0)
    return centred * spacing_m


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


def require_within(what: str, value: float, low: float, high: float, unit: str) -> None:
    """Refuse a value outside its range, and NaN."""
    if not low <= value <= high:
        unit = unit if unit in ("°", "") else f" {unit}"
        raise InputError(f"{what} must be from {low:,g} to {high:,g}{unit}, not {value:g}")


def wavelength_m(frequency_hz: float, sound_speed_ms: float) -> float:
    """Of audible or near-audible sound in air; anything else is taken for a slip of units."""
    require_within("the frequency", frequency_hz, 100, 100_000, "Hz")
    require_within("the speed of sound", sound_speed_ms, 250, 450, "m/s")
    return sound_speed_ms / frequency_hz


def decibels(pressure: ArrayLike) -> Floats:
    """Of a ratio of pressures."""
    level: Floats = 20 * np.log10(np.maximum(np.abs(pressure), 10 ** (FLOOR_DB / 20)))
    return level


def piston(diameter_wavelengths: ArrayLike, sin_zenith: ArrayLike) -> Floats:
    """2 J₁(x) / x with x = k a sin θ (Piper 2010, eq. 2.2.1)."""
    from scipy.special import j1

    x = np.maximum(np.abs(pi * np.multiply(diameter_wavelengths, sin_zenith)), 1e-9)
    pressure: Floats = 2 * j1(x) / x
    return pressure


@dataclass(frozen=True, eq=False)
class ElementPattern:
    """One loudspeaker's measured level against the angle from its axis."""

    angles_deg: Floats
    levels_db: Floats

    def pressure(self, zenith_deg: Floats) -> Floats:
        """The mean level of the two sides, as if round, and the last level beyond the last angle."""
        off_axis, which = np.unique(np.abs(self.angles_deg), return_inverse=True)
        levels_db = np.bincount(which, self.levels_db) / np.bincount(which)
        return 10 ** (np.interp(zenith_deg, off_axis, levels_db - levels_db[0]) / 20)


@dataclass(frozen=True, eq=False)
class Array:
    """Pistons of `diameter_m` (0 for points), unless a measured `element` pattern is given.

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
        distances: Floats = np.hypot(x[:, None] - x, y[:, None] - y)
        return distances

    @property
    def wavelength_m(self) -> float:
        return wavelength_m(self.frequency_hz, self.sound_speed_ms)

    @cached_property
    def span_m(self) -> float:
        """The greatest distance across the array, from rim to rim."""
        return float(self._distances_m().max()) + self.diameter_m

    @property
    def steering(self) -> Floats:
        """The direction in which all elements are in phase."""
        return direction(self.steer_deg, self.steer_azimuth_deg)

    def pressure(self, directions: Floats) -> Floats:
        """The amplitude, re all elements in phase on their axis. Nothing goes behind the array."""
        flat = directions.reshape(-1, 3)
        phase_per_m = 2 * pi / self.wavelength_m * (flat - self.steering)[:, :2]
        parts = np.array_split(
            phase_per_m, len(flat) * len(self.positions_m) // PHASORS_AT_ONCE + 1
        )
        factor = np.concatenate([np.exp(1j * (p @ self.positions_m.T)).mean(axis=1) for p in parts])
        sine = np.minimum(np.hypot(flat[:, 0], flat[:, 1]), 1)
        if self.element:
            element = self.element.pressure(np.degrees(np.arcsin(sine)))
        else:
            element = piston(self.diameter_m / self.wavelength_m, sine)
        pressure: Floats = np.abs(factor * element) * (flat[:, 2] > -1e-9)
        return pressure.reshape(directions.shape[:-1])

    @cached_property
    def axis(self) -> Floats:
        """The main lobe's peak, which the element pattern pulls inside the steering angle."""
        return self.summit(self.steering)

    def summit(self, start: Floats) -> Floats:
        """The direction of the peak of the lobe that `start` lies on."""
        moves = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)])
        best, step = start, min(self.wavelength_m / max(self.span_m, 1e-9) / 8, 0.02)
        while step > 1e-7:
            trials = above(best[:2] + step * moves)
            pressure = self.pressure(trials)
            if pressure.max() > pressure[0] * (1 + 1e-12):
                best = trials[pressure.argmax()]
            else:
                step /= 4
        return best

    def level_db(self, directions: Floats) -> Floats:
        """In dB re the main lobe's peak."""
        return decibels(self.pressure(directions) / self.pressure(self.axis))

    def cut_db(self, angles_deg: ArrayLike) -> Floats:
        """The pattern in the x-z plane, in dB re its peak. Positive angles lean toward +x."""
        return self.level_db(direction(angles_deg, 90.0))


def above(sines: Floats) -> Floats:
    """The upward directions with these x and y parts; the horizon for those beyond it."""
    flat = sines / np.maximum(np.linalg.norm(sines, axis=-1, keepdims=True), 1)
    up = np.sqrt(np.maximum(1 - (flat**2).sum(axis=-1, keepdims=True), 0))
    return np.concatenate([flat, up], axis=-1)
