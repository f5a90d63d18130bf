"""Writes and reads tidy CSV: a row for each period and height, and a column for each quantity.

The reader also accepts a file that a spreadsheet has saved again.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import groupby
from operator import attrgetter
from typing import get_args

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.reader import Parsed, ParseOptions, Problem
from sodarcal.formats.table import cells_of, number_in, truncation_notes
from sodarcal.formats.times import assumed_utc, day_comes_first, parse_time, to_utc
from sodarcal.profiles import Beams, Flag, Floats, Profiles, Times, to_times

ALWAYS = ("speed_ms", "direction_deg", "w_ms")
BATCH_PERIODS = 500
AND = " and "  # between the numbers of certificates
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

NAME = "sodarcal's tidy CSV"
HEADER = re.compile(
    r"""^(?=.*\bend\b)(?=.*\bheight_m\b)(?=.*\bspeed_ms\b)(?=.*\bstart\b)[\w"' ]*([,;\t|]).*\n""",
    re.IGNORECASE | re.MULTILINE,
)
TEXT_COLUMNS = ("start", "end", "flags", "beams", "instrument", "certificates")
BEAMS = {layout: layout for layout in get_args(Beams)}
ALWAYS_BY_GATE = re.compile(
    r"(speed|reported_speed|direction|[uvw]|snr|samples|sigma|quality|gust|intensity)_"
)
"""Any other column belongs to the period if it never changes with height."""


@dataclass(frozen=True, slots=True)
class _Row:
    """One parsed row, with its offset in the text."""

    offset: int
    period: tuple[datetime, datetime]
    flags: int
    instrument: str
    beams: Beams | None
    certificates: str
    numbers: list[float]


class _TidyTable:
    """Parses the rows under one header, and collects their problems."""

    def __init__(self, text: str, header: re.Match[str], options: ParseOptions) -> None:
        self._text, self._source, self._zone = text, options.source, options.zone
        self._header, self._separator = header[0].strip(), header[1]
        self._names = [name.lower() for name in cells_of(header[0], header[1])]
        if repeated := {name for name in self._names if name and self._names.count(name) > 1}:
            raise InputError(f"{self._source}: two columns are named {min(repeated)}")
        # Remarks are columns that a user added, recognised by text in their first row.
        first_line = text[header.end() : header.end() + 10_000].partition("\n")[0]
        first = dict(zip(self._names, cells_of(first_line, header[1]), strict=False))
        known = (*TEXT_COLUMNS, "height_m", *filter(ALWAYS_BY_GATE.match, first))
        texts = [name for name in first if first[name][:1].isalpha() and name not in known]
        self.remarks = [name for name in texts if number_in(first[name]) is None]
        not_numeric = ("", *TEXT_COLUMNS, *self.remarks)
        self._numeric = [name for name in self._names if name not in not_numeric]
        self._day_first = day_comes_first(re.findall(r"\b\d\d?[-/]\d\d?[-/]\d{2,4}\b", text))
        self._time = cache(self._read_time)
        self.problems: list[tuple[int, Problem]] = []
        self.zoneless = False

    def periods(self, start: int, stop: int) -> Iterator[list[_Row]]:
        """The good rows between two offsets, grouped by period."""
        key = attrgetter("period", "instrument")
        return (list(rows) for _, rows in groupby(self._rows(start, stop), key))

    def _rows(self, start: int, stop: int) -> Iterator[_Row]:
        lines = re.compile(r".*\n|.+").finditer(self._text, start, stop)
        for line, found in enumerate(lines, 1 + self._text.count("\n", 0, start)):
            try:
                cells = cells_of(found[0], self._separator)
                if any(cells) and found[0].strip() != self._header:
                    yield self._row(found.start(), cells, found[0].endswith("\n"))
            except ValueError as error:
                self.problems.append((found.start(), Problem(self._source, line, str(error))))

    def profiles(self, periods: list[list[_Row]]) -> Iterator[Profiles]:
        """`Profiles` for each run of periods with the same heights, instrument and beams."""
        col = self._numeric.index("height_m")
        tables = [self._sort_by_height(rows, col) for rows in periods]
        by_gate = {
            name
            for index, name in enumerate(self._numeric)
            if ALWAYS_BY_GATE.match(name) or any(_varies(table[:, index]) for _, table in tables)
        }
        for _, run in groupby(
            tables,
            lambda each: (each[1][:, col].tobytes(), each[0][0].instrument, each[0][0].beams),
        ):
            alike, blocks = zip(*run, strict=True)
            columns = dict(zip(self._numeric, np.moveaxis(np.array(blocks), 2, 0), strict=True))
            height_m = columns.pop("height_m")[0]
            numbers = (one for rows in alike for one in rows[0].certificates.split(AND))
            yield Profiles(
                start=to_times(rows[0].period[0] for rows in alike),
                end=to_times(rows[0].period[1] for rows in alike),
                height_m=height_m,
                by_gate={name: one for name, one in columns.items() if name in by_gate},
                by_period={name: one[:, 0] for name, one in columns.items() if name not in by_gate},
                flags=np.array([[row.flags for row in rows] for rows in alike], np.uint32),
                instrument=alike[0][0].instrument,
                beams=alike[0][0].beams,
                certificates=tuple(dict.fromkeys(filter(None, numbers))),
            )

    def _sort_by_height(self, rows: list[_Row], col: int) -> tuple[list[_Row], Floats]:
        """A period's rows and numbers, sorted by height. If a height repeats, the last is used."""
        by_height = {row.numbers[col]: row for row in rows}
        rows = [by_height[height_m] for height_m in sorted(by_height)]
        return rows, np.array([row.numbers for row in rows])

    def _row(self, offset: int, cells: list[str], has_newline: bool) -> _Row:
        """Parse a row. Only a line that has its line break may omit an empty last cell."""
        if len(cells) < len(self._names) - has_newline or any(cells[len(self._names) :]):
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
        instrument, certificates = row.get("instrument", ""), row.get("certificates", "")
        return _Row(offset, period, flags, instrument, beams, certificates, numbers)

    def _read_time(self, cell: str) -> datetime:
        try:
            moment = parse_time(cell, self._day_first)
            self.zoneless |= moment.tzinfo is None
            return to_utc(moment, self._zone)
        except ValueError as error:
            raise ValueError(f"{cell[:40]!r} {error}") from None


def write_tidy(profiles: Profiles) -> Iterator[str]:
    """Yield the CSV in batches, so that a year is never in memory at once. Missing is empty."""
    others = [name for name in profiles.by_gate if name not in ALWAYS]
    names = ["start", "end", "height_m", *ALWAYS, "flags", *others, *profiles.by_period]
    texts: dict[str, str] = {"beams": profiles.beams} if profiles.beams else {}
    texts |= {"certificates": AND.join(profiles.certificates)} if profiles.certificates else {}
    yield ",".join([*names, *texts, "instrument"]) + "\n"
    for first in range(0, len(profiles), BATCH_PERIODS):
        part = profiles.select(slice(first, first + BATCH_PERIODS))
        heights = len(part.height_m)
        of_period = [number_cells(values) for values in part.by_period.values()]
        of_period += [[text_cell(text)] * len(part) for text in (*texts.values(), part.instrument)]
        flag_text = {bits: Flag(bits).text for bits in np.unique(part.flags).tolist()}
        columns = [
            _for_each_height([*zip(_times(part.start), _times(part.end), strict=True)], heights),
            number_cells(part.height_m) * len(part),
            *(number_cells(part.gates(name)) for name in ALWAYS),
            [flag_text[bits] for bits in part.flags.ravel().tolist()],
            *(number_cells(part.gates(name)) for name in others),
            _for_each_height([*zip(*of_period, strict=True)], heights),
        ]
        yield "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def text_cell(text: str) -> str:
    """A cell that a spreadsheet shows as text, even if it looks like a formula."""
    if text.startswith(FORMULA_STARTS):
        text = f"'{text}"
    if any(special in text for special in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _for_each_height(periods: list[tuple[str, ...]], heights: int) -> list[str]:
    return [cells for cells in map(",".join, periods) for _ in range(heights)]


def number_cells(values: Floats) -> list[str]:
    """Format numbers as cells. A SODAR's values repeat, so each distinct one is formatted once."""
    distinct, index = np.unique(values.ravel(), return_inverse=True)
    texts = ["" if np.isnan(value) else f"{value + 0.0:.15g}" for value in distinct]
    return list(np.array(texts, object)[index])


def _times(times: Times) -> list[str]:
    return [f"{text.removesuffix('.000')}Z" for text in np.datetime_as_string(times, "ms")]


def recognises(head: str) -> bool:
    """Whether the text holds the tidy CSV's header row."""
    return HEADER.search(head) is not None


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read a tidy CSV. A damaged row is reported and left out."""
    header, source, growing = HEADER.search(text), options.source, options.growing
    assert header, "the format was recognised"
    stop = text.rfind("\n") + 1 if growing else len(text)
    table = _TidyTable(text, header, options)
    periods = list(table.periods(max(options.start, header.end()), stop))
    if growing and periods:
        # The last period is complete once it has as many rows as the file's first had.
        first = next(_TidyTable(text, header, options).periods(header.end(), stop))
        if first[0].offset == periods[-1][0].offset or len(periods[-1]) < len(first):
            stop = periods.pop()[0].offset
    parts = list(table.profiles(periods))
    notes = [assumed_utc("the CSV file")] if table.zoneless and options.zone is None else []
    for name in table.remarks:
        notes.append(f"{source}: the column {name} holds text, and was passed over.")
    notes += [] if growing else truncation_notes(text, header[1], source)
    problems = [problem for offset, problem in table.problems if offset < stop]
    return Parsed(parts, problems, notes, stop)


def _number(cell: str) -> float:
    if (value := number_in(cell)) is None:
        raise ValueError(f"{cell[:20]!r} is not a number")
    return value


def _varies(values: Floats) -> bool:
    return not (np.isnan(values).all() or (values == values[0]).all())
