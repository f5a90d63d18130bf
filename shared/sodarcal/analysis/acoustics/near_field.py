"""The far field from a plane of pressures measured close to the source (Piper 2010, §4.4).

Each plane wave in the measured field propagates independently, so the far field is the plane's
Fourier transform times cos θ (Rayleigh's integral). Evanescent waves fall outside the horizon and
drop out, and the plane's distance from the source changes only phases.
"""

from dataclasses import dataclass
from functools import cached_property
from math import atan, degrees, floor, hypot
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.acoustics.performance import beam_summary
from sodarcal.errors import InputError
from sodarcal.physics.radiator import Floats, Phasors, Radiator, above, decibels, require_within

MAX_LINES = 256  # along each side: 6 m at the 2.5 cm that 6 kHz needs
OFF_GRID = 0.1  # how far a position may be from its grid line, in steps
TAPER_SHARE, SOURCE_DB = 0.25, -10.0
"""The taper covers up to this share of each side, and no line that is this loud."""
QUIET_RIM_DB = -20.0
"""A rim louder than this, re the loudest point, cuts off some of the source's field."""


@dataclass(frozen=True, eq=False)
class PressurePlane(Radiator):
    """Pressures indexed [x, y] on an even grid. A delay makes the phase more negative."""

    x_m: Floats
    y_m: Floats
    pressures: Phasors
    frequency_hz: float
    sound_speed_ms: float

    def __post_init__(self) -> None:
        wavelength_m, side_m = self.wavelength_m, min(np.ptp(self.x_m), np.ptp(self.y_m))
        if self.frequency_hz > self.max_frequency_hz * (1 + 1e-9):
            raise InputError(
                f"a grid of {self.step_m:.4g} m holds up to {floor(self.max_frequency_hz):,} Hz; "
                f"{self.frequency_hz:,g} Hz needs steps of at most {wavelength_m / 2:.4g} m"
            )
        if side_m < wavelength_m:
            raise InputError(
                f"the plane is {side_m:.3g} m across, less than a wavelength ({wavelength_m:.3g} m)"
            )
        if not np.abs(self.pressures).max() > 0:
            raise InputError("every pressure is zero")

    @classmethod
    def from_points(
        cls, positions_m: Floats, pressures: Phasors, frequency_hz: float, sound_speed_ms: float
    ) -> "PressurePlane":
        """Build it from one measurement at each point of an even grid, in any order."""
        (x_m, i), (y_m, j) = _lines(positions_m[:, 0], "x"), _lines(positions_m[:, 1], "y")
        counts = np.zeros((len(x_m), len(y_m)), dtype=int)
        np.add.at(counts, (i, j), 1)
        for x, y in np.argwhere(counts != 1)[:1]:
            raise InputError(
                f"the grid has {counts[x, y] or 'no'} measurements at x = {round(x_m[x], 6):g} m, "
                f"y = {round(y_m[y], 6):g} m; it needs one at every point"
            )
        grid = np.zeros(counts.shape, dtype=complex)
        grid[i, j] = pressures
        return cls(x_m, y_m, grid, frequency_hz, sound_speed_ms)

    @property
    def step_m(self) -> float:
        return float(max(self.x_m[1] - self.x_m[0], self.y_m[1] - self.y_m[0]))

    @property
    def max_frequency_hz(self) -> float:
        """The limit of two points per wavelength (eq. 4.4.1), above which false lobes appear."""
        return self.sound_speed_ms / (2 * self.step_m)

    @property
    def span_m(self) -> float:
        return hypot(np.ptp(self.x_m), np.ptp(self.y_m))

    @property
    def levels_db(self) -> Floats:
        return decibels(self.pressures / np.abs(self.pressures).max())

    def valid_zenith_deg(self, distance_m: float, source_width_m: float) -> float:
        """The largest zenith angle at which all rays from a centred source cross the plane."""
        require_within("the plane's distance", distance_m, 0.001, 100, "m")
        require_within("the source's width", source_width_m, 0.001, 100, "m")
        side_m = min(np.ptp(self.x_m), np.ptp(self.y_m))
        if side_m <= source_width_m:
            raise InputError(
                f"the plane, {side_m:.3g} m across, does not reach past a source of "
                f"{source_width_m:g} m"
            )
        return degrees(atan((side_m - source_width_m) / (2 * distance_m)))

    def summary(self, valid_zenith_deg: float | None = None) -> dict[str, Any]:
        """The far field's figures, without the side lobes beyond the valid angle."""
        summary, levels_db = beam_summary(self), self.levels_db
        rim_db = float(max(levels_db[[0, -1]].max(), levels_db[:, [0, -1]].max()))
        if rim_db > QUIET_RIM_DB:
            summary["warnings"].append(
                f"The plane's rim is only {abs(rim_db):.0f} dB below its loudest point, so the "
                "outer lobes may be too weak: measure a wider plane."
            )
        if valid_zenith_deg:
            lobes = [at for at in summary["side_lobes"] if at["zenith_deg"] <= valid_zenith_deg]
            summary["side_lobes"] = lobes
            summary["highest_side_lobe_db"] = lobes[0]["level_db"] if lobes else None
            if summary["peak_zenith_deg"] + summary["fwhm_x_deg"] / 2 > valid_zenith_deg:
                summary["warnings"].append("Part of the beam misses the plane: move it closer.")
        return summary | {
            "grid": list(self.pressures.shape),
            "step_m": self.step_m,
            "max_frequency_hz": self.max_frequency_hz,
            "rim_db": rim_db,
            "valid_zenith_deg": valid_zenith_deg,
        }

    @cached_property
    def _tapered(self) -> Phasors:
        """The pressures, tapered: a hard rim would ripple the main lobe and move its peak."""
        x, y = _taper(self.levels_db.max(axis=1)), _taper(self.levels_db.max(axis=0))
        return self.pressures * np.outer(x, y)

    def _sum(self, sines: Floats) -> Phasors:
        x, y = self._phasors(sines[:, 0], self.x_m), self._phasors(sines[:, 1], self.y_m)
        return np.asarray((x @ self._tapered * y).sum(axis=1))

    def _sum_on_grid(self, sines: Floats) -> Phasors:
        return self._phasors(sines, self.x_m) @ self._tapered @ self._phasors(sines, self.y_m).T

    def _envelope(self, sin_zenith: Floats) -> Floats:
        return np.sqrt(1 - sin_zenith**2)

    def _aim(self) -> Floats:
        sines, pressure = self.sky
        return above(sines[list(np.unravel_index(pressure.argmax(), pressure.shape))])


def _taper(levels_db: Floats) -> Floats:
    """A raised cosine at each end."""
    count, loud = len(levels_db), np.flatnonzero(levels_db > SOURCE_DB)
    first, last = np.minimum([loud[0], count - 1 - loud[-1]], int(TAPER_SHARE * count))
    inward = np.arange(1, count + 1)
    rise = np.minimum(inward / (first + 1), inward[::-1] / (last + 1)).clip(max=1)
    return np.asarray(np.sin(np.pi / 2 * rise) ** 2)


def _lines(positions_m: Floats, name: str) -> tuple[Floats, NDArray[np.int64]]:
    """The grid's lines along one axis, and which of them each point is on."""
    ordered = np.sort(positions_m)
    gaps = np.diff(ordered)
    groups = np.split(ordered, np.flatnonzero(gaps > 2 * OFF_GRID * gaps.max(initial=0)) + 1)
    if not 2 <= len(groups) <= MAX_LINES:
        raise InputError(f"a plane needs 2 to {MAX_LINES} values of {name}_m, not {len(groups):,}")
    lines, step = np.linspace(groups[0].mean(), groups[-1].mean(), len(groups), retstep=True)
    which = np.rint((positions_m - lines[0]) / step).astype(np.int64)
    off_grid_m = np.abs(positions_m - lines[0] - which * step)
    if off_grid_m.max() > OFF_GRID * step:
        worst_m = positions_m[off_grid_m.argmax()]
        raise InputError(
            f"the values of {name}_m are not evenly spaced: {worst_m:g} is off "
            f"a grid of {step:.4g} m from {lines[0]:g}"
        )
    return lines, which
