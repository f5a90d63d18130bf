"""Converts the rows of ASC records to `Profiles`, many records at a time."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from sodarcal.formats.asc.header import AscHeader
from sodarcal.formats.quantities import check_rows
from sodarcal.formats.reader import Problem, RecordError
from sodarcal.formats.records import BAD_HEIGHTS, MAX_HEIGHT_M, Lines, lines_of
from sodarcal.profiles import Flag, Floats, Profiles

QUANTITIES = {
    "SPD": "speed_ms",
    "DIR": "direction_deg",
    "GSPD": "gust_speed_ms",
    "GDIR": "gust_direction_deg",
    "SDW5": "sigma_w5_ms",
    "SDW10": "sigma_w10_ms",
} | {
    column.format(axis.upper()): name.format(axis)
    for axis in "uvw"
    for column, name in {
        "{}": "{}_ms",
        "SD{}": "sigma_{}_ms",
        "N{}": "samples_{}",
        "I{}": "intensity_{}_mv",
        "SNR{}": "snr_{}",
    }.items()
}
"""Other columns are named `asc_<name>`."""
MISSING_BY_UNIT = {"ms": 99.99, "deg": 9999.0}
BATCH_RECORDS = 80
"""Large enough to spread numpy's cost per call, and small enough to redo singly after a bad row."""

SPACE, NEWLINE, MINUS, POINT, ZERO = b" \n-.0"
MAX_DIGITS = 9
"""What a 32-bit integer holds."""


class AscRecord(NamedTuple):
    """One wind table. Its rows stay in the file's `text` until converted, to halve the memory."""

    line: int
    header: AscHeader
    header_lines: int
    columns: tuple[str, ...]
    text: str
    rows_at: slice
    row_count: int
    stray: Lines

    @property
    def rows(self) -> str:
        return self.text[self.rows_at]

    @property
    def miscounted(self) -> bool:
        return self.row_count != self.header.heights


def to_profiles(records: Sequence[AscRecord], source: str) -> tuple[list[Profiles], list[Problem]]:
    """Profiles for the records of each layout, and a problem for each bad record."""
    parts: list[Profiles] = []
    problems: list[Problem] = []
    layouts = defaultdict(list)  # not runs, since a SODAR with two modes alternates between them
    for record in records:
        layouts[record.header.station, record.columns, record.row_count].append(record)
    for alike in layouts.values():
        table = _numbers(alike)
        height_m = table[:, :, 0]
        steps = np.diff(height_m)
        good = np.asarray(
            np.isfinite(table).all(axis=(1, 2))
            & ((steps < 0).all(axis=1) | (steps > 0).all(axis=1))
            & ((height_m >= 0) & (height_m <= MAX_HEIGHT_M)).all(axis=1)
        )
        problems += [_diagnose(alike[index], source) for index in np.flatnonzero(~good)]
        changes = (height_m[1:] != height_m[:-1]).any(axis=1) | ~good[1:] | ~good[:-1]
        edges = [0, *(np.flatnonzero(changes) + 1), len(alike)]
        runs = map(slice, edges, edges[1:])
        parts += [_profiles(alike[run], table[run]) for run in runs if good[run.start]]
    return parts, problems


def _numbers(records: Sequence[AscRecord]) -> Floats:
    """Shaped (records, rows, columns). A record with a bad row is all NaN."""
    # Each column is contiguous in memory, since all later work is on one quantity at a time.
    shape = len(records[0].columns), len(records), records[0].row_count
    table = np.moveaxis(np.empty(shape), 0, 2)

    def convert(first: int, stop: int) -> None:
        try:
            rows = parse_rows("".join(record.rows for record in records[first:stop]))
            table[first:stop] = rows.reshape(table[first:stop].shape)
        except ValueError:
            table[first:stop] = np.nan
            if stop - first > 1:
                for index in range(first, stop):
                    convert(index, index + 1)

    for first in range(0, len(records), BATCH_RECORDS):
        convert(first, min(first + BATCH_RECORDS, len(records)))
    return table


def _diagnose(record: AscRecord, source: str) -> Problem:
    """Find the fault, cell by cell, in a record that the bulk conversion rejected."""
    try:
        check_rows(lines_of(record.rows, record.header_lines), record.columns)
    except RecordError as error:
        return Problem(source, record.line + error.rel_line, str(error))
    return Problem(source, record.line + record.header_lines, BAD_HEIGHTS)


def _by_period(headers: Sequence[AscHeader]) -> dict[str, Floats]:
    """Filled a run at a time, since labels and settings seldom change."""
    by_period: dict[str, Floats] = defaultdict(lambda: np.full(len(headers), np.nan))
    first = 0
    for (names, settings), run in groupby(headers, lambda each: (each.names, each.settings)):
        rows = np.array([header.values for header in run])
        for name, values in [*zip(names, rows.T, strict=True), *settings]:
            by_period[name][first : first + len(rows)] = values
        first += len(rows)
    return dict(by_period)


def _profiles(records: Sequence[AscRecord], table: Floats) -> Profiles:
    upward = np.s_[:, :: -1 if table[0, 0, 0] > table[0, -1, 0] else 1]
    by_gate = {}
    for index, column in enumerate(records[0].columns[1:], 1):
        name = QUANTITIES.get(column, f"asc_{column.lower()}")
        values = table[:, :, index]
        if missing := MISSING_BY_UNIT.get(name.rpartition("_")[2]):
            np.putmask(values, np.abs(values) == missing, np.nan)
        by_gate[name] = values[upward]

    by_period = _by_period([record.header for record in records])
    flags = np.zeros(table.shape[:2], np.uint32)
    if "antenna_fault" in by_period:
        flags[by_period["antenna_fault"] == 1] = Flag.INSTRUMENT_FAULT
    return Profiles(
        start=np.array([1000 * int(one.header.start) for one in records], "datetime64[ms]"),
        end=np.array([1000 * int(one.header.end) for one in records], "datetime64[ms]"),
        height_m=np.sort(table[0, :, 0]),
        by_gate=by_gate,
        by_period=by_period,
        flags=flags,
        instrument=records[0].header.station,
    )


def parse_rows(text: str) -> Floats:
    """Convert lines of space-separated numbers to (rows, columns), or raise `ValueError`."""
    aligned = _aligned_rows(text)
    return np.loadtxt(text.split("\n"), comments=None, ndmin=2) if aligned is None else aligned


def _aligned_rows(text: str) -> Floats | None:
    """Convert several times faster than `loadtxt`; None unless every line has the first's layout.

    Instruments align their numbers, so a character position has the same place value in every
    line, and can be converted for all lines at once.
    """
    width = text.find("\n") + 1
    if width < 2 or len(text) % width or not text.isascii():
        return None
    flat = np.frombuffer(text.encode("ascii"), np.uint8)
    chars = flat.reshape(-1, width).T.copy()  # a row for each character position
    digits = chars - ZERO
    digit, minus, blank = digits < 10, chars == MINUS, chars == SPACE
    point, blank[-1] = chars[:, 0] == POINT, chars[-1] == NEWLINE
    last = blank[1:] > blank[:-1]
    known = digit | minus | blank
    known[point] = chars[point] == POINT
    ends = np.flatnonzero(last[:, 0]) + 1
    if not (
        known.all()
        and blank[-1].all()
        and (last == last[:, :1]).all()
        and digit[ends - 1].all()
        and (minus[1:] <= blank[:-1]).all()
    ):
        return None

    digits *= digit.view(np.uint8)
    columns = np.empty((len(ends), chars.shape[1]))
    has_digits, has_minus = digits.max(axis=1) > 0, minus.max(axis=1)
    for column, (first, stop) in zip(columns, pairwise([0, *ends.tolist()]), strict=True):
        if stop - first > MAX_DIGITS or text.count(".", first, stop) > 1:
            return None
        whole, decimals = np.zeros(len(column), np.int32), len(text[first:stop].partition(".")[2])
        for position in range(first + has_digits[first:stop].argmax(), stop):
            if not point[position]:
                whole *= 10
                whole += digits[position]
        if has_minus[first:stop].any():
            whole *= 1 - 2 * minus[first:stop].any(axis=0).view(np.int8)
        np.divide(whole, 10.0**decimals, out=column)
    return columns.T if len(columns) else None
