"""The tilt log: a row for each stand, a time in which the platform stood still."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.formats.table import read_table
from sodarcal.formats.text import MIB
from sodarcal.formats.times import assumed_utc, time_zone
from sodarcal.profiles import Stand

COLUMNS = ("start", "end", "angle_deg")
MAX_LOG_BYTES = 8 * MIB
"""Some 150,000 stands: years of continuous calibration."""
MAX_ANGLE_DEG = 90.0


@dataclass(frozen=True)
class TiltLog:
    stands: list[Stand]
    """In order of time, and never overlapping."""
    notes: Sequence[str] = ()
    """What was assumed."""


def read_tilt_log(path: str | Path, *, timezone: str | None = None) -> list[Stand]:
    """The stands of a tilt log, in order of time."""
    return load_tilt_log(path, timezone=timezone).stands


def load_tilt_log(path: str | Path, *, timezone: str | None = None) -> TiltLog:
    """The stands of a tilt log with what was assumed. Any bad row raises `InputError`."""
    zone = time_zone(timezone)
    table = read_table(path, COLUMNS, max_bytes=MAX_LOG_BYTES)
    if not table.rows:
        raise InputError(f"{path} has no stands: add a row of {','.join(COLUMNS)} for each")
    times, zoneless = table.times("start", "end", zone=zone)
    row_of = {}
    for row, (start, end), angle in zip(table.rows, times, table.numbers("angle_deg"), strict=True):
        if end <= start:
            raise table.error(row, f"the stand ends at {_iso(end)}, not after {_iso(start)}")
        if abs(angle) > MAX_ANGLE_DEG:
            raise table.error(row, f"angle_deg {angle:g} is not within ±{MAX_ANGLE_DEG:g}°")
        row_of[Stand(start, end, angle)] = row
    stands = sorted(row_of, key=lambda stand: stand.start)
    for earlier, later in pairwise(stands):
        if later.start < earlier.end:
            raise table.error(
                row_of[later],
                f"the stand starts at {_iso(later.start)}, before the one on line "
                f"{row_of[earlier].line} ends at {_iso(earlier.end)}",
            )
    return TiltLog(stands, [assumed_utc("the tilt log")] if zoneless and zone is None else [])


def write_tilt_log(stands: Iterable[Stand]) -> str:
    """The text of a tilt log that reads back as exactly these stands."""
    rows = (f"{_iso(stand.start)},{_iso(stand.end)},{float(stand.angle_deg)}" for stand in stands)
    return "\n".join([",".join(COLUMNS), *rows, ""])


def _iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")
