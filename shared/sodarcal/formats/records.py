"""What the makers' formats share: a text cut into records, and records stacked into `Profiles`.

A reader says where its records begin and how to read one. `gather` does the rest.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from sodarcal.formats.reader import ParseOptions, Problem, ReadResult, join
from sodarcal.formats.times import assumed_utc, to_utc
from sodarcal.profiles import Beams, Floats, Profiles, to_times

MAX_HEIGHTS = 1000
MAX_HEIGHT_M = 10_000
MAX_QUANTITIES = 1000
"""Five beams of METEK spectra are 160. Each is a column for all periods, so they cannot run on."""
LONGEST_PERIOD_S = 86_400


class DamagedRecordError(ValueError):
    """What is wrong with a record, and how many lines below its first."""

    def __init__(self, what: str, below: int = 0) -> None:
        super().__init__(what)
        self.below = below


class IncompleteRecordError(Exception):
    """A record of a growing file cannot be read until more has been written."""


@dataclass(frozen=True)
class Chunk:
    """The text from where a record begins to where the next does."""

    text: str
    at: int
    """Its offset in the file's text."""
    may_grow: bool

    def lines(self) -> list[tuple[int, str]]:
        """Those that are not blank, each with how far it is below the first."""
        return [(below, line) for below, line in enumerate(self.text.split("\n")) if line.strip()]


@dataclass(frozen=True)
class ParsedRecord:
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
    stray: Sequence[tuple[int, str]] = ()
    """The `Piece.lines` that follow the record's end."""

    def __post_init__(self) -> None:
        if not 0 < self.period_s <= LONGEST_PERIOD_S:
            raise DamagedRecordError(f"a period of {self.period_s:g} s is not between 0 and a day")
        if not 0 < len(self.height_m) <= MAX_HEIGHTS:
            raise DamagedRecordError(
                f"{len(self.height_m):,} heights are not from 1 to {MAX_HEIGHTS:,}"
            )
        if len(self.by_gate) + len(self.by_period) > MAX_QUANTITIES:
            raise DamagedRecordError(
                f"the record has more than the limit of {MAX_QUANTITIES:,} columns"
            )
        lowest, highest = self.height_m[0], self.height_m[-1]
        ascending = (self.height_m[1:] > self.height_m[:-1]).all()
        if not (ascending and lowest >= 0 and highest <= MAX_HEIGHT_M):
            raise DamagedRecordError("the heights are repeated, out of order or impossible")


def gather(
    text: str,
    source: str,
    begins: Iterable[int],
    read: Callable[[Chunk], ParsedRecord | None],
    *,
    options: ParseOptions,
    start: int,
    growing: bool,
) -> ReadResult:
    """Read the pieces that begin at the offsets `begins`, as `sodar.parse` promises.

    `read` gives None for a piece that holds no data, and raises `ValueError` for a damaged one.
    The last piece of a growing file is not damaged but unfinished, and is tried again.
    """
    end = max(start, text.rfind("\n") + 1) if growing else len(text)
    bounds = [*(at for at in begins if start <= at < end), end]
    if growing and len(bounds) == 1:
        return ReadResult(resume_at=start)
    records: list[ParsedRecord] = []
    line = 1 + text.count("\n", 0, start)
    problems = [*_stray(source, line, Chunk(text[start : bounds[0]], start, False).lines())]
    line += text.count("\n", start, bounds[0])
    resume_at = end
    for first, stop in pairwise(bounds):
        piece = Chunk(text[first:stop], first, growing and stop == end)
        try:
            record = read(piece)
        except (ValueError, IncompleteRecordError) as error:
            if piece.may_grow or isinstance(error, IncompleteRecordError):
                resume_at = first
                break
            problems.append(Problem(source, line + getattr(error, "below", 0), str(error)))
        else:
            if record:
                records.append(record)
                problems += _stray(source, line, record.stray)
            elif piece.may_grow:
                resume_at = first
        line += piece.text.count("\n")

    whole = join([_stack(list(run), options) for _, run in groupby(records, _layout)], source)
    notes = dict.fromkeys(note for record in records for note in record.notes)
    return replace(whole, problems=problems, notes=[*notes, *whole.notes], resume_at=resume_at)


def stamp_of(fields: Iterable[int], zone: tzinfo | None) -> datetime:
    """Year, month, day, hour, minute and second, in UTC."""
    year, month, day, hour, minute, second = fields
    written = f"{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}"
    try:
        local = datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
    except (ValueError, OverflowError):
        raise DamagedRecordError(f"there is no such time as {written}") from None
    try:
        return to_utc(local, zone)
    except ValueError as error:
        raise DamagedRecordError(f"{written} {error}") from None


def clock_notes(files: str, options: ParseOptions, *, zoned: bool = False) -> list[str]:
    """What is assumed of a lone stamp, where the user has not said."""
    notes = [] if zoned or options.zone else [assumed_utc(files)]
    if options.stamp is None:
        notes.append(
            f"The times in {files} were taken as the end of each period; "
            "--stamp start takes them as its start."
        )
    return notes


def _stray(source: str, line: int, lines: Sequence[tuple[int, str]]) -> Iterator[Problem]:
    for below, text in lines[:1]:
        what = f"text that belongs to no record, or a damaged header: {text.strip()[:40]!r}"
        yield Problem(source, line + below, what)


def _layout(record: ParsedRecord) -> object:
    names = (*record.by_gate, *record.by_period)
    return record.instrument, record.beams, record.height_m.tobytes(), names


def _stack(records: Sequence[ParsedRecord], options: ParseOptions) -> Profiles:
    """Records of one layout."""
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
        by_gate={name: np.array([r.by_gate[name] for r in records]) for name in first.by_gate},
        by_period={
            name: np.array([r.by_period[name] for r in records], float) for name in first.by_period
        },
        flags=flags,
        instrument=first.instrument,
        beams=first.beams,
    )
