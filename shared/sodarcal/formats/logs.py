"""Reads and writes the logs that a calibration uses: tilt log, rain log and a beam scan's table.

A tilt log has a row for each stand, a time when the platform stood still. A rain log has a row
for each period of its gauge, and a scan's table has one for each pulse.
"""

from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.formats.table import read_table
from sodarcal.formats.text import MIB
from sodarcal.formats.times import iso
from sodarcal.profiles import Stand
from sodarcal.pulses import BEAMS, Pulses

TILT_COLUMNS = ("start", "end", "angle_deg")
SCAN_COLUMNS = ("angle_deg", "beam", "level_db")
MAX_LOG_BYTES = 8 * MIB
"""Some 150,000 stands, which are years of calibration, or 400,000 pulses, days of scanning."""
MAX_ANGLE_DEG = 90.0
MARKER = "marker"
"""The quiet beam that only serves to identify the others. Its rows are ignored."""


def read_tilt_log(
    path: str | Path, *, timezone: str | None = None, note: Callable[[str], None] = lambda _: None
) -> list[Stand]:
    """Read the stands, sorted by time. A bad row is an error; `note` gets any assumption made."""
    table = read_table(path, TILT_COLUMNS, max_bytes=MAX_LOG_BYTES)
    row_of = {
        Stand(*span, table.number(row, "angle_deg", MAX_ANGLE_DEG)): row
        for row, span in zip(table.rows, table.spans(timezone, note), strict=True)
    }
    stands = sorted(row_of, key=lambda stand: stand.start)
    for earlier, later in pairwise(stands):
        if later.start < earlier.end:
            raise table.error(
                row_of[later],
                f"the stand starts at {iso(later.start)}, before the one on line "
                f"{row_of[earlier].line} ends at {iso(earlier.end)}",
            )
    return stands


def write_tilt_log(stands: Iterable[Stand]) -> str:
    """The text of a tilt log that reads back as exactly these stands."""
    rows = (f"{iso(stand.start)},{iso(stand.end)},{float(stand.angle_deg)}" for stand in stands)
    return "\n".join([",".join(TILT_COLUMNS), *rows, ""])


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


def read_scan(path: str | Path) -> Pulses:
    """The pulses of a scan, in the file's order. Any bad row raises `InputError`."""
    table = read_table(path, SCAN_COLUMNS, max_bytes=MAX_LOG_BYTES)
    pulses = []
    for row in table.rows:
        angle, level = table.number(row, "angle_deg", MAX_ANGLE_DEG), table.number(row, "level_db")
        beam = row.cells["beam"].lower()
        if beam not in (*BEAMS, MARKER):
            raise table.error(row, f"beam {row.cells['beam'][:40]!r} is not tilted or vertical")
        if beam != MARKER:
            pulses.append((angle, beam, level))
    if not pulses:
        raise InputError(f"{path} has no pulses: add a row of {','.join(SCAN_COLUMNS)} for each")
    return Pulses(*zip(*pulses, strict=True))


def write_scan(pulses: Pulses) -> str:
    """The text of a table that reads back as exactly these pulses."""
    cells = zip(pulses.angle_deg, pulses.beam, pulses.level_db, strict=True)
    rows = (f"{float(angle)},{beam},{float(level)}" for angle, beam, level in cells)
    return "\n".join([",".join(SCAN_COLUMNS), *rows, ""])
