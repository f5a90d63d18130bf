"""Reads and writes the logs that a calibration uses: tilt log, rain log and a beam scan's table.

A tilt log has a row for each stand, a time when the platform stood still, or for each angle
reached. A rain log has a row for each period of its gauge, and a scan's table one for each pulse.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.formats.log_table import (
    PLANNED,
    Note,
    RowTimes,
    is_blank,
    read_log,
    require_degrees,
    span,
)
from sodarcal.formats.table import Table, column_name, read_table
from sodarcal.formats.text import MIB
from sodarcal.formats.times import iso
from sodarcal.profiles import Stand
from sodarcal.pulses import BEAMS, MARKER, Pulses

TILT_COLUMNS = ("start", "end", "angle_deg")
RAIN_COLUMNS = ("start", "end", "rain_mm")
SCAN_COLUMNS = ("angle_deg", "beam", "level_db")
TONE, TONE_RANGE_HZ = "frequency_hz", (100, 20_000)
MAX_LOG_BYTES = 8 * MIB
"""Some 150,000 stands, which are years of calibration, or 400,000 pulses, days of scanning."""
MAX_ANGLE_DEG = 90.0
MOVE = timedelta(minutes=1)
"""The time allowed for a move, in a log that says only when each angle was reached."""


def read_tilt_log(
    path: str | Path, *, timezone: str | None = None, note: Callable[[str], None] = lambda _: None
) -> list[Stand]:
    """Read the stands, sorted by time. A bad row is an error; `note` gets any assumption made."""
    forms = TILT_COLUMNS, ("time", "angle_deg")
    table, times = read_log(path, forms, timezone, note, max_bytes=MAX_LOG_BYTES)
    require_degrees(table)
    by_changes, row_of, unfilled = "time" in table.headings, {}, []
    if by_changes:
        times = _until_next_move(table, times, note)
    for row, (start, end) in zip(table.rows, times, strict=False):
        if is_blank(row.cells["angle_deg"]) and (PLANNED in row.cells or not (start or end)):
            unfilled.append(row.line)
            continue
        angle_deg = table.number(row, "angle_deg", MAX_ANGLE_DEG)
        if not by_changes or (start and end and start < end):
            row_of[Stand(*span(table, row, start, end), angle_deg)] = row
    if not row_of:
        need = f"two rows more than {MOVE.seconds} s apart" if by_changes else "a measured angle"
        raise InputError(f"{path} has no stand, which needs {need}")
    if unfilled:
        note(f"{path}: rows with no angle were left out: {len(unfilled)}, from line {unfilled[0]}.")
    stands = sorted(row_of, key=lambda stand: stand.start)
    for earlier, later in pairwise(stands):
        if later.start < earlier.end:
            raise table.error(
                row_of[later],
                f"the stand starts at {iso(later.start)}, before the one on line "
                f"{row_of[earlier].line} ends at {iso(earlier.end)}",
            )
    return stands


def _until_next_move(table: Table, times: list[RowTimes], note: Note) -> list[RowTimes]:
    """Each row's start and end, in a log of the times at which angles were reached.

    The last row only ends the log. A stand has no end if the row below it has no time.
    """
    spans: list[RowTimes] = []
    previous = None
    for row, (reached,) in zip(table.rows, times, strict=True):
        if not reached and not is_blank(row.cells["angle_deg"]):
            raise table.bad_cell(row, "time", "is not a time")
        if reached and previous and reached <= previous:
            raise table.bad_cell(row, "time", "is not after the time above it")
        previous = reached or previous
    for (row, (start,)), (below, (end,)) in pairwise(zip(table.rows, times, strict=True)):
        has_moved = below.cells["angle_deg"] != row.cells["angle_deg"]
        spans.append([start, end - MOVE if end and has_moved else end])
    note(
        f"{table.source} says when each angle was reached, but not when it was left. Each move was "
        f"taken to begin {MOVE.seconds} s before the next row, and the last row to end the log. "
        "Slower moves can bias the beam angle: log a start and an end for those."
    )
    return spans


def write_tilt_log(stands: Iterable[Stand]) -> str:
    """The text of a tilt log that reads back as exactly these stands."""
    rows = (f"{iso(stand.start)},{iso(stand.end)},{float(stand.angle_deg)}" for stand in stands)
    return "\n".join([",".join(TILT_COLUMNS), *rows, ""])


def read_rain_log(
    path: str | Path, *, timezone: str | None = None, note: Callable[[str], None] = lambda _: None
) -> list[tuple[datetime, datetime]]:
    """The periods in which it rained. `note` is called with any assumption made."""
    table, times = read_log(path, [RAIN_COLUMNS], timezone, note, may_be_empty=True)
    wet = []
    for row, (start, end) in zip(table.rows, times, strict=True):
        if not (start or end) and is_blank(row.cells["rain_mm"]):
            continue
        period = span(table, row, start, end)
        if (rain_mm := table.number(row, "rain_mm")) < 0:
            raise table.error(row, f"rain_mm {rain_mm:g} is negative")
        if rain_mm:
            wet.append(period)
    return wet


def read_scan(path: str | Path) -> Pulses:
    """The pulses of a scan, in the file's order. Any bad row raises `InputError`."""
    table = read_table(
        path, SCAN_COLUMNS, optional=[TONE], name_columns=_scan_columns, max_bytes=MAX_LOG_BYTES
    )
    pulses, has_tones = [], any(row.cells.get(TONE) for row in table.rows)
    for row in table.rows:
        angle, level = table.number(row, "angle_deg", MAX_ANGLE_DEG), table.number(row, "level_db")
        beam = row.cells["beam"].lower()
        if beam not in (*BEAMS, MARKER):
            raise table.error(row, f"beam {row.cells['beam'][:40]!r} is not tilted or vertical")
        tone_hz = [table.number(row, TONE)] if has_tones else []
        if tone_hz and not TONE_RANGE_HZ[0] <= tone_hz[0] <= TONE_RANGE_HZ[1]:
            raise table.bad_cell(row, TONE, "is not from {} to {} Hz".format(*TONE_RANGE_HZ))
        pulses.append((angle, beam, level, *tone_hz))
    if all(pulse[1] == MARKER for pulse in pulses):
        raise InputError(f"{path} has no pulses: add a row of {','.join(SCAN_COLUMNS)} for each")
    return Pulses(*zip(*pulses, strict=True))


def _scan_columns(headings: Sequence[str]) -> list[str]:
    """Any spelling of the frequency counts, since to ignore that column would mix the tones."""
    names = map(column_name, headings)
    return [
        TONE if name.startswith("freq") or name in ("f_hz", "tone_hz") else name for name in names
    ]


def write_scan(pulses: Pulses) -> str:
    """The text of a table that reads back as exactly these pulses."""
    cells = zip(pulses.angle_deg, pulses.beam, pulses.level_db, strict=True)
    rows = (f"{float(angle)},{beam},{float(level)}" for angle, beam, level in cells)
    lines = [",".join(SCAN_COLUMNS), *rows]
    if len(pulses.frequency_hz):
        tones = [TONE, *map(float, pulses.frequency_hz)]
        lines = [f"{line},{tone}" for line, tone in zip(lines, tones, strict=True)]
    return "\n".join([*lines, ""])
