"""Tables that people type or save from a spreadsheet, read by the names of their columns."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.formats.text import MIB, read_text
from sodarcal.formats.times import day_comes_first, parse_time, to_utc

MAX_TABLE_BYTES = 64 * MIB
MAX_TITLE_LINES = 100
SEPARATORS = ",;\t| "
COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$|#+$)")
"""But not a spreadsheet's error, such as #N/A or ####: that row holds data."""
NUMBER = re.compile(r"[+-]?(\d{1,15}([.,]\d*)?|[.,]\d+)(e(\+?\d\d?|-\d+))?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]


@dataclass(frozen=True)
class Table:
    """Cells as text. A conversion that fails raises `InputError` with the line and the value."""

    source: str
    rows: Sequence[Row]

    def error(self, row: Row, what: str) -> InputError:
        return InputError(f"{self.source}, line {row.line}: {what}")

    def numbers(self, column: str) -> list[float]:
        """A point or a comma is the decimal mark; neither ever separates thousands."""
        numbers = []
        for row in self.rows:
            value = row.cells[column].replace("–", "-").rstrip("°º ")
            if not NUMBER.fullmatch(value):
                raise self._bad_cell(row, column, "is not a number")
            numbers.append(float(value.replace(",", ".")))
        return numbers

    def times(self, *columns: str, zone: tzinfo | None) -> tuple[list[list[datetime]], bool]:
        """Each row's times in UTC, and whether any of them left its zone to `zone`."""
        day_first = day_comes_first(row.cells[column] for row in self.rows for column in columns)
        times: list[list[datetime]] = []
        zoneless = False
        for row in self.rows:
            times.append([])
            for column in columns:
                try:
                    moment = parse_time(row.cells[column], day_first)
                    times[-1].append(to_utc(moment, zone))
                except ValueError as error:
                    raise self._bad_cell(row, column, str(error)) from None
                zoneless |= moment.tzinfo is None
        return times, zoneless

    def _bad_cell(self, row: Row, column: str, fault: str) -> InputError:
        value = row.cells[column]
        return self.error(
            row, f"{column} {value[:40]!r} {fault}" if value else f"{column} is empty"
        )


def read_table(
    path: str | Path,
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    max_bytes: int = MAX_TABLE_BYTES,
) -> Table:
    """The named columns of a table, in whatever order, letter case and separator it has them.

    Rows of titles and units, empty rows, `#` comments and other columns are passed over.
    `Angle (deg)` is the column `angle_deg`. The rows have those of `optional` that the header has.
    """
    lines = read_text(path, max_bytes=max_bytes).split("\n")
    header, separator, names = _find_header(lines, columns, str(path))
    columns = [*columns, *(column for column in optional if column in names)]
    for column in columns:
        if names.count(column) > 1:
            raise InputError(f"{path}, line {header + 1}: two columns are named {column}")
    rows = []
    reader = csv.reader(
        (f"{line}\n" for line in lines[header + 1 :]), delimiter=separator, skipinitialspace=True
    )
    try:
        for raw in reader:
            line = header + 1 + reader.line_num
            cells = [cell.strip().strip("'") for cell in raw]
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
    return Table(str(path), rows)


def _find_header(
    lines: Sequence[str], columns: Sequence[str], source: str
) -> tuple[int, str, list[str]]:
    """The index of the line that names all of the columns, its separator, and its names."""
    nearest, lacking = 0, list(columns)
    for separator in SEPARATORS:
        for index, line in enumerate(lines[:MAX_TITLE_LINES]):
            heads = [line[: csv.field_size_limit()]]
            cells = next(csv.reader(heads, delimiter=separator, skipinitialspace=True))
            names = [_name(cell) for cell in cells]
            while names and not names[-1]:
                names.pop()
            missing = [column for column in columns if column not in names]
            if not missing:
                return index, separator, names
            if len(missing) < len(lacking):
                nearest, lacking = index, missing
    expected = f"expected a header row with {','.join(columns)}"
    if len(lacking) < len(columns):
        raise InputError(f"{source}, line {nearest + 1}: no column {lacking[0]}; {expected}")
    fault = "names no columns" if any(line.strip() for line in lines) else "is empty"
    raise InputError(f"{source} {fault}; {expected}")


def _name(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell.lower().replace("°", " deg")))
