"""Reads delimited tables, typed by hand or saved from a spreadsheet: cells, numbers, columns."""

import csv
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.formats.text import MIB, read_text

SEPARATORS = ",;\t| "
COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$|#+$)")
"""A comment, but not a spreadsheet's error such as #N/A or ####, whose row holds data."""
NUMBER = re.compile(r"[+-]?(\d{1,15}([.,]\d*)?|[.,]\d+)(e(\+?\d\d?|-\d+))?", re.IGNORECASE)
MISSING = re.compile(r"[-.*?/ ]*|[+-]?(nan|inf)|n/?a|null|none|missing|#.*", re.IGNORECASE)
NEGATIVE = re.compile(r"\(([.,]?\d[\d.,]*)\)|([.,]?\d[\d.,]*)-")
TAIL = 65_536  # enough characters to hold a table's last two rows
TO_ASCII_NUMBER = str.maketrans("–－＋,，．", "--+...")
DEGREE_SIGN = re.compile("Â?[°º˚]|(?<![a-z])[ø¡]")
"""Also as it comes out of Excel's CSV for MS-DOS and for the Macintosh."""
CELL_UNITS = {"deg": r"deg(rees?|s|\.)?$", "mm": "mm$", "hz": "hz$"}
"""What may follow a number, by the end of its column's name."""
NOTES = re.compile("note|remark|comment")
SPLIT_NUMBER = re.compile(r"[+-]?\d+,\d+ ?(°|deg|mm)?")

MAX_TABLE_BYTES = 64 * MIB
MAX_TITLE_LINES = 100
MAX_COLUMNS = 1000
MAX_TABLE_ROWS = 500_000
ColumnNamer = Callable[[Sequence[str]], list[str]]
"""Gives the name of each column from a header's cells."""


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
    headings: Mapping[str, str]
    """What the file calls each column, with the unit from a row of units."""
    title: Sequence[str]
    """The lines above the header."""

    def error(self, row: Row, what: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.source}, line {row.line}: {what}")

    def number(self, row: Row, column: str, within: float = math.inf) -> float:
        """A cell's number, whose magnitude must not exceed `within`."""
        text = DEGREE_SIGN.sub("deg", row.cells[column]).lower()
        unit = CELL_UNITS.get(column.rpartition("_")[2], "$")
        value = number_in(re.sub(rf"(?<=^[+-]) |{unit}", "", text))
        if value is None or math.isnan(value):
            raise self.bad_cell(row, column, "is not a number")
        if abs(value) > within:
            raise self.error(row, f"{self.headings[column]} {value:g} is not within ±{within:g}")
        return value

    def bad_cell(self, row: Row, column: str, fault: str) -> InputError:
        """An error that names the line, the column and the cell's text."""
        cell, name = row.cells[column], self.headings[column]
        return self.error(row, f"{name} {cell[:40]!r} {fault}" if cell else f"{name} is empty")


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


def signed_number_in(cell: str) -> float | None:
    """As `number_in`, with a spreadsheet's other negative numbers: `(2.5)` and `2.5-`."""
    if NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    negative = NEGATIVE.fullmatch(cell)
    return number_in(f"-{negative[1] or negative[2]}" if negative else cell)


def truncation_notes(text: str, separator: str, source: str) -> list[str]:
    """A note if the text ends in a number that is shorter than the one above, and so may be cut."""
    *_, above, last = [[], *(cells_of(line, separator) for line in text[-TAIL:].split("\n")[-2:])]
    if above and last and NUMBER.fullmatch(last[-1]) and len(last[-1]) < len(above[-1]):
        return [f"{source} ends without a line break, perhaps within its last value."]
    return []


def column_name(heading: str) -> str:
    """A heading in lower-case words: `Angle (°)` is `angle_deg`."""
    text = DEGREE_SIGN.sub(" deg ", heading).replace("%", " percent ")
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


def read_table(
    path: str | Path,
    *forms: Sequence[str],
    optional: Sequence[str] = (),
    name_columns: ColumnNamer = lambda headings: list(map(column_name, headings)),
    max_bytes: int = MAX_TABLE_BYTES,
    may_be_empty: bool = False,
) -> Table:
    """Read the columns of one of `forms`, in any order and letter case, with any separator.

    Rows of titles and units, empty rows, `#` comments and other columns are ignored.
    `optional` columns are read if the header names them.
    """
    lines = read_text(path, max_bytes=max_bytes).split("\n")
    header, separator, written = _find_header(lines, forms, name_columns, str(path))
    filled = sum(bool(line.strip(SEPARATORS)) for line in lines)
    if filled > MAX_TABLE_ROWS or len(written) > MAX_COLUMNS:
        limit = f"{MAX_TABLE_ROWS:,} rows and {MAX_COLUMNS:,} columns"
        raise InputError(f"{path} is too large: the limit is {limit}")
    names, first_name = name_columns(written), column_name(written[0])
    columns = [name for name in names if any(name in form for form in (*forms, optional))]
    for column in columns:
        if names.count(column) > 1:
            rivals = [text for text, name in zip(written, names, strict=True) if name == column]
            raise InputError(
                f"{path}, line {header + 1}: two columns could be {column}: {_listed(rivals)}; "
                "rename the one that is not to be used"
            )
    # Under an empty column of notes, the decimals of an unquoted -24,5 would pass for a note.
    notes = [i for i, name in enumerate(names) if i and separator == "," and NOTES.match(name)]
    rows, body = [], (f"{line}\n" for line in lines[header + 1 :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            line = header + 1 + reader.line_num
            cells = [_stripped(cell) for cell in raw]
            if (
                not any(cells)
                or COMMENT.match(cells[0])
                or column_name(cells[0]) == first_name != ""
            ):
                continue
            is_split = any(SPLIT_NUMBER.fullmatch(",".join(cells[i - 1 : i + 1])) for i in notes)
            if is_split or any(cells[len(names) :]):
                fault = "a decimal comma splits a number" if is_split else "more cells than names"
                raise InputError(
                    f"{path}, line {line}: {fault}; "
                    f"put quotes around any value that holds {separator!r}"
                )
            by_name = dict(zip(names, cells, strict=False))
            rows.append(Row(line, {column: by_name.get(column, "") for column in columns}))
    except csv.Error as error:
        raise InputError(f"{path}, line {header + 1 + reader.line_num}: {error}") from None
    headings = {column: written[names.index(column)][:60] for column in columns}
    if rows and not re.search(r"\d", "".join(rows[0].cells.values())):
        units = rows.pop(0).cells.items()
        headings |= {name: f"{headings[name]} ({unit[:20]})" for name, unit in units if unit}
    if not (rows or may_be_empty):
        raise InputError(f"{path} has no rows under its header")
    return Table(str(path), rows, headings, lines[:header])


def _find_header(
    lines: Sequence[str], forms: Sequence[Sequence[str]], name_columns: ColumnNamer, source: str
) -> tuple[int, str, list[str]]:
    """The index of the line that names all columns of a form, its separator, and its headings."""
    most, fault = (0, False), " is empty"
    for separator in SEPARATORS:
        for index, line in enumerate(lines[:MAX_TITLE_LINES]):
            written = cells_of(line[: csv.field_size_limit()], separator)[: MAX_COLUMNS + 1]
            while written and not column_name(written[-1]):
                written.pop()
            names = name_columns(written)
            missing = min(([name for name in form if name not in names] for form in forms), key=len)
            if not missing:
                return index, separator, written
            found = sum(any(name in form for form in forms) for name in set(names))
            if written and (nearness := (found + 1, len(written) > 1)) > most:
                most = nearness
                fault = (
                    f", line {index + 1}: no column {' or '.join(missing)} among {_listed(written)}"
                )
    expected = " or with ".join(",".join(form) for form in forms)
    raise InputError(f"{source}{fault}; expected a header row with {expected}")


def _listed(headings: Sequence[str]) -> str:
    return ", ".join(repr(heading[:40]) for heading in headings[:20])


def _stripped(cell: str) -> str:
    return cell.strip().strip("'")
