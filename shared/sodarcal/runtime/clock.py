"""The station's clock: the computer's, except that it never runs backward.

A Pi without a real-time clock boots on an old time, and is set when the network comes. Stands and
periods are matched by time, so the same time must never come twice. When the computer's clock falls
behind, the station's runs on a little slow until it is caught up. A jump forward is followed at
once: it costs the periods that span it, and labels none wrongly.
"""

import math
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from sodarcal.contract.records import ClockQuality
from sodarcal.runtime.machine import Machine

SLOW_RATE = 0.99
SAVE_EVERY_S = 120.0
JUMP_S = 0.5
LONGEST_LEAD_S = 30 * 86400
"""A time further ahead than this was nonsense, and is dropped: it would never be caught up."""


class _Mark(BaseModel, frozen=True):
    version: int = 1
    boot_id: str
    monotonic_s: float
    time_s: float


class StationClock:
    """All services of a station agree on it, through `file`."""

    def __init__(self, machine: Machine, file: Path) -> None:
        self._machine, self._file = machine, file
        self._monotonic_s, self._time_s = machine.monotonic(), machine.now().timestamp()
        self._saved_s, self._saved_offset_s = -math.inf, 0.0

    def now(self) -> datetime:
        monotonic_s, wall = self._machine.monotonic(), self._machine.now()
        offset_s = wall.timestamp() - monotonic_s
        has_jumped = abs(offset_s - self._saved_offset_s) > JUMP_S
        is_due = has_jumped or monotonic_s - self._saved_s >= SAVE_EVERY_S
        least_s = self._time_s + SLOW_RATE * (monotonic_s - self._monotonic_s)
        mark = self._mark() if is_due else None
        if mark:  # another service may have seen a leap that this one was too busy for
            least_s = max(least_s, self._least_by_s(mark, monotonic_s))
        leads = 0 < least_s - wall.timestamp() < LONGEST_LEAD_S
        self._monotonic_s, self._time_s = monotonic_s, least_s if leads else wall.timestamp()
        if is_due:
            self._saved_offset_s = offset_s
            if mark and not has_jumped and self._is_recent(mark):
                self._saved_s = mark.monotonic_s  # one writer at a time spares the SD card
            else:
                self._saved_s = monotonic_s
                self._save()
        return datetime.fromtimestamp(least_s, UTC) if leads else wall

    def quality(self) -> ClockQuality:
        lead_s = (self.now() - self._machine.now()).total_seconds()
        return ClockQuality(synced=self._machine.synced(), lead_s=max(0.0, round(lead_s, 1)))

    def _mark(self) -> _Mark | None:
        try:
            return _Mark.model_validate_json(self._file.read_bytes())
        except (OSError, ValidationError):
            return None

    def _is_recent(self, mark: _Mark) -> bool:
        age_s = self._monotonic_s - mark.monotonic_s
        return mark.boot_id == self._machine.boot_id() and 0 <= age_s < SAVE_EVERY_S

    def _least_by_s(self, mark: _Mark, monotonic_s: float) -> float:
        if mark.boot_id != self._machine.boot_id():
            return mark.time_s + SAVE_EVERY_S  # it may have run on for this long after the mark
        return mark.time_s + SLOW_RATE * (monotonic_s - mark.monotonic_s)

    def _save(self) -> None:
        boot_id, draft = self._machine.boot_id(), self._file.with_suffix(f".{os.getpid()}")
        mark = _Mark(boot_id=boot_id, monotonic_s=self._monotonic_s, time_s=self._time_s)
        with suppress(OSError):  # a full disk is reported elsewhere
            draft.write_text(mark.model_dump_json())
            draft.replace(self._file)
