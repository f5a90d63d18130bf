"""A SODAR and a mast in the same made-up wind, with a known line between them."""

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.comparison import Reference
from sodarcal.profiles import Profiles
from sodarcal.series import Series

FIRST = np.datetime64("2026-05-17T00:00", "ms")
MINUTE = np.timedelta64(60_000, "ms")
HEIGHTS_M = np.arange(40.0, 121, 20)
HEIGHT_M, SHEAR, SLOPE, OFFSET_MS, TURN_DEG = 73.0, 0.2, 1.04, -0.25, 6.0


@dataclass(frozen=True)
class Site:
    seed: int = 0
    days: float = 7
    sodar_min: int = 10
    mast_min: int = 10
    ahead_min: int = 0
    noise_ms: float = 0.3
    jitter_s: float = 0
    gaps: float = 0

    def measure(self) -> tuple[Profiles, Reference]:
        """The mast's logger begins its periods by its own clock, as a real one does."""
        rng, minutes, margin = np.random.default_rng(self.seed), round(self.days * 1440), 1500
        total = minutes + 2 * margin
        wind = np.hypot(7 + 3 * _red(rng, total, 360), 2 * _red(rng, total, 360))
        wind += 0.4 * _red(rng, total, 3) + 1 + np.sin(np.arange(total) * 2 * np.pi / 1440)
        bearing = 300 + 70 * _red(rng, total, 600)

        def logged(period, ahead):
            span = slice(margin - ahead, margin - ahead + minutes)
            speed, direction = (v[span].reshape(-1, period).mean(axis=1) for v in (wind, bearing))
            start = FIRST + period * MINUTE * np.arange(len(speed))
            noise = rng.normal(0, self.noise_ms * np.sqrt(10 / period), len(speed))
            return start, speed, noise, direction

        start, speed, noise, direction = logged(self.sodar_min, 0)
        gates = np.outer(SLOPE * speed + OFFSET_MS + noise, (HEIGHTS_M / HEIGHT_M) ** SHEAR)
        turned = direction[:, None] + TURN_DEG + rng.normal(0, 3, gates.shape)
        by_gate = {"speed_ms": np.abs(gates), "direction_deg": turned % 360}
        flags = np.zeros(gates.shape, np.uint32)
        sodar = Profiles(start, start + self.sodar_min * MINUTE, HEIGHTS_M, by_gate, {}, flags)

        start, speed, noise, direction = logged(self.mast_min, self.ahead_min)
        start += (1000 * self.jitter_s * rng.uniform(-1, 1, len(start))).astype("timedelta64[ms]")
        kept = rng.random(len(start)) >= self.gaps
        columns = {"cup": np.abs(speed + noise)[kept], "vane": direction[kept] % 360}
        mast = Series(start[kept], start[kept] + self.mast_min * MINUTE, columns)
        return sodar, Reference(mast, "cup", "vane")


def _red(rng, count, memory):
    """Noise of unit variance that forgets itself in `memory` steps."""
    kernel = np.exp(-np.arange(5 * memory) / memory)
    white = rng.normal(size=count + len(kernel) - 1)
    return np.convolve(white, kernel / np.linalg.norm(kernel), "valid")
