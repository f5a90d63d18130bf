"""Reads and writes the tilt log: a row for each stand, a time when the platform stood still."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path

from sodarcal.formats.table import read_table
from sodarcal.formats.text import MIB
from sodarcal.formats.times import iso
from sodarcal.profiles import Stand

COLUMNS = ("start", "end", "angle_deg")
MAX_LOG_BYTES = 8 * MIB
"""Some 150,000 stands: years of continuous calibration."""
MAX_ANGLE_DEG = 90.0


def read_tilt_log(
    path: str | Path, *, timezone: str | None = None, note: Callable[[str], None] = lambda _: None
) -> list[Stand]:
    """Read the stands, sorted by time. A bad row is an error; `note` gets any assumption made."""
    table = read_table(path, COLUMNS, max_bytes=MAX_LOG_BYTES)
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
    return "\n".join([",".join(COLUMNS), *rows, ""])
