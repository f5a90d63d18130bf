"""A rain gauge's log: a row of start, end and rain_mm for each of its periods."""

from datetime import datetime
from pathlib import Path

from sodarcal.formats.table import read_table
from sodarcal.formats.times import time_zone


def read_rain_log(
    path: str | Path, *, timezone: str | None = None
) -> list[tuple[datetime, datetime]]:
    """The spans in which it rained."""
    table = read_table(path, ("start", "end", "rain_mm"))
    times, _ = table.times("start", "end", zone=time_zone(timezone))
    wet = []
    for row, (start, end), rain_mm in zip(table.rows, times, table.numbers("rain_mm"), strict=True):
        if end <= start or rain_mm < 0:
            raise table.error(row, "a row needs an end after its start, and no negative rain")
        if rain_mm:
            wet.append((start, end))
    return wet
