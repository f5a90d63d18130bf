"""Reads a rain gauge's log: a row of start, end and rain_mm for each period."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from sodarcal.formats.table import read_table


def read_rain_log(
    path: str | Path, *, timezone: str | None = None, note: Callable[[str], None] = lambda _: None
) -> list[tuple[datetime, datetime]]:
    """The periods in which it rained. `note` is called with any assumption made."""
    table = read_table(path, ("start", "end", "rain_mm"), may_be_empty=True)
    wet = []
    for row, span in zip(table.rows, table.spans(timezone, note), strict=True):
        if (rain_mm := table.number(row, "rain_mm")) < 0:
            raise table.error(row, f"rain_mm {rain_mm:g} is negative")
        if rain_mm:
            wet.append(span)
    return wet
