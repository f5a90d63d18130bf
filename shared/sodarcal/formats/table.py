"""Reads delimited tables, typed by hand or saved from a spreadsheet: cells, numbers, columns."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.formats.text import MIB, read_text
from sodarcal.formats.times import assumed_utc, day_comes_first, iso, parse_time, time_zone, to_utc

SEPARATORS = ",;\t| "
COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$|#+$)")
"""A comment, but not a spreadsheet's error such as #N/A or ####, whose row holds data."""
NUMBER = re.compile(r"[+-]?(\d{1,15}([.,]\d*)?|[.,]\d+)(e(\+?\d\d?|-\d+))?", re.IGNORECASE)
MISSING = re.compile(r"[-.*?/ ]*|[+-]?(nan|inf)|n/?a|null|none|missing|#.*", re.IGNORECASE)
TAIL = 65_536  # enough characters to hold a table's last two rows
TO_ASCII_NUMBER = str.maketrans("–－＋,，．", "--+...")

MAX_TABLE_BYTES = 64 * MIB
MAX_TITLE_LINES = 100


@dataclass(frozen=True)
class Row:
    """A row's line number, and its cells by column name."""

    line: int
    cells: dict[str, str]


@dataclass(frozen=True)
class Table:
    """Cells as text. A conversion that fails raises `InputError` with the line and the value."""

    source: str
    rows: Sequence[Row]

    def error(self, row: Row, what: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.source}, line {row.line}: {what}")

    def number(self, row: Row, column: str, within: float = math.inf) -> float:
        """A cell's number, whose magnitude must not exceed `within`."""
        value = number_in(row.cells[column])
        if value is None or math.isnan(value):
            raise self._bad_cell(row, column, "is not a number")
        if abs(value) > within:
            raise self.error(row, f"{column} {value:g} is not within ±{within:g}")
        return value

    def spans(
        self, timezone: str | None, note: Callable[[str], None]
    ) -> list[tuple[datetime, datetime]]:
        """Each row's `start` and `end` in UTC. `note` is called if their zone was assumed."""
        zone, ends = time_zone(timezone), ("start", "end")
        day_first = day_comes_first(row.cells[column] for row in self.rows for column in ends)
        spans, zoneless = [], False
        for row in self.rows:
            times = []
            for column in ends:
                try:
                    moment = parse_time(row.cells[column], day_first)
                    times.append(to_utc(moment, zone))
                except ValueError as error:
                    raise self._bad_cell(row, column, str(error)) from None
                zoneless |= moment.tzinfo is None
            start, end = times
            if end <= start:
                raise self.error(row, f"the row ends at {iso(end)}, not after {iso(start)}")
            spans.append((start, end))
        if zoneless and zone is None:
            note(assumed_utc(self.source))
        return spans

    def _bad_cell(self, row: Row, column: str, fault: str) -> InputError:
        cell = row.cells[column]
        return self.error(row, f"{column} {cell[:40]!r} {fault}" if cell else f"{column} is empty")


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line into unstripped cells. An unmatched quote affects only this line."""
    if '"' in line or separator == " ":
        with suppress(csv.Error):
            line = line.strip() if separator == " " else line
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return line.split(separator)


def cells_of(line: str, separator: str) -> list[str]:
    """Split a line into cells, without surrounding spaces and single quotes."""
    return [_stripped(cell) for cell in split_cells(line, separator)]


@lru_cache(maxsize=2**16)
def number_in(cell: str) -> float | None:
    """A cell's number: NaN if it is marked as missing, and None if it holds other text.

    A point or a comma is the decimal mark; neither ever separates thousands.
    """
    text = _stripped(cell).rstrip("°º ").translate(TO_ASCII_NUMBER)
    if NUMBER.fullmatch(text):
        return float(text)
    return math.nan if MISSING.fullmatch(text) else None


def truncation_notes(text: str, separator: str, source: str) -> list[str]:
    """A note if the text ends in a number that is shorter than the one above, and so may be cut."""
    *_, above, last = [[], *(cells_of(line, separator) for line in text[-TAIL:].split("\n")[-2:])]
    if above and last and NUMBER.fullmatch(last[-1]) and len(last[-1]) < len(above[-1]):
        return [f"{source} ends without a line break, perhaps within its last value."]
    return []


def read_table(
    path: str | Path,
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    max_bytes: int = MAX_TABLE_BYTES,
    may_be_empty: bool = False,
) -> Table:
    """Read the named columns of a table, in any order and letter case, with any separator.

    Rows of titles and units, empty rows, `#` comments and other columns are ignored.
    `Angle (deg)` is the column `angle_deg`. `optional` columns are read if the header names them.
    """
    lines = read_text(path, max_bytes=max_bytes).split("\n")
    header, separator, names = _find_header(lines, columns, str(path))
    columns = [*columns, *(column for column in optional if column in names)]
    for column in columns:
        if names.count(column) > 1:
            raise InputError(f"{path}, line {header + 1}: two columns are named {column}")
    rows, body = [], (f"{line}\n" for line in lines[header + 1 :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            line = header + 1 + reader.line_num
            cells = [_stripped(cell) for cell in raw]
            if not any(cells) or COMMENT.match(cells[0]) or _name(cells[0]) == names[0] != "":
                continue
            if any(cells[len(names) :]):
                raise InputError(
                    f"{path}, line {line}: more cells than the header has names; "
                    f"put quotes around any value that holds {separator!r}"
                )
            by_name = dict(zip(names, cells, strict=False))
            rows.append(Row(line, {column: by_name.get(column, "") for column in columns}))
    except csv.Error as error:
        raise InputError(f"{path}, line {header + 1 + reader.line_num}: {error}") from None
    if rows and not re.search(r"\d", "".join(rows[0].cells.values())):
        del rows[0]  # units
    if not (rows or may_be_empty):
        raise InputError(f"{path} has no rows under its header")
    return Table(str(path), rows)


def _find_header(
    lines: Sequence[str], columns: Sequence[str], source: str
) -> tuple[int, str, list[str]]:
    """The index of the line that names all of the columns, its separator, and its names."""
    nearest, absent = 0, list(columns)
    for separator in SEPARATORS:
        for index, line in enumerate(lines[:MAX_TITLE_LINES]):
            names = [_name(cell) for cell in cells_of(line[: csv.field_size_limit()], separator)]
            while names and not names[-1]:
                names.pop()
            missing = [column for column in columns if column not in names]
            if not missing:
                return index, separator, names
            if len(missing) < len(absent):
                nearest, absent = index, missing
    expected = f"expected a header row with {','.join(columns)}"
    if len(absent) < len(columns):
        raise InputError(f"{source}, line {nearest + 1}: no column {absent[0]}; {expected}")
    fault = "names no columns" if any(line.strip() for line in lines) else "is empty"
    raise InputError(f"{source} {fault}; {expected}")


def _stripped(cell: str) -> str:
    return cell.strip().strip("'")


def _name(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell.lower().replace("°", " deg")))
