import numpy as np

from sodarcal.profiles import Profiles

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
