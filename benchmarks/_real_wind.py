"""Days of real wind, and what a station would record of them on a virtual tilting platform."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from benchmarks._argonne import DATA
from sodarcal.analysis import robust
from sodarcal.contract.config import CalibrationConfig
from sodarcal.formats.files import read_profiles
from sodarcal.profiles import Stand, to_datetime
from tests.analysis.virtual import Sodar

RUN_PERIODS = 48
RADIAL_NOISE_MS = 0.05
USABLE_MS = 5.0
TOP_M = 200.0
LEAST_MS = CalibrationConfig.model_fields["min_wind_ms"].default


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive periods, turned so that their mean wind blows along +U."""

    seed: int
    period: np.timedelta64
    height_m: np.ndarray
    wind_ms: np.ndarray
    """Shaped (periods, uvw, heights)."""

    @property
    def true_deg(self):
        return np.random.default_rng(self.seed).uniform(16.5, 19.5)

    def at(self, period, height_m):
        parts = self.wind_ms[period]
        return np.array([np.interp(height_m, self.height_m, p, np.nan, np.nan) for p in parts])


def runs(file, count, topped_up_ms=None):
    """Up to `count` windy runs, evenly spread. A steady wind may top the calm ones up."""
    profiles = read_profiles([DATA / file]).profiles
    period, height_m = np.median(profiles.end - profiles.start), profiles.height_m
    slot = np.round((profiles.start - profiles.start[0]) / period).astype(int)
    day = np.full((slot[-1] + 1, 3, len(height_m)), np.nan)
    day[slot] = np.stack([profiles.gates(f"{part}_ms") for part in "uvw"], axis=1)
    found = []
    for first in range(len(day) - RUN_PERIODS + 1):
        wind_ms = day[first : first + RUN_PERIODS]
        u, v = np.nanmean(wind_ms[:, :2, height_m <= TOP_M], axis=(0, 2))
        speed = np.hypot(u, v)
        wind_ms = np.array([[u, v, 0], [-v, u, 0], [0, 0, speed]]) / speed @ wind_ms
        if topped_up_ms:
            wind_ms[:, 0] += max(0, topped_up_ms - speed) * (height_m / 100) ** 0.2
        if topped_up_ms or speed >= USABLE_MS:
            found.append(Run(first, period, height_m, wind_ms))
    picks = np.linspace(0, len(found) - 1, min(count, len(found)))
    return [found[round(pick)] for pick in picks]


def conduct(run, angles_deg):
    """The conductor's course: (period, angle, whether it is a step) for each period stood still.

    A move loses its period, and a lull parks the platform until a windy period has passed.
    """
    windy = robust.median(np.abs(run.wind_ms[:, 0, run.height_m <= TOP_M])) >= LEAST_MS
    steps = cycle(angles_deg)
    at_deg, step_deg, working = 0, next(steps), True
    for period, is_windy in enumerate(windy):
        wanted_deg = step_deg if working else 0
        if at_deg == wanted_deg:
            yield period, at_deg, working and is_windy
            if working and is_windy:
                step_deg = next(steps)
        at_deg, working = wanted_deg, is_windy


def record(run, course, spoil=None):
    """The profiles of the periods in `course`, and a stand for each."""
    periods, angles_deg, _ = zip(*course, strict=True)
    sodar = Sodar(run.true_deg, noise=RADIAL_NOISE_MS, seed=run.seed, spoil=spoil)
    profiles, _ = sodar.run(lambda held, height_m: run.at(periods[held], height_m), angles_deg)
    start = profiles.start[0] + run.period * np.array(periods)
    held = profiles.select(np.arange(len(profiles)) % 2 == 1)
    return replace(held, start=start, end=start + run.period), [
        Stand(to_datetime(time), to_datetime(time + run.period), angle_deg)
        for time, angle_deg in zip(start, angles_deg, strict=True)
    ]
