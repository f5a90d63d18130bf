"""Healthy wind that wanders, into which tests plant faults."""

from dataclasses import replace

import numpy as np

from sodarcal.profiles import Profiles, to_datetime

HEIGHT_M = np.arange(30.0, 151, 10)
PERIOD = np.timedelta64(600_000, "ms")


def healthy(periods=72, *, first="2026-03-14", seed=0, height_m=HEIGHT_M, **by_period):
    random = np.random.default_rng(seed)
    shape = (periods, len(height_m))
    start = np.datetime64(first, "ms") + PERIOD * np.arange(periods)
    swing = np.sin(np.arange(periods) / 9)[:, None]
    gusts = np.exp(random.normal(0, 0.08, (periods, 1)))
    by_gate = {
        "speed_ms": (9 + 2 * swing) * gusts * (height_m / 100) ** 0.2
        + random.normal(0, 0.2, shape),
        "direction_deg": (350 + 30 * swing + random.normal(0, 2, shape)) % 360,
        "w_ms": random.normal(0, 0.2, shape),
    }
    return Profiles(
        start,
        start + PERIOD,
        height_m,
        {name: values.round(2) for name, values in by_gate.items()},
        {name: np.full(periods, value, float) for name, value in by_period.items()},
        np.zeros(shape, np.uint32),
    )


def with_quantities(profiles, **values):
    more = {name: np.full(profiles.flags.shape, value, float) for name, value in values.items()}
    return replace(profiles, by_gate={**profiles.by_gate, **more})


def span(profiles, first, last):
    return to_datetime(profiles.start[first]), to_datetime(profiles.end[last])


def gates(profiles, flag):
    return {tuple(at) for at in np.argwhere(profiles.flags & flag.value).tolist()}


def periods(profiles, flag):
    return sorted({period for period, _ in gates(profiles, flag)})
