"""The interface of the SODAR readers: their options, results and errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from sodarcal.display import Displayed, Rows
from sodarcal.formats.times import assumed_utc
from sodarcal.profiles import Profiles

MAX_GATES = 10_000_000
"""Periods times heights: about five years of 39 heights, at 80 MB for each quantity."""
MAX_VALUES = 300_000_000
"""Gates times quantities."""
MAX_HEIGHTS = 1000
HEAD_CHARACTERS = 65_536
"""Enough to find a header behind a dozen records that lost theirs."""


class RecordError(ValueError):
    """A record is damaged. `rel_line` counts from the record's first line to the fault."""

    def __init__(self, what: str, rel_line: int = 0) -> None:
        super().__init__(what)
        self.rel_line = rel_line


@dataclass(frozen=True, order=True)
class Problem:
    """A damaged record, which was left out."""

    source: str
    line: int
    what: str

    def __str__(self) -> str:
        return f"{self.source}, line {self.line}: {self.what}"


def _no_profiles() -> Profiles:
    times = np.array([], "datetime64[ms]")
    return Profiles(times, times, np.empty(0), {}, {}, np.empty((0, 0), np.uint32))


@dataclass(frozen=True, repr=False)
class ReadResult(Displayed):
    """The profiles that were read, with the damaged records and the assumptions made."""

    profiles: Profiles = field(default_factory=_no_profiles)
    problems: Sequence[Problem] = ()
    notes: Sequence[str] = ()  # what was assumed, in sentences for the user
    resume_at: int = 0  # the offset in the text from which to parse once the file has grown

    def _headline(self) -> str:
        return f"{self.profiles._headline()}; {len(self.problems):,} damaged"

    def _rows(self) -> Rows:
        return [*self.profiles._rows(), *(("Note", text) for text in self.notes)]


@dataclass(frozen=True)
class Parsed:
    """A `ReadResult` before merging: parts in any order, each with one instrument."""

    parts: Sequence[Profiles] = ()
    problems: Sequence[Problem] = ()
    notes: Sequence[str] = ()
    resume_at: int = 0


@dataclass(frozen=True)
class ParseOptions:
    """The arguments of `sodar.parse`. Where one is None, a reader notes the value it assumed."""

    source: str
    start: int
    growing: bool
    progress: Callable[[float], None]
    zone: tzinfo | None
    stamp: Literal["start", "end"] | None
    """Which end of its period a record's single time marks."""
    period_s: float | None
    first_line: int = 1
    """The number of the text's first line, if it is a later piece of its file."""
    named: bool = True
    """Whether the user named the file, rather than its folder."""

    def clock_notes(self, files: str, *, zoned: bool = False) -> list[str]:
        """Notes on the zone and stamp that were assumed. `zoned` means the file names its zone."""
        notes = [] if zoned or self.zone else [assumed_utc(files)]
        if self.stamp is None:
            notes.append(
                f"The times in {files} were taken as the end of each period; "
                "--stamp start takes them as its start."
            )
        return notes


class Format(Protocol):
    """A module that reads one kind of SODAR file."""

    NAME: str

    def recognises(self, head: str) -> bool:
        """Whether a file that starts with `head` has this format."""

    def parse(self, text: str, options: ParseOptions) -> Parsed:
        """Read the records, as `sodar.parse` describes."""


class FileFormat(Protocol):
    """A module that opens its files itself, as they are binary or too large to hold as text."""

    NAME: str

    def recognises_file(self, path: Path) -> bool:
        """Whether the file has this format."""

    def read(self, path: Path, options: ParseOptions) -> Parsed:
        """Read the whole file."""
