"""Wind with Mann turbulence (J. Mann, J. Fluid Mech. 273, 1994), at any place and time.

Frozen boxes from `mannrs` are joined end to end and carried past the SODAR by the mean wind.
"""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

CELLS, CELL_M = np.array([4096, 24, 20]), np.array([16.0, 12.0, 12.0])
LENGTH_SCALE_M, ANISOTROPY = 50.0, 3.2
SINC_THRESHOLD = 0.5  # with 0 the mean of w varies four times too much; the default is very slow
BOXES = 64
"""Each lasts 2.3 hours at 8 m/s. A campaign draws its own order, offsets and signs."""
CACHE = Path(tempfile.gettempdir()) / f"sodarcal-mann-{BOXES}.npy"
DRIFT_MS = 0.035
"""Rms of a vertical wind that lasts about an hour, which the boxes lack."""
STEP_S = 60.0
"""Of the slowly changing mean wind."""


@cache
def boxes():
    """Shaped (boxes, x, y, z, uvw), with σw = 1. They are made once, and kept in `CACHE`."""
    if not CACHE.exists():
        import mannrs

        size = dict(zip(("Lx", "Ly", "Lz"), CELLS * CELL_M, strict=True))
        size |= dict(zip(("Nx", "Ny", "Nz"), CELLS.tolist(), strict=True))
        model = {"L": LENGTH_SCALE_M, "gamma": ANISOTROPY, "sinc_thres": SINC_THRESHOLD}
        stencil = mannrs.Stencil(**model, **size).build()
        made = np.empty((BOXES, *CELLS, 3), np.float16)
        for seed in range(BOXES):
            field = stencil.turbulence(1.0, seed)
            made[seed] = np.stack([field.U, field.V, field.W], axis=-1) / field.W.std()
        np.save(partial := CACHE.with_suffix(".partial.npy"), made)
        partial.replace(CACHE)
    return np.load(CACHE, mmap_mode="r")


@dataclass(frozen=True)
class Weather:
    speed_ms: float = 8.0
    """At 100 m. It wanders by 12 %, and the direction by `turning_deg`."""
    off_axis_deg: float = 0.0
    """Between the wind and the tilt. Each seed draws the side from which it blows."""
    turning_deg: float = 8.0
    turbulence: float = 0.05
    """σw over the speed."""
    thermals_ms: float = 0.0
    """Rms of a further vertical wind at 100 m, which lasts about five minutes."""


class Air:
    """Coordinates are x along the tilt, y along the hinge and z up, from the antenna."""

    def __init__(self, weather, random, duration_s):
        self._time_s = np.arange(0, duration_s + 2 * STEP_S, STEP_S)

        def wander(sigma, time_s):
            memory, value = np.exp(-STEP_S / time_s), random.normal(size=len(self._time_s))
            for n in range(1, len(value)):
                value[n] = memory * value[n - 1] + np.sqrt(1 - memory**2) * value[n]
            return sigma * value

        log_speed = wander(0.12, 3600)
        self._speed_ms = weather.speed_ms * np.exp(log_speed - log_speed.mean())
        turning_deg = wander(weather.turning_deg, 5400)
        mean_deg = random.choice([0, 180]) + random.choice([-1, 1]) * weather.off_axis_deg
        self._heading = np.radians(mean_deg + turning_deg - turning_deg.mean())
        self._shear = random.uniform(0.1, 0.3) + wander(0.03, 3600)
        self._updraught_ms = wander(weather.thermals_ms, 300) + wander(DRIFT_MS, 3600)
        self._veer_per_m = np.radians(random.uniform(0, 0.06))
        self._slope = random.normal(0, 0.01, 2)
        self._turbulence = weather.turbulence
        self._run_m = np.cumsum(self._speed_ms) * STEP_S + 1000
        needed = int(self._run_m[-1] / CELL_M[0] / CELLS[0]) + 2
        self._box = np.resize(random.permutation(BOXES), needed)
        self._shift = random.integers(CELLS[0], size=needed)
        self._sign = random.choice([-1, 1], needed)

    def wind_ms(self, time_s, place_m):
        """At places shaped (times, gates, xyz), in the same shape."""
        speed, heading, shear, updraught, run_m = (
            np.interp(time_s, self._time_s, series)[:, None]
            for series in (
                self._speed_ms,
                self._heading,
                self._shear,
                self._updraught_ms,
                self._run_m,
            )
        )
        x, y, z = np.moveaxis(place_m, -1, 0)
        cos, sin = np.cos(heading), np.sin(heading)
        stretch, i = np.divmod(((run_m - x * cos - y * sin) / CELL_M[0]).astype(int), CELLS[0])
        j = np.clip((y * cos - x * sin) / CELL_M[1] + CELLS[1] / 2, 0, CELLS[1] - 1).astype(int)
        k = np.clip(z / CELL_M[2], 0, CELLS[2] - 1).astype(int)
        gust = boxes()[self._box[stretch], -(i + self._shift[stretch]) % CELLS[0], j, k]
        gust = gust * (self._sign[stretch] * self._turbulence * speed)[..., None]

        height = np.maximum(z, 1) / 100
        along = speed * height**shear + gust[..., 0]
        heading = heading - self._veer_per_m * (z - 100)
        u = along * np.cos(heading) - gust[..., 1] * np.sin(heading)
        v = along * np.sin(heading) + gust[..., 1] * np.cos(heading)
        w = gust[..., 2] + updraught * np.cbrt(height) + self._slope[0] * u + self._slope[1] * v
        return np.stack([u, v, w], axis=-1)
