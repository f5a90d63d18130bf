"""Finds the table in a logger's file, and reads its column names, units and time settings."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal

from sodarcal.errors import InputError
from sodarcal.formats.table import NUMBER, SEPARATORS, cells_of
from sodarcal.formats.times import YEARS, parse_time, stated_zone

Stamp = Literal["start", "middle", "end"]
Columns = tuple[int, ...]

HEAD_CHARACTERS = 4096
MAX_PREAMBLE_LINES = 3000
"""An NRG export has about 15 lines for each channel, and again for each change to it."""
MAX_HEADER_ROWS = 12
MAX_ROW_CHARACTERS = 100_000
MAX_STAMP_COLUMN = 8
MAX_STAMP_LENGTH = 60
TIME_NAME = re.compile(r"time|date|stamp|start|begin|year|utc|zeit|datum|fecha|(\b|_)end", re.I)
SETTING = re.compile(r":$|zone|offset", re.I)
"""The first cell of a line of settings, which is not the header even if it mentions time."""
END_NAME = re.compile(r"(?<![a-z])(end|stop|to$|until)|(?-i:End)", re.I)
START_NAME = re.compile(r"start|begin", re.I)
UNIT_IN_NAME = re.compile(
    r"[\[(]([^\[\]()]+)[\])]$|^Ch\d+_.*(?:Avg|SD|Min|Max|Gust|Dir|Sum|Total)_(.+)"
)
STATED_STAMP = r"stamps? (?:indicates?|marks?|are at|is at) the (beginning|start|middle|end)\b"
"""A preamble's statement of what a stamp marks, as Windographer and people write it."""
ZONE_LINE = re.compile(
    r"time[ _]?(zone|offset)|(utc|gmt)[ _]offset|offset (from|to) (utc|gmt)"
    r"|\btime( ?stamp)?s?( are| is| in|\W)+(?=utc|gmt)",
    re.I,
)
STATED_UNIT = re.compile(
    r"(?:\bunits?\b|\bspeeds?\b[^\t,;]{0,30}?(?:\bin |[(\[]))[^\w°%]*(.*)", re.I
)
CHANNEL = re.compile(r"\W*ch(?:annel)?\W*0*(\d+)", re.I)
STAMPS: dict[str, Stamp] = {"middle": "middle", "end": "end"}

XL2 = re.compile(r"(?im)^\W*XL2 .*(logging|reporting)|device info\W+XL2")
HEADING = re.compile(r'\s*"?#')
LOG_INTERVAL = re.compile(r"log-interval\W+(\d+):(\d\d):(\d\d(?:\.\d+)?)", re.IGNORECASE)
QUANTITY = re.compile(r"results +(L\w+)", re.IGNORECASE)
NOT_LEVELS = ("band [hz]", "pause")


@dataclass(frozen=True)
class TableLayout:
    """The position, columns and time settings of a logger's table."""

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
    """Which moment of its period a stamp marks, if the file states it."""
    default_stamp: Stamp = "start"
    period_s: float | None = None
    title: Sequence[str] = ()
    """The lines above the header."""
    title_units: Sequence[str] = ()
    unknown_zone: str = ""
    """A line that states a zone, in words that cannot be read."""


def find_layout(lines: Sequence[str], source: str) -> TableLayout:
    """Find the table, and apply the settings in the lines above it."""
    table = _with_zone(_with_units(_find_table(lines, source)))
    preamble = "\n".join(lines[: table.rows.start])
    if XL2.search("\n".join(lines[:100])[:HEAD_CHARACTERS]):
        return _xl2_layout(table, lines, preamble)
    preamble = preamble.lower()
    if re.search(r"(?m)^\W*toa5\b", preamble):  # Campbell's loggers write when a period is over
        return replace(table, default_stamp="end")
    stated = re.search(STATED_STAMP, preamble)
    minutes = re.search(r"statistical interval \(min\)\W+(\d{1,4})\b", preamble)
    return replace(
        table,
        stamp=STAMPS.get(stated[1], "start") if stated else table.stamp,
        period_s=60.0 * int(minutes[1]) if minutes else None,
    )


def _with_units(table: TableLayout) -> TableLayout:
    """Add the units that the title states. A channel's goes to columns named like `CH1Avg`."""
    channel, by_channel, stated = None, {}, []
    for line in table.title:
        channel = found[1] if (found := CHANNEL.match(line)) else channel
        if unit := STATED_UNIT.search(line[:200]):
            by_channel[channel] = unit[1].strip(f'{SEPARATORS}"')
            stated.append(by_channel[channel])
    channels = (found[1] if (found := CHANNEL.match(name)) else "" for name in table.names)
    units = [own or by_channel.get(one, "") for own, one in zip(table.units, channels, strict=True)]
    return replace(table, units=units, title_units=stated)


def _with_zone(table: TableLayout) -> TableLayout:
    """Add the zone that the title states, unless the column of times has its own."""
    for line in () if table.zone else table.title:
        if label := ZONE_LINE.search(line):
            if zone := stated_zone(f"time zone {line[label.end() :]}"):
                return replace(table, zone=zone)
            if re.search(r"[^\W_]", line[label.end() :]):
                table = replace(table, unknown_zone=line.strip(SEPARATORS))
    return table


def stamp_text(cells: Sequence[str], columns: Columns) -> str:
    """Join a row's time columns into one text for `parse_time`."""
    parts = [cells[column].strip(" '") if column < len(cells) else "" for column in columns]
    if len(parts) > 2:
        return "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}".format(*parts)
    text = " ".join(parts)
    # A spreadsheet shows midnight as a bare date.
    return f"{text} 00:00" if re.fullmatch(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}", text) else text


def _find_table(lines: Sequence[str], source: str) -> TableLayout:
    """Find the first row that holds a time and a number, and the names and units above it."""
    filled = [i for i, line in enumerate(lines[:MAX_PREAMBLE_LINES]) if line.strip(SEPARATORS)]
    headless = None
    for position, index in enumerate(filled):
        if len(lines[index]) > MAX_ROW_CHARACTERS:
            limit = f"the limit is {MAX_ROW_CHARACTERS:,} characters"
            raise InputError(f"{source}, line {index + 1} is too long: {limit}")
        for separator in SEPARATORS:
            cells = cells_of(lines[index], separator)
            if not (time := _stamp_columns(cells)):
                continue
            earlier = filled[max(position - MAX_HEADER_ROWS, 0) : position]
            above = {line: cells_of(lines[line], separator) for line in earlier}
            if layout := _under_header(above, cells, time, separator, lines):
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
    """The columns of a row's time. Bare numbers are tried last, as they may be record numbers."""
    numeric = [bool(NUMBER.fullmatch(cell)) for cell in cells]
    near = range(first, min(len(cells), first + MAX_STAMP_COLUMN))
    choices: list[Columns] = []
    for col in near:
        if ":" not in cells[col] and ":" in "".join(cells[col + 1 : col + 2]):
            choices.append((col, col + 1))
        if not numeric[col]:
            choices.append((col,))
    choices += [tuple(range(col, col + 5)) for col in near if numeric[col] and len(cells[col]) == 4]
    choices += [(col,) for col in near if numeric[col]]
    for columns in choices:
        numbers = sum(numeric) - sum(numeric[columns[0] : columns[-1] + 1])
        if (numbers or not needs_number) and _is_time(stamp_text(cells, columns)):
            return columns
    return ()


def _under_header(
    above: dict[int, list[str]],
    cells: list[str],
    time: Columns,
    separator: str,
    lines: Sequence[str],
) -> TableLayout | None:
    """The layout, if one of the lines above a row of data names its columns."""
    width = sum(map(bool, cells))
    if separator == " " and len(time) == 2:  # one name may stand over a date and a time
        for names in above.values():
            if len(names) == width - 1:
                names.insert(time[1], "time")
    candidates = [
        line
        for line, names in above.items()
        if len(names) >= max(width, time[-1] + 1)
        and sum(map(bool, names)) >= width / 2
        and not SETTING.search(names[0])
        and not any(_is_time(stamp_text([name], (0,))) for name in names[:MAX_STAMP_COLUMN])
    ]
    named = [line for line in candidates if TIME_NAME.search(above[line][time[0]])]
    if not named and (not candidates or NUMBER.fullmatch(cells[time[0]])):
        return None
    header = max(named or candidates, key=lambda line: sum(map(bool, above[line])))
    names = [name.lstrip("# ") for name in above[header]]
    while not names[-1] and len(names) > time[-1] + 1:
        names.pop()

    below = [line for line in above if line > header]
    labels = [line for line in below if not re.search(r"\d\d", stamp_text(above[line], time[:1]))]
    labels = [line for line in labels if not any(map(NUMBER.fullmatch, above[line]))]
    unit_row = dict(enumerate(above[labels[0]])) if labels else {}
    units = [unit_row.get(col, "").strip("[]()") or _unit(name) for col, name in enumerate(names)]

    name, end_time = names[time[0]], _stamp_columns(cells, time[-1] + 1, needs_number=False)
    if not end_time or end_time[-1] >= len(names) or NUMBER.fullmatch(cells[end_time[0]]):
        end_time = ()
    elif END_NAME.search(name) and START_NAME.search(names[end_time[0]]):
        time, end_time = end_time, time
    elif not END_NAME.search(names[end_time[0]]) and names[end_time[0]] != name:
        end_time = ()
    rows = range(max([header, *labels]) + 1, len(lines))
    zone = stated_zone(" ".join(f"{names[col]} {units[col]}" for col in time))
    stamp: Stamp | None = "start" if START_NAME.search(name) else None
    stamp = "end" if END_NAME.search(name) else stamp
    return TableLayout(
        separator, names, units, rows, time, end_time, zone, stamp, title=lines[:header]
    )


def _unit(name: str) -> str:
    found = UNIT_IN_NAME.search(name)
    return found[1] or found[2] if found else ""


def _xl2_layout(table: TableLayout, lines: Sequence[str], preamble: str) -> TableLayout:
    """An NTi XL2 table ends at the next `#` heading. Bands are named like `LZeq_dt_4000Hz`."""
    stop = next((index for index in table.rows if HEADING.match(lines[index])), len(lines))
    prefix = "".join(f"{quantity}_" for quantity in QUANTITY.findall(preamble)[-1:])
    bands = [
        f"{prefix}{float(name.replace(',', '.')):g}Hz" if NUMBER.fullmatch(name) else name
        for name in table.names
    ]
    period_s = None
    if found := LOG_INTERVAL.search(preamble):
        period_s = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
    names = ["" if name.lower() in NOT_LEVELS else name for name in bands]
    rows = range(table.rows.start, stop)
    return replace(table, names=names, rows=rows, stamp="end", period_s=period_s)
