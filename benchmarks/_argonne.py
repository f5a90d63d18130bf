"""A day of real wind: the Scintec MFAS file of ARM-DOE/arm-test-data, from Argonne."""

import os
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("SODARCAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
FILE = DATA / "scintec" / "sodar.20230404.mnd"
MISSING = 99.99
USABLE_MS = 5.0


def read():
    """Heights, and the wind shaped (periods, uvw, heights)."""
    lines = FILE.read_text().split("beginning of data block")[1].splitlines()
    names = next(line for line in lines if " speed " in line).split()[1:]
    table = np.array([row for row in map(str.split, lines) if len(row) == len(names)], float)
    height_m = np.unique(table[:, 0])
    wind = table[:, [names.index(name) for name in "UVW"]].reshape(-1, len(height_m), 3)
    return height_m, np.where(wind == MISSING, np.nan, wind).swapaxes(1, 2)


def windows(height_m, wind_ms, held):
    """Every windy run of `held` periods, each after one of movement, turned to blow along +U."""
    for first in range(len(wind_ms) - 2 * held + 1):
        run = wind_ms[first + 1 : first + 2 * held : 2]
        u, v = np.nanmean(run[:, :2, height_m <= 200], axis=(0, 2))
        speed = np.hypot(u, v)
        if speed >= USABLE_MS:
            turned = np.array([[u, v, 0], [-v, u, 0], [0, 0, speed]]) / speed @ run
            yield lambda period, height, turned=turned: np.array(
                [np.interp(height, height_m, part, np.nan, np.nan) for part in turned[period]]
            )
