"""Profiles with known statistics."""

import numpy as np

from sodarcal.profiles import Profiles

HEIGHTS_M = np.arange(30.0, 121, 10)
PERIOD = np.timedelta64(600_000, "ms")
DAY = 144


def profiles(speed_ms, direction_deg=270.0, height_m=HEIGHTS_M, start="2024-03-01", **by_period):
    speed_ms = np.asarray(speed_ms, float)
    starts = np.datetime64(start, "ms") + PERIOD * np.arange(len(speed_ms))
    direction_deg = np.reshape(direction_deg, (-1, 1)) + 0 * speed_ms
    return Profiles(
        starts,
        starts + PERIOD,
        np.asarray(height_m, float),
        {"speed_ms": speed_ms, "direction_deg": direction_deg},
        by_period,
        np.zeros(speed_ms.shape, np.uint32),
    )


def power_law(alpha, at_100_ms=10.0, height_m=HEIGHTS_M):
    return np.reshape(at_100_ms, (-1, 1)) * (height_m / 100) ** np.reshape(alpha, (-1, 1))


def red_noise(rng, count, memory):
    """Of unit variance, with a correlation that falls by e in `memory` periods."""
    kernel = np.exp(-np.arange(8 * memory) / memory)
    size = count + len(kernel)
    spectrum = np.fft.rfft(rng.normal(size=size)) * np.fft.rfft(kernel, size)
    return np.fft.irfft(spectrum, size)[:count] / np.linalg.norm(kernel)
