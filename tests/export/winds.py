from dataclasses import replace

import numpy as np

from sodarcal.profiles import Flag, Profiles

FIRST = np.datetime64("2026-05-17T08:00", "ms")


def winds(speed_ms, *, heights=(40,), period_s=600, flags=0, by_period=None, **by_gate):
    """Lists are by period, and the same at every height."""
    shape = (len(speed_ms), len(heights))

    def gates(values, dtype=float):
        values = np.array(values, dtype)
        return np.broadcast_to(values[:, None] if values.ndim == 1 else values, shape).copy()

    length = (np.broadcast_to(period_s, shape[0]) * 1000).astype("timedelta64[ms]")
    end = FIRST + np.cumsum(length)
    by_gate = {"speed_ms": speed_ms, "direction_deg": 270} | by_gate
    return Profiles(
        start=end - length,
        end=end,
        height_m=np.array(heights, float),
        by_gate={name: gates(values) for name, values in by_gate.items()},
        by_period={name: np.array(values, float) for name, values in (by_period or {}).items()},
        flags=gates(flags, np.uint32),
        instrument="Tromsø 1",
    )


def random_winds(seed):
    """Corrected winds with gaps and flags, in periods of two lengths."""
    random, shape = np.random.default_rng(seed), (30, 4)

    def values(low, high):
        return np.where(
            random.random(shape) < 0.1, np.nan, random.uniform(low, high, shape).round(2)
        )

    names = ("speed_ms", "reported_speed_ms", "speed_uncertainty_ms", "sigma_w_ms", "w_ms")
    profiles = winds(
        **{name: values(0, 9) for name in names},
        direction_deg=values(0, 359),
        heights=(12.5, 40, 100, 1000),
        period_s=random.choice([600, 900], shape[0]),
        flags=random.choice([0, 0, *Flag, Flag.RAIN | Flag.FILLED], shape),
        by_period={"temperature_c": values(-9, 9)[:, 0], "site_factor": [1.02] * shape[0]},
    )
    name = ("Tromsø 1", '=A, "B" 40m')[seed % 2]
    return replace(profiles, instrument=name, certificates=("C-17", "A-2"))


def assert_same(found, expected):
    """`found` holds all of `expected`, and perhaps quantities computed from it."""
    for name in ("start", "end", "height_m", "flags", "instrument", "beams", "certificates"):
        np.testing.assert_equal(getattr(found, name), getattr(expected, name), name)
    for name in ("by_gate", "by_period"):
        for quantity, values in getattr(expected, name).items():
            np.testing.assert_equal(getattr(found, name)[quantity], values, quantity)
