"""What a SODAR reader gives, and what it must offer to be listed in `sodar.FORMATS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal, Protocol

import numpy as np

from sodarcal.errors import InputError
from sodarcal.profiles import Profiles, merge

MAX_GATES = 10_000_000
"""Periods times heights: about five years of 39 heights, at 80 MB for each quantity."""


@dataclass(frozen=True)
class Problem:
    """A damaged record, which was left out."""

    source: str
    line: int
    what: str

    def __str__(self) -> str:
        return f"{self.source}, line {self.line}: {self.what}"


def no_profiles() -> Profiles:
    never = np.array([], "datetime64[ms]")
    return Profiles(never, never, np.empty(0), {}, {}, np.empty((0, 0), np.uint32))


@dataclass(frozen=True)
class ReadResult:
    profiles: Profiles = field(default_factory=no_profiles)
    problems: Sequence[Problem] = ()
    notes: Sequence[str] = ()
    """What was assumed, in sentences for the user."""
    resume_at: int = 0
    """The offset in the text from which to parse once the file has grown."""


@dataclass(frozen=True)
class ParseOptions:
    """What the user knows and a file may not say. A reader notes what it assumes in their place."""

    zone: tzinfo | None = None
    stamp: Literal["start", "end"] | None = None
    """Which end of its period a lone stamp marks."""
    period_s: float | None = None
    progress: Callable[[float], None] = lambda _: None
    """A reader that can take seconds tells it the share that is done."""


class Format(Protocol):
    """A module that reads one kind of SODAR file."""

    NAME: str

    def recognises(self, head: str) -> bool:
        """Whether a file that begins so is of this kind."""

    def parse(
        self, text: str, source: str, *, options: ParseOptions, start: int, growing: bool
    ) -> ReadResult:
        """As `sodar.parse`."""


def join(parts: Sequence[Profiles], source: str) -> ReadResult:
    """Merge profiles, if the result fits in memory, and say so if any period was repeated."""
    parts = [part for part in parts if len(part)]
    if not parts:
        return ReadResult()
    periods = sum(len(part) for part in parts)
    heights = len({height_m for part in parts for height_m in part.height_m.tolist()})
    if periods * heights > MAX_GATES:
        raise InputError(
            f"{source}: {periods:,} periods on {heights:,} different heights are too many; "
            f"the limit is {MAX_GATES:,} gates, so read a shorter time"
        )
    if len(parts) == 1 and np.all(parts[0].start[1:] > parts[0].start[:-1]):
        return ReadResult(parts[0])
    profiles = merge(parts)
    if repeats := periods - len(profiles):
        note = f"{source}: {repeats:,} of {periods:,} periods repeat an earlier one and replace it."
        return ReadResult(profiles, notes=[note])
    return ReadResult(profiles)
