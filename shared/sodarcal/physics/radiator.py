"""The far field of any flat source of sound: its axis, beam width and side lobes.

The source lies in the x-y plane and faces z. Directions are unit vectors along the last axis, as
`beams.direction` gives them: x is to the right, y is ahead, and azimuth runs clockwise from y.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import atan2, degrees, hypot, nan, pi

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sodarcal.errors import InputError
from sodarcal.physics.beams import direction

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]

X, Y = np.eye(3)[:2]
FLOOR_DB = -200.0  # the level given to a perfect null, so that every level is finite
HARMLESS_DB = -50.0
"""A lobe weaker than this raises no fixed echo (Piper 2010, §2.6.1)."""
MAX_LOBES = 32
SAMPLES_PER_LOBE = 5
FLANK_POINTS = 101


def require_within(what: str, value: float, low: float, high: float, unit: str) -> None:
    """Refuse a value outside its range, and NaN."""
    if not low <= value <= high:
        unit = unit if unit in ("°", "") else f" {unit}"
        raise InputError(f"{what} must be from {low:,g} to {high:,g}{unit}, not {value:g}")


def decibels(pressure: ArrayLike) -> Floats:
    """A ratio of pressures in dB."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(pressure), 10 ** (FLOOR_DB / 20))))


def wavelength_m(frequency_hz: float, sound_speed_ms: float) -> float:
    """The wavelength in air. Values far from audible sound are refused, as errors of unit."""
    require_within("the frequency", frequency_hz, 100, 100_000, "Hz")
    require_within("the speed of sound", sound_speed_ms, 250, 450, "m/s")
    return sound_speed_ms / frequency_hz


def above(sines: Floats) -> Floats:
    """The upward unit vectors with these x and y components, limited to the horizon."""
    flat = sines / np.maximum(np.linalg.norm(sines, axis=-1, keepdims=True), 1)
    up = np.sqrt(np.maximum(1 - (flat**2).sum(axis=-1, keepdims=True), 0))
    return np.concatenate([flat, up], axis=-1)


@dataclass(frozen=True)
class Lobe:
    """The direction of a peak in the pattern, and its level re the main lobe."""

    zenith_deg: float
    azimuth_deg: float
    level_db: float


class Radiator(ABC):
    """A flat source, whose far field is a sum of phasors times the pattern of one element."""

    frequency_hz: float
    sound_speed_ms: float

    @property
    @abstractmethod
    def span_m(self) -> float:
        """The greatest distance across the source, which sets how narrow a lobe can be."""

    @abstractmethod
    def _sum(self, sines: Floats) -> Phasors:
        """The phasor sum toward each row of x and y direction sines."""

    @abstractmethod
    def _sum_on_grid(self, sines: Floats) -> Phasors:
        """The phasor sum toward every pair of these direction sines, indexed [x, y]."""

    @abstractmethod
    def _envelope(self, sin_zenith: Floats) -> Floats: ...

    @abstractmethod
    def _aim(self) -> Floats:
        """Some direction on the main lobe."""

    @property
    def wavelength_m(self) -> float:
        return wavelength_m(self.frequency_hz, self.sound_speed_ms)

    @property
    def _step(self) -> float:
        """An angular step in radians, fine enough to miss no lobe."""
        return self.wavelength_m / max(SAMPLES_PER_LOBE * self.span_m, 100 * self.wavelength_m)

    def _phasors(self, sines: Floats, positions_m: Floats) -> Phasors:
        return np.asarray(np.exp(2j * pi / self.wavelength_m * np.outer(sines, positions_m)))

    def pressure(self, directions: Floats) -> Floats:
        """The amplitude in these directions, on an arbitrary scale; zero behind the source."""
        flat = directions.reshape(-1, 3)
        sine = np.minimum(np.hypot(flat[:, 0], flat[:, 1]), 1)
        pressure: Floats = np.abs(self._sum(flat[:, :2]) * self._envelope(sine))
        return np.where(flat[:, 2] > -1e-9, pressure, 0).reshape(directions.shape[:-1])

    def level_db(self, directions: Floats) -> Floats:
        """The level in these directions, in dB re the main lobe's peak."""
        return decibels(self.pressure(directions) / self.pressure(self.axis))

    def cut_db(self, angles_deg: ArrayLike) -> Floats:
        """The pattern in the x-z plane, in dB re its peak. Positive angles lean toward +x."""
        return self.level_db(direction(angles_deg, 90.0))

    @cached_property
    def sky(self) -> tuple[Floats, Floats]:
        """Sines from -1 to 1, and the pressure toward each pair of them; 0 past the horizon."""
        sines = np.linspace(-1, 1, 2 * round(1 / self._step) + 1)
        sine = np.hypot(sines[:, None], sines)
        pressure = np.abs(self._sum_on_grid(sines) * self._envelope(np.minimum(sine, 1)))
        return sines, np.where(sine < 1, pressure, 0)

    @cached_property
    def axis(self) -> Floats:
        """The main lobe's peak. An element's pattern pulls it inside the steering angle."""
        return self._find_peak(self._aim())

    def _find_peak(self, start: Floats) -> Floats:
        moves = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)])
        best, step = start, self._step / 2
        while step > 1e-7:
            trials = above(best[:2] + step * moves)
            pressure = self.pressure(trials)
            if pressure.max() > pressure[0] * (1 + 1e-12):
                best = trials[pressure.argmax()]
            else:
                step /= 4
        return best

    def lobe(self, toward: Floats) -> Lobe:
        x, y, z = toward.round(9)
        zenith_deg, azimuth_deg = degrees(atan2(hypot(x, y), z)), degrees(atan2(x + 0.0, y + 0.0))
        return Lobe(zenith_deg, azimuth_deg % 360, float(self.level_db(toward)))

    def off_axis(self, toward: Floats, angles_deg: ArrayLike) -> Floats:
        """Directions at these angles from the beam's axis, in its plane with `X` or `Y`."""
        across = toward - (toward @ self.axis) * self.axis
        angles = np.radians(angles_deg)[..., None]
        turned: Floats = np.cos(angles) * self.axis
        return turned + np.sin(angles) * across / max(float(np.linalg.norm(across)), 1e-12)

    def half_pressure_deg(self, toward: Floats) -> tuple[float, float]:
        """The angles from the axis, behind and ahead, at which the pressure first halves."""
        return -self._flank_deg(-toward), self._flank_deg(toward)

    def width_deg(self, toward: Floats) -> float:
        """The FWHM, between the half-pressure points; NaN if one is below the horizon."""
        behind, ahead = self.half_pressure_deg(toward)
        return ahead - behind

    def _flank_deg(self, toward: Floats) -> float:
        half = self.pressure(self.axis) / 2
        angles = np.arange(0, 180, degrees(self._step))
        for _ in range(3):
            directions = self.off_axis(toward, angles)
            first = int(np.argmax(self.pressure(directions) < half))
            angles = np.linspace(angles[first - 1], angles[first], FLANK_POINTS)
        return float(angles.mean()) if directions[first, 2] > 0 else nan

    def side_lobes(self) -> list[Lobe]:
        """The strongest peaks over the whole sky, other than the main one, strongest first."""
        from scipy.ndimage import label, maximum_filter, maximum_position

        sines, pressure = self.sky
        levels = decibels(pressure / self.pressure(self.axis)).round(9)
        tops, count = label((levels == maximum_filter(levels, 3)) & (levels > HARMLESS_DB))
        cells = maximum_position(levels, tops, range(1, count + 1))
        main = tops[tuple(np.abs(sines[:, None] - self.axis[:2]).argmin(axis=0))]
        peaks = [self.axis]
        for cell in sorted(cells, key=lambda cell: -levels[cell])[: 2 * MAX_LOBES]:
            peak = self._find_peak(above(sines[list(cell)]))
            if tops[cell] != main and np.linalg.norm(peaks - peak, axis=1).min() > self._step:
                peaks.append(peak)
        lobes = [self.lobe(peak) for peak in peaks[1:]]
        lobes.sort(key=lambda lobe: (-round(lobe.level_db, 3), lobe.azimuth_deg))
        return lobes[:MAX_LOBES]

    def solid_angle_sr(self, power: int) -> float:
        """The integral of the pattern to this power over the sky: 2 for one way, 4 for two."""
        sines, pressure = self.sky
        cosine = np.sqrt(np.maximum(1 - sines[:, None] ** 2 - sines**2, self._step / 4))
        pattern = (pressure / self.pressure(self.axis)) ** power
        return float((pattern / cosine).sum() * (sines[1] - sines[0]) ** 2)
