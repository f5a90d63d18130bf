"""Splits a SODAR file into records, and stacks the parsed records into `Profiles`.

Each maker's reader supplies the offsets at which records start, and a function that parses one.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby, islice, pairwise
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.formats.reader import MAX_HEIGHTS, Parsed, ParseOptions, Problem, RecordError
from sodarcal.profiles import Beams, Floats, Mask, Profiles, to_times

MAX_HEIGHT_M = 10_000
MAX_QUANTITIES = 1000
"""Each becomes a column for all periods, so a limit is needed. METEK spectra of 5 beams are 160."""
MAX_RECORDS = 600_000
"""In one file: over a year of minutes."""
MAX_DAMAGED = 100_000
MAX_RECORD_CHARACTERS = 16_000_000
MAX_PERIOD_S = 86_400
BAD_HEIGHTS = "the heights are repeated, out of order or impossible"

Lines = Sequence[tuple[int, str]]
"""Lines that are not blank, each with its number relative to the record's first line."""


class Chunk(NamedTuple):
    """The text from the start of one record to the start of the next, and where it is."""

    text: str
    offset: int
    line: int = 0
    may_grow: bool = False


class Record(Protocol):
    """Any record that `split_records` collects."""

    @property
    def stray(self) -> Lines:
        """The lines of its chunk that follow the record's end."""


RecordT = TypeVar("RecordT", bound=Record)


@dataclass(frozen=True)
class ParsedRecord:
    """One period's values under our names. Impossible sizes or heights raise `RecordError`."""

    stamp: datetime
    period_s: float
    height_m: Floats
    """Ascending."""
    by_gate: Mapping[str, Floats]
    by_period: Mapping[str, float] = field(default_factory=dict)
    flags: NDArray[np.uint32] | int = 0
    instrument: str = ""
    beams: Beams | None = None
    notes: Sequence[str] = ()
    stray: Lines = ()

    def __post_init__(self) -> None:
        if not 0 < self.period_s <= MAX_PERIOD_S:
            raise RecordError(f"a period of {self.period_s:g} s is not between 0 and a day")
        if not 0 < len(self.height_m) <= MAX_HEIGHTS:
            raise RecordError(f"{len(self.height_m):,} heights are not from 1 to {MAX_HEIGHTS:,}")
        if len(self.by_gate) + len(self.by_period) > MAX_QUANTITIES:
            raise RecordError(f"the record has more than the limit of {MAX_QUANTITIES:,} columns")
        lowest, highest = self.height_m[0], self.height_m[-1]
        ascending = (self.height_m[1:] > self.height_m[:-1]).all()
        if not (ascending and lowest >= 0 and highest <= MAX_HEIGHT_M):
            raise RecordError(BAD_HEIGHTS)


def lines_of(text: str, first: int = 0) -> Lines:
    """The lines of `text` that are not blank, numbered from `first`."""
    return [(number, line) for number, line in enumerate(text.split("\n"), first) if line.strip()]


def limited(marks: Iterable[re.Match[str]], source: str) -> list[int]:
    """The offsets of a file's records. Raises `InputError` as soon as there are too many."""
    offsets = [mark.start() for mark in islice(marks, MAX_RECORDS + 1)]
    if len(offsets) > MAX_RECORDS:
        raise InputError(f"{source} has too many records: the limit is {MAX_RECORDS:,}")
    return offsets


def is_line_break(text: str) -> Mask:
    """Whether each character ends a line. Counting these is faster than `str.count`."""
    return np.asarray(np.frombuffer(text.encode("ascii", "replace"), np.uint8) == ord("\n"))


def split_records(
    text: str, starts: Iterable[int], read: Callable[[Chunk], RecordT | None], options: ParseOptions
) -> tuple[list[RecordT], list[Problem], int]:
    """Call `read` on each chunk. Returns the records, the problems and the offset to resume at.

    `read` returns None for a chunk without a record, and raises `ValueError` for a damaged one.
    For the last chunk of a growing file, either means that it must be read again later.
    """
    source, start, growing = options.source, options.start, options.growing
    end = max(start, text.rfind("\n") + 1) if growing else len(text)
    bounds = [*(offset for offset in starts if start <= offset < end), end]
    if growing and len(bounds) == 1:
        return [], [], start
    if max(stop - first for first, stop in pairwise([start, *bounds])) > MAX_RECORD_CHARACTERS:
        raise InputError(f"{source} has a record over the limit of {MAX_RECORD_CHARACTERS:,} bytes")
    records: list[RecordT] = []
    line = options.first_line + text.count("\n", 0, start)
    problems = _stray(source, line, lines_of(text[start : bounds[0]]))
    breaks = start + np.flatnonzero(is_line_break(text[start:end]))
    lines = line + np.searchsorted(breaks, bounds[:-1])
    for line, (first, stop) in zip(lines.tolist(), pairwise(bounds), strict=True):
        chunk = Chunk(text[first:stop], first, line, growing and stop == end)
        try:
            record = read(chunk)
        except ValueError as error:
            if chunk.may_grow:
                return records, problems, first
            problems.append(Problem(source, line + getattr(error, "rel_line", 0), str(error)))
        else:
            if record:
                records.append(record)
                problems += _stray(source, line, record.stray)
            elif chunk.may_grow:
                return records, problems, first
        if len(problems) > MAX_DAMAGED:
            raise InputError(f"{problems[0]}; the limit is {MAX_DAMAGED:,} damaged records")
    return records, problems, end


def read_records(
    text: str,
    starts: Iterable[int],
    read: Callable[[Chunk], ParsedRecord | None],
    options: ParseOptions,
) -> Parsed:
    """Split the text as `split_records` does, and stack each run of records with one layout."""
    records, problems, resume_at = split_records(text, starts, read, options)
    parts = [_stack(list(run), options) for _, run in groupby(records, _layout)]
    notes = dict.fromkeys(note for record in records for note in record.notes)
    return Parsed(parts, problems, [*notes], resume_at)


def _stray(source: str, line: int, lines: Lines) -> list[Problem]:
    if not lines:
        return []
    rel_line, text = lines[0]
    what = f"text that belongs to no record, or a damaged header: {text.strip()[:40]!r}"
    return [Problem(source, line + rel_line, what)]


def _layout(record: ParsedRecord) -> object:
    names = (*record.by_gate, *record.by_period)
    return record.instrument, record.beams, record.height_m.tobytes(), names


def _stack(records: Sequence[ParsedRecord], options: ParseOptions) -> Profiles:
    """Stack records that have the same layout."""
    first = records[0]
    stamp = to_times(record.stamp for record in records)
    period = np.array([round(1000 * record.period_s) for record in records], "timedelta64[ms]")
    start = stamp if options.stamp == "start" else stamp - period
    flags = np.empty((len(records), len(first.height_m)), np.uint32)
    for row, record in zip(flags, records, strict=True):
        row[:] = record.flags
    return Profiles(
        start=start,
        end=start + period,
        height_m=first.height_m.copy(),
        by_gate={k: np.array([r.by_gate[k] for r in records]) for k in first.by_gate},
        by_period={k: np.array([r.by_period[k] for r in records], float) for k in first.by_period},
        flags=flags,
        instrument=first.instrument,
        beams=first.beams,
    )
