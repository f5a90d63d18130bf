"""Where the table is in a logger's file, and what the lines above it say of its stamps."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

from sodarcal.errors import InputError
from sodarcal.formats.cells import NUMBER, SEPARATORS, cells_of
from sodarcal.formats.times import YEARS, parse_time, stated_zone

Stamp = Literal["start", "middle", "end"]
Columns = tuple[int, ...]

MAX_PREAMBLE_LINES = 3000
"""An NRG export spends some 15 lines on each channel, and again on each change to it."""
MAX_HEADER_ROWS = 12
MAX_STAMP_COLUMN = 8
MAX_STAMP_LENGTH = 60
TIME_NAME = re.compile(r"time|date|stamp|start|begin|year|utc|zeit|datum|fecha|(\b|_)end", re.I)
SETTING = re.compile(r":$|zone|offset", re.I)
"""The first cell of a preamble's line, which is no header even if it speaks of time."""
END_NAME = re.compile(r"(?<![a-z])(end|stop|to$|until)|(?-i:End)", re.I)
START_NAME = re.compile(r"start|begin", re.I)
UNIT_IN_NAME = re.compile(
    r"[\[(]([^\[\]()]+)[\])]$|^Ch\d+_.*(?:Avg|SD|Min|Max|Gust|Dir|Sum|Total)_(.+)"
)


@dataclass(frozen=True)
class TableLayout:
    separator: str
    names: Sequence[str]
    units: Sequence[str]
    rows: range
    """The indices of the table's lines, below its header."""
    time: Columns
    """One cell; a date and a time of day; or year, month, day, hour and minute."""
    end_time: Columns = ()
    zone: tzinfo | None = None
    stamp: Stamp | None = None
    """Where the file says which moment of its period a stamp marks."""
    usual_stamp: Stamp = "start"
    period_s: float | None = None


def stamp_text(cells: Sequence[str], columns: Columns) -> str:
    parts = [cells[column].strip(" '") if column < len(cells) else "" for column in columns]
    if len(parts) > 2:
        return "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}".format(*parts)
    text = " ".join(parts)
    # A spreadsheet shows midnight as a bare date.
    return f"{text} 00:00" if re.fullmatch(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}", text) else text


def find_table(lines: Sequence[str], source: str, within: range | None = None) -> TableLayout:
    """The first rows that hold a time and a number, and the names and units above them."""
    within = range(len(lines)) if within is None else within
    filled = [index for index in within[:MAX_PREAMBLE_LINES] if lines[index].strip(SEPARATORS)]
    headless = None
    for position, index in enumerate(filled):
        for separator in SEPARATORS:
            cells = cells_of(lines[index], separator)
            if not (time := _stamp_columns(cells)):
                continue
            above = filled[max(position - MAX_HEADER_ROWS, 0) : position]
            heads = {line: cells_of(lines[line], separator) for line in above}
            if layout := _under_header(heads, cells, time, separator, within):
                return layout
            headless = headless or index + 1
    if headless:
        raise InputError(f"{source}, line {headless}: no row above this one names the columns")
    fault = "has no rows with a date, a time of day and a number" if filled else "is empty"
    raise InputError(
        f"{source} {fault}; expected a TOA5, NRG, Windographer or XL2 file, or a CSV with a "
        "header row and times such as 2026-03-14 09:20:00"
    )


def _is_time(text: str) -> bool:
    for day_first in (True, False):
        with suppress(ValueError):
            return len(text) < MAX_STAMP_LENGTH and parse_time(text, day_first).year in YEARS
    return False


def _stamp_columns(cells: Sequence[str], first: int = 0, *, needs_number: bool = True) -> Columns:
    """A spelled time goes before a bare number, which may be a record's and not a day's count."""
    numeric = [bool(NUMBER.fullmatch(cell)) for cell in cells]
    near = range(first, min(len(cells), first + MAX_STAMP_COLUMN))
    choices: list[Columns] = []
    for at in near:
        if ":" not in cells[at] and ":" in "".join(cells[at + 1 : at + 2]):
            choices.append((at, at + 1))
        if not numeric[at]:
            choices.append((at,))
    choices += [tuple(range(at, at + 5)) for at in near if numeric[at] and len(cells[at]) == 4]
    choices += [(at,) for at in near if numeric[at]]
    for columns in choices:
        numbers = sum(numeric) - sum(numeric[columns[0] : columns[-1] + 1])
        if (numbers or not needs_number) and _is_time(stamp_text(cells, columns)):
            return columns
    return ()


def _under_header(
    heads: dict[int, list[str]], cells: list[str], time: Columns, separator: str, within: range
) -> TableLayout | None:
    """The layout, if one of the lines above a row of data names its columns."""
    width = sum(map(bool, cells))
    if separator == " " and len(time) == 2:  # one name may stand over a date and a time
        for names in heads.values():
            if len(names) == width - 1:
                names.insert(time[1], "time")
    candidates = [
        line
        for line, names in heads.items()
        if len(names) >= max(width, time[-1] + 1)
        and sum(map(bool, names)) >= width / 2
        and not SETTING.search(names[0])
        and not any(_is_time(stamp_text([name], (0,))) for name in names[:MAX_STAMP_COLUMN])
    ]
    named = [line for line in candidates if TIME_NAME.search(heads[line][time[0]])]
    if not named and (not candidates or NUMBER.fullmatch(cells[time[0]])):
        return None
    header = max(named or candidates, key=lambda line: sum(map(bool, heads[line])))
    names = [name.lstrip("# ") for name in heads[header]]
    while not names[-1] and len(names) > time[-1] + 1:
        names.pop()

    below = [line for line in heads if line > header]
    labels = [line for line in below if not re.search(r"\d\d", stamp_text(heads[line], time[:1]))]
    labels = [line for line in labels if not any(map(NUMBER.fullmatch, heads[line]))]
    unit_row = dict(enumerate(heads[labels[0]])) if labels else {}
    units = [unit_row.get(at, "").strip("[]()") or _unit(name) for at, name in enumerate(names)]

    name, end_time = names[time[0]], _stamp_columns(cells, time[-1] + 1, needs_number=False)
    if not end_time or end_time[-1] >= len(names) or NUMBER.fullmatch(cells[end_time[0]]):
        end_time = ()
    elif END_NAME.search(name) and START_NAME.search(names[end_time[0]]):
        time, end_time = end_time, time
    elif not END_NAME.search(names[end_time[0]]) and names[end_time[0]] != name:
        end_time = ()
    return TableLayout(
        separator,
        names,
        units,
        range(max(header, *labels, 0) + 1, within.stop),
        time,
        end_time,
        zone=stated_zone(" ".join(f"{names[at]} {units[at]}" for at in time)),
        stamp="end" if END_NAME.search(name) else "start" if START_NAME.search(name) else None,
    )


def _unit(name: str) -> str:
    found = UNIT_IN_NAME.search(name)
    return found[1] or found[2] if found else ""
