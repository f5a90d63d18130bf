"""Reads time series from masts and sound level meters: TOA5, NRG, Windographer, XL2 and CSV."""

import math
import re
import zlib
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.formats import times
from sodarcal.formats.mast.layout import TableLayout, find_layout, stamp_text
from sodarcal.formats.reader import Problem
from sodarcal.formats.records import MAX_DAMAGED
from sodarcal.formats.table import (
    COMMENT,
    SEPARATORS,
    signed_number_in,
    split_cells,
    truncation_notes,
)
from sodarcal.formats.text import read_text
from sodarcal.profiles import Floats, Times
from sodarcal.series import Series

DEFAULT_PERIOD_S = 600.0
HOUR_S = 3600
STAMP_JITTER = 0.05
"""A spacing within this share of a whole number of minutes is that number."""
SHARE_BEFORE_STAMP = {"start": 0.0, "middle": 0.5, "end": 1.0}

SHORTEST_ROW = len("46095,5")
MAX_ROWS = 3_000_000
MAX_CELLS = 50_000_000
"""400 MB as numbers: a year of minutes in 95 columns."""
MISSING_CODE = re.compile(r"(-999+|9999+)(\.(9*|0*))?|-99\.9+0*|-?[67]999(\.0*)?")
"""Rows of nines, and the ±6999 and ±7999 of Campbell's loggers."""
HUGE = 1e30
CODES_OR_PRESSURES = (999.0, 999.9, 999.99)
"""These mean missing, unless the column has other values near them."""
TEXT_CELL = math.inf
"""Marks a cell that is neither a number nor missing."""
RARE_SHARE, RARE_COUNT = 0.05, 3
"""Text cells as rare as this in a numeric column are damage; more are the logger's remarks."""


@dataclass(frozen=True)
class SeriesReadResult:
    """A logger's series, with its damaged rows and the assumptions made."""

    series: Series
    problems: Sequence[Problem] = ()
    notes: Sequence[str] = ()
    """What was assumed, in sentences for the user."""


@dataclass(frozen=True)
class _Rows:
    """A table's rows: their line numbers, times as text, and numbers."""

    lines: Sequence[int]
    stamps: Sequence[str]
    end_stamps: Sequence[str]
    columns: dict[int, Floats]
    """The columns of numbers, by their position."""
    damage: dict[int, str]
    """What is wrong with a line, by its number."""
    notes: Sequence[str]


def read_series(
    path: str | Path,
    *,
    timezone: str | None = None,
    stamp: Literal["start", "end"] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    options: str = "--",
) -> SeriesReadResult:
    """Read a logger's file, whose format is detected from its content.

    `timezone` applies if the file names none. `options` is the prefix with which messages name
    the command-line options `timezone`, `stamp` and `date-order`.
    """
    lines, zone = read_text(path).split("\n"), times.time_zone(timezone)
    return parse_series(lines, str(path), zone, stamp, date_order, options)


def parse_series(
    lines: Sequence[str],
    source: str,
    zone: tzinfo | None,
    stamp: Literal["start", "end"] | None,
    date_order: Literal["dmy", "mdy"] | None = None,
    options: str = "--",
    *,
    period_s: float | None = None,
    keep_repeats: bool = False,
) -> SeriesReadResult:
    """As `read_series`, from a file's lines. `keep_repeats` keeps all rows with the same time."""
    layout = find_layout(lines, source)
    rows = _read_rows(lines, layout, source)
    notes = [*rows.notes, *truncation_notes("\n".join(lines[-2:]), layout.separator, source)]
    day_first = date_order == "dmy" if date_order else _day_first(rows, source, options, notes)

    zone, damage = layout.zone or zone, dict(rows.damage)
    stamps_s, zoneless = _seconds(rows.stamps, rows.lines, day_first, zone, damage)
    ends_s, _ = _seconds(rows.end_stamps, rows.lines, day_first, zone, damage)
    if len(damage) > MAX_DAMAGED:
        line, limit = min(damage), f"the limit is {MAX_DAMAGED:,} damaged rows"
        raise InputError(f"{source}, line {line}: {damage[line]}; {limit}")
    if layout.end_time:
        for row in np.flatnonzero(ends_s <= stamps_s).tolist():
            damage[rows.lines[row]] = "the period does not end after its start"
    problems = [
        Problem(source, line, what.replace("--timezone", f"{options}timezone"))
        for line, what in sorted(damage.items())
    ]
    good = np.flatnonzero(~np.isin(rows.lines, list(damage)))
    if not len(good) or not rows.columns:
        raise InputError(str(problems[0]) if problems else f"{source} has no column of numbers")
    kept = good[np.argsort(stamps_s[good])]
    if not keep_repeats:
        kept = _without_repeats(kept, stamps_s, [*rows.columns.values()], source, notes)
    if zoneless and zone is None:
        if layout.unknown_zone:
            raise InputError(
                f"{source}: the zone in {layout.unknown_zone[:60]!r} is unknown; "
                f"give {options}timezone, such as Europe/London or +01:00"
            )
        notes.append(times.assumed_utc(source, f"{options}timezone"))

    if layout.end_time:
        starts_s, ends_s = stamps_s[kept], ends_s[kept]
    else:
        period_s = layout.period_s or period_s or spacing_s(stamps_s[kept])
        position = stamp or layout.stamp or layout.default_stamp
        if not (stamp or layout.stamp):
            notes.append(
                f"Each stamp in {source} was taken as the {position} of a period of "
                f"{period_s / 60:g} min; {options}stamp says otherwise."
            )
        if crowded := np.sum(np.diff(np.unique(stamps_s[kept])) < period_s / 2):
            notes.append(
                f"{source}: {crowded:,} rows follow sooner than its usual {period_s:g} s. "
                "If the logger's period changed, split the file there."
            )
        starts_s = stamps_s[kept] - SHARE_BEFORE_STAMP[position] * period_s
        ends_s = starts_s + period_s

    names = {col: layout.names[col] for col in rows.columns}
    uses = Counter(names.values())
    names |= {col: f"{name} (column {col + 1})" for col, name in names.items() if uses[name] > 1}
    columns = {name: rows.columns[col][kept] for col, name in names.items()}
    units = {name: layout.units[col] for col, name in names.items() if layout.units[col]}
    series = Series(_times(starts_s), _times(ends_s), columns, units, source, layout.title_units)
    return SeriesReadResult(series, problems, notes)


def _without_repeats(
    rows: NDArray[np.intp], stamps_s: Floats, columns: list[Floats], source: str, notes: list[str]
) -> NDArray[np.intp]:
    """One of the sorted `rows` for each time: the fullest, and of those one picked by checksum."""
    _, first, counts = np.unique(stamps_s[rows], return_index=True, return_counts=True)
    kept, lost = rows[first], 0
    for time in np.flatnonzero(counts > 1):
        rivals = rows[first[time] :][: counts[time]]
        table = np.column_stack([values[rivals] for values in columns])
        best = np.lexsort([[zlib.crc32(row.data) for row in table], np.isnan(table).sum(axis=1)])[0]
        kept[time] = rivals[best]
        lost += bool(np.any(np.isfinite(table) & (table != table[best])))
    if repeats := len(rows) - len(kept):
        loss = f"Different data were dropped at {lost:,} times" if lost else "Nothing was lost"
        notes.append(f"{source}: {repeats:,} rows repeat a time, and the fullest was used. {loss}.")
    return kept


def _day_first(rows: _Rows, source: str, options: str, notes: list[str]) -> bool | None:
    """Whether 03/04/2026 has its day first, judged by days over 12 and by midnight crossings."""
    settled = times.day_comes_first(rows.stamps)
    by_midnights = times.day_first_by_midnights(rows.stamps)
    if by_midnights not in (None, settled):
        settled = by_midnights
        notes.append(
            f"The dates in {source} were read with the {'day' if settled else 'month'} first, "
            f"as its rows then run on through midnight; {options}date-order says otherwise."
        )
    for line, text in zip(rows.lines, rows.stamps, strict=True) if settled is None else ():
        found = times.YEAR_LAST.match(text)
        if found and found[2] != "." and int(found[1]) != int(found[3]):
            raise InputError(
                f"{source}, line {line}: {text[:40]!r} may have its day or its month first; "
                f"give {options}date-order dmy or mdy"
            )
    return settled


def _seconds(
    stamps: Sequence[str],
    lines: Sequence[int],
    day_first: bool | None,
    zone: tzinfo | None,
    damage: dict[int, str],
) -> tuple[Floats, bool]:
    """Unix times, and whether any stamp lacked a zone. Failures are added to `damage`."""
    seconds, zoneless = np.full(len(stamps), np.nan), False
    for row, text in enumerate(stamps):
        try:
            moment = times.parse_time(text, day_first)
            seconds[row] = times.to_utc(moment, zone).timestamp()
            zoneless |= moment.tzinfo is None
        except ValueError as error:
            damage.setdefault(lines[row], f"the time {text[:40]!r} {error}")
    return seconds, zoneless


def spacing_s(stamps_s: Floats) -> float:
    """The typical step between stamps, ignoring gaps and a few seconds of jitter."""
    steps = np.diff(np.unique(stamps_s))
    if not len(steps):
        return DEFAULT_PERIOD_S
    short = np.quantile(steps, 0.25, method="lower")
    step = float(np.median(steps[(steps > short / 2) & (steps < 1.5 * short)]))
    if step < HOUR_S and HOUR_S % step:  # 25 minutes is a gap if some steps are 5
        step = float(max(steps[(step % steps == 0) & (HOUR_S % steps == 0)], default=step))
    whole = 60.0 * round(step / 60)
    return whole if abs(step - whole) <= STAMP_JITTER * step else round(step, 3)


def _times(seconds: Floats) -> Times:
    return np.round(seconds * 1000).astype(np.int64).astype("datetime64[ms]")


def _read_rows(lines: Sequence[str], layout: TableLayout, source: str) -> _Rows:
    """Convert the table's cells to numbers. A damaged row is reported in `Rows.damage`."""
    width, separator = len(layout.names), layout.separator
    if len(layout.rows) * width > MAX_CELLS or len(layout.rows) > MAX_ROWS:
        raise InputError(
            f"{source}: {len(layout.rows):,} rows of {width:,} columns are too many; "
            f"the limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
        )
    if sum(0 < len(line.strip(SEPARATORS)) < SHORTEST_ROW for line in lines) > MAX_DAMAGED:
        raise InputError(f"{source} has more than the limit of {MAX_DAMAGED:,} damaged rows")
    header = {line.strip() for line in lines[: layout.rows.start]}  # joined files repeat it
    line_nums, stamps, end_stamps, widths, flat = [], [], [], [], array("d")
    damage = {}
    for index in layout.rows:
        line = lines[index].strip()
        cells = split_cells(lines[index], separator)
        if line in header or not line.strip(f'{separator}" ') or COMMENT.match(cells[0].strip()):
            continue
        if "".join(cells[width:]).strip():
            damage[index + 1] = f"{len(cells)} cells, where the header names {width}"
            continue
        line_nums.append(index + 1)
        widths.append(len(cells))
        stamps.append(stamp_text(cells, layout.time))
        if layout.end_time:
            end_stamps.append(stamp_text(cells, layout.end_time))
        flat.extend(map(_number, cells[:width] + [""] * (width - len(cells))))

    columns, notes, needed = {}, [], 0
    for col, values in enumerate(np.frombuffer(flat).reshape(-1, width).T):
        name, is_text, count = layout.names[col], values == TEXT_CELL, np.isfinite(values).sum()
        if not name or col in (*layout.time, *layout.end_time) or is_text.sum() > count:
            continue
        rare = is_text.sum() <= max(RARE_COUNT, RARE_SHARE * len(values))
        for row in np.flatnonzero(is_text)[: None if rare else 1]:
            cell = split_cells(lines[line_nums[row] - 1], separator)[col].strip()[:40]
            if rare:
                damage[line_nums[row]] = f"{name} {cell!r} is not a number"
            else:
                notes.append(
                    f"{source}: {is_text.sum():,} cells of {name} are not numbers and were read as "
                    f"missing, such as {cell!r} in line {line_nums[row]}."
                )
        coded = np.isin(values, CODES_OR_PRESSURES)
        values[is_text | (coded & ~np.any(~coded & (np.abs(values - 1000) < 100)))] = np.nan
        columns[col], needed = values, col + 1 if count else needed
    uses, short = Counter(widths), 0
    for row in np.flatnonzero(np.array(widths) < needed).tolist():
        if _is_cut(lines, line_nums[row], line_nums[row - 1], separator, uses[widths[row]] == 1):
            damage[line_nums[row]] = f"the row ends after {widths[row]} of {width} cells"
        else:
            short += 1
    if short:
        notes.append(f"{source}: {short:,} rows lack their last cells, which were read as missing.")
    return _Rows(line_nums, stamps, end_stamps, columns, damage, notes)


def _is_cut(lines: Sequence[str], line: int, above: int, separator: str, is_lone: bool) -> bool:
    """Whether a short row broke off, rather than leaving out its empty last cells."""
    if separator == " " or lines[line - 1].count('"') % 2:  # between spaces, any cell may be absent
        return True
    cells, usual = (split_cells(lines[number - 1], separator) for number in (line, above))
    is_shorter = len(cells[-1]) < len("".join(usual[len(cells) - 1 : len(cells)]))
    has_line_break = line < len(lines)
    return (is_lone and is_shorter) if has_line_break else (is_lone or is_shorter)


@lru_cache(maxsize=2**16)
def _number(cell: str) -> float:
    if (value := signed_number_in(cell)) is None:
        return TEXT_CELL
    return math.nan if MISSING_CODE.fullmatch(str(value)) or abs(value) > HUGE else value
