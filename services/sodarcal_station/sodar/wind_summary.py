"""What the platform's safety and the calibration need to know of a period's wind."""

import math
from statistics import median

from sodarcal.contract.records import ProfileRecord
from sodarcal.profiles import Flag

LOWEST_GATES = 3
"""The wind that pushes on a tilted SODAR is that near the ground."""


def low_wind_ms(record: ProfileRecord) -> float | None:
    speeds = _lengths(record, "speed_ms")[:LOWEST_GATES]
    return median(speeds) if speeds else None


def along_tilt_ms(record: ProfileRecord, toward: str) -> float | None:
    speeds = _lengths(record, f"{toward[-1]}_ms")
    return median(speeds) if speeds else None


def _lengths(record: ProfileRecord, horizontal: str) -> list[float]:
    """Tilting turns horizontal wind into W but keeps the vector's length, whatever the angle."""
    values = record.by_gate.get(horizontal, [])
    vertical = record.by_gate.get("w_ms", [None] * len(values))
    return [
        math.hypot(value, w or 0.0)
        for value, w, flags in zip(values, vertical, record.flags, strict=False)
        if value is not None and Flag.MAKER_ERROR.text not in flags
    ]
