"""Reads back the tidy CSV that `tidy` writes, also after a spreadsheet has saved it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from itertools import groupby
from typing import get_args

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.cells import cells_of, cut_notes, number_in
from sodarcal.formats.reader import ParseOptions, Problem, ReadResult, join
from sodarcal.formats.times import assumed_utc, day_comes_first, parse_time, to_utc
from sodarcal.profiles import Beams, Flag, Floats, Profiles, to_times

NAME = "sodarcal's tidy CSV"
HEADER = re.compile(
    r"""^(?=.*\bend\b)(?=.*\bheight_m\b)(?=.*\bspeed_ms\b)(?=.*\bstart\b)[\w"' ]*([,;\t|]).*\n""",
    re.IGNORECASE | re.MULTILINE,
)
TEXT_COLUMNS = ("start", "end", "flags", "beams", "instrument")
BEAMS = {layout: layout for layout in get_args(Beams)}
ALWAYS_BY_GATE = re.compile(r"(speed|direction|[uvw]|snr|samples|sigma|quality|gust|intensity)_")
"""Any other column belongs to the period if it never changes with height."""


@dataclass(frozen=True, slots=True)
class _Row:
    offset: int
    period: tuple[datetime, datetime]
    flags: int
    instrument: str
    beams: Beams | None
    numbers: list[float]


def recognises(head: str) -> bool:
    return HEADER.search(head) is not None


def parse(
    text: str, source: str, *, options: ParseOptions, start: int, growing: bool
) -> ReadResult:
    header = HEADER.search(text)
    assert header, "the format was recognised"
    stop = text.rfind("\n") + 1 if growing else len(text)
    table = _Table(text, source, header, options)
    periods = [
        list(rows) for _, rows in groupby(table.rows(max(start, header.end()), stop), _period_of)
    ]
    if growing and periods:
        # The last period is whole once it has as many rows as the file's first had.
        first = next(
            groupby(_Table(text, source, header, options).rows(header.end(), stop), _period_of)
        )
        first_rows = list(first[1])
        if first_rows[0].offset == periods[-1][0].offset or len(periods[-1]) < len(first_rows):
            stop = periods.pop()[0].offset
    whole = join(list(table.profiles(periods)), source)
    notes = [assumed_utc("the CSV file")] if table.zoneless and options.zone is None else []
    notes += [
        f"{source}: the column {name} holds text, and was passed over." for name in table.remarks
    ]
    notes += [] if growing else cut_notes(text, header[1], source)
    problems = [problem for offset, problem in table.problems if offset < stop]
    return replace(whole, problems=problems, notes=[*notes, *whole.notes], resume_at=stop)


def _period_of(row: _Row) -> tuple[datetime, datetime]:
    return row.period


class _Table:
    def __init__(
        self, text: str, source: str, header: re.Match[str], options: ParseOptions
    ) -> None:
        self._text, self._source, self._zone = text, source, options.zone
        self._header, self._separator = header[0].strip(), header[1]
        self._names = [name.lower() for name in cells_of(header[0], header[1])]
        if repeated := {name for name in self._names if name and self._names.count(name) > 1}:
            raise InputError(f"{source}: two columns are named {min(repeated)}")
        # A column that somebody added, with words in its first row.
        first_line = text[header.end() : header.end() + 10_000].partition("\n")[0]
        first = dict(zip(self._names, cells_of(first_line, header[1]), strict=False))
        self.remarks = [
            name
            for name, cell in first.items()
            if name not in (*TEXT_COLUMNS, "height_m")
            and not ALWAYS_BY_GATE.match(name)
            and cell[:1].isalpha()
            and number_in(cell) is None
        ]
        self._numeric = [
            name for name in self._names if name not in ("", *TEXT_COLUMNS, *self.remarks)
        ]
        self._day_first = day_comes_first(re.findall(r"\b\d\d?[-/]\d\d?[-/]\d{2,4}\b", text))
        self._time = cache(self._read_time)
        self.problems: list[tuple[int, Problem]] = []
        self.zoneless = False

    def rows(self, start: int, stop: int) -> Iterator[_Row]:
        first_line = 1 + self._text.count("\n", 0, start)
        for line, found in enumerate(
            re.compile(r".*\n|.+").finditer(self._text, start, stop), first_line
        ):
            try:
                cells = cells_of(found[0], self._separator)
                if any(cells) and found[0].strip() != self._header:
                    yield self._row(found.start(), cells, found[0].endswith("\n"))
            except ValueError as error:
                self.problems.append((found.start(), Problem(self._source, line, str(error))))

    def profiles(self, periods: list[list[_Row]]) -> Iterator[Profiles]:
        at = self._numeric.index("height_m")
        tables = [self._sorted(rows, at) for rows in periods]
        by_gate = {
            name
            for index, name in enumerate(self._numeric)
            if ALWAYS_BY_GATE.match(name) or any(_varies(table[:, index]) for _, table in tables)
        }
        for _, run in groupby(
            tables, lambda each: (each[1][:, at].tobytes(), each[0][0].instrument, each[0][0].beams)
        ):
            alike, blocks = zip(*run, strict=True)
            columns = dict(zip(self._numeric, np.moveaxis(np.array(blocks), 2, 0), strict=True))
            height_m = columns.pop("height_m")[0]
            yield Profiles(
                start=to_times(rows[0].period[0] for rows in alike),
                end=to_times(rows[0].period[1] for rows in alike),
                height_m=height_m,
                by_gate={name: one for name, one in columns.items() if name in by_gate},
                by_period={name: one[:, 0] for name, one in columns.items() if name not in by_gate},
                flags=np.array([[row.flags for row in rows] for rows in alike], np.uint32),
                instrument=alike[0][0].instrument,
                beams=alike[0][0].beams,
            )

    def _sorted(self, rows: list[_Row], at: int) -> tuple[list[_Row], Floats]:
        """A period's rows and numbers by height. Of a height given twice, the last counts."""
        by_height = {row.numbers[at]: row for row in rows}
        rows = [by_height[height_m] for height_m in sorted(by_height)]
        return rows, np.array([row.numbers for row in rows])

    def _row(self, offset: int, cells: list[str], is_whole: bool) -> _Row:
        """A whole line may leave off an empty last cell. In another, that is where it was cut."""
        if len(cells) < len(self._names) - is_whole or any(cells[len(self._names) :]):
            raise ValueError(f"the row has {len(cells)} cells for {len(self._names)} columns")
        row = dict(zip(self._names, [*cells, ""], strict=False))
        numbers = [_number(row[name]) for name in self._numeric]
        period = self._time(row["start"]), self._time(row["end"])
        if not period[0] < period[1] or not _number(row["height_m"]) >= 0:
            raise ValueError("the row needs a height, and an end after its start")
        try:
            flags = Flag.from_text(row.get("flags", ""))
        except KeyError as error:
            raise ValueError(f"there is no flag {str(error).lower()}") from None
        beams = BEAMS.get(row.get("beams", "").lower())
        return _Row(offset, period, flags, row.get("instrument", ""), beams, numbers)

    def _read_time(self, cell: str) -> datetime:
        try:
            moment = parse_time(cell, self._day_first)
            self.zoneless |= moment.tzinfo is None
            return to_utc(moment, self._zone)
        except ValueError as error:
            raise ValueError(f"{cell[:40]!r} {error}") from None


def _number(cell: str) -> float:
    if (value := number_in(cell)) is None:
        raise ValueError(f"{cell[:20]!r} is not a number")
    return value


def _varies(values: Floats) -> bool:
    return not (np.isnan(values).all() or (values == values[0]).all())
