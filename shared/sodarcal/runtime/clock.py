"""The station's clock, which follows the computer's but never runs backward, and a check of it.

A Pi without a real-time clock boots with an old time, and is set when the network comes up. Stands
and periods are matched by time, so no time may occur twice. When the computer's clock is set back,
the station's runs slightly slow until the computer's has caught up. A jump forward is followed at
once: the periods that span it are lost, but none is labelled wrongly.
"""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from sodarcal.contract.records import ClockQuality
from sodarcal.runtime.machine import Machine

SLOW_RATE = 0.99
SAVE_EVERY_S = 120.0
JUMP_S = 0.5
MAX_LEAD_S = 30 * 86400
"""A larger lead comes from a wrong time, and is dropped because it would never be caught up."""


class _SavedTime(BaseModel, frozen=True):
    """The station's time at one reading of the monotonic clock, as shared between services."""

    version: int = 1
    boot_id: str
    monotonic_s: float
    time_s: float


class StationClock:
    """A clock that never runs backward. A station's services keep it in step through `file`."""

    def __init__(self, machine: Machine, file: Path) -> None:
        self._machine, self._file = machine, file
        self._monotonic_s, self._time_s = machine.monotonic(), machine.now().timestamp()
        self._saved_s, self._saved_offset_s = -math.inf, 0.0

    def now(self) -> datetime:
        """The station's time. It is saved every `SAVE_EVERY_S`, and after a jump."""
        monotonic_s, wall = self._machine.monotonic(), self._machine.now()
        offset_s = wall.timestamp() - monotonic_s
        has_jumped = abs(offset_s - self._saved_offset_s) > JUMP_S
        is_due = has_jumped or monotonic_s - self._saved_s >= SAVE_EVERY_S
        earliest_s = self._time_s + SLOW_RATE * (monotonic_s - self._monotonic_s)
        saved = self._load() if is_due else None
        if saved:  # another service may have seen a jump that this one missed
            earliest_s = max(earliest_s, self._earliest_s(saved, monotonic_s))
        is_ahead = 0 < earliest_s - wall.timestamp() < MAX_LEAD_S
        self._monotonic_s, self._time_s = monotonic_s, earliest_s if is_ahead else wall.timestamp()
        if is_due:
            self._saved_offset_s = offset_s
            if saved and not has_jumped and self._is_recent(saved):
                self._saved_s = saved.monotonic_s  # one writer at a time spares the SD card
            else:
                self._saved_s = monotonic_s
                self._save()
        return datetime.fromtimestamp(earliest_s, UTC) if is_ahead else wall

    def quality(self) -> ClockQuality:
        """Whether the computer's clock is synchronised, and how far this one is ahead of it."""
        lead_s = (self.now() - self._machine.now()).total_seconds()
        return ClockQuality(synced=self._machine.synced(), lead_s=max(0.0, round(lead_s, 1)))

    def _load(self) -> _SavedTime | None:
        try:
            return _SavedTime.model_validate_json(self._file.read_bytes())
        except (OSError, ValidationError):
            return None

    def _is_recent(self, saved: _SavedTime) -> bool:
        age_s = self._monotonic_s - saved.monotonic_s
        return saved.boot_id == self._machine.boot_id() and 0 <= age_s < SAVE_EVERY_S

    def _earliest_s(self, saved: _SavedTime, monotonic_s: float) -> float:
        if saved.boot_id != self._machine.boot_id():
            return saved.time_s + SAVE_EVERY_S  # the clock may have run this long after saving
        return saved.time_s + SLOW_RATE * (monotonic_s - saved.monotonic_s)

    def _save(self) -> None:
        boot_id, temporary = self._machine.boot_id(), self._file.with_suffix(f".{os.getpid()}")
        saved = _SavedTime(boot_id=boot_id, monotonic_s=self._monotonic_s, time_s=self._time_s)
        with suppress(OSError):  # a full disk is reported elsewhere
            temporary.write_text(saved.model_dump_json())
            temporary.replace(self._file)


UNSET_S = 3600.0
"""A mobile link may take many minutes to bring the time after a boot."""
LEAD_S = 60.0


class ClockMonitor:
    """Checks that the computer's clock is synchronised, and the station's is not ahead of it."""

    def __init__(self, clock: StationClock, monotonic: Callable[[], float]) -> None:
        self._clock, self._monotonic = clock, monotonic
        self._synced_s = monotonic()
        self.problem: str | None = None

    def check(self) -> None:
        quality, now_s = self._clock.quality(), self._monotonic()
        if quality.synced:
            self._synced_s = now_s
        if now_s - self._synced_s > UNSET_S:
            self.problem = "the station's clock may be wrong: no time service has set it lately"
        elif quality.lead_s > LEAD_S:
            self.problem = "the station's clock is ahead, since the computer's was set back"
        else:
            self.problem = None
