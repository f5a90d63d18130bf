"""Reads new records from the SODAR's folder, whose files grow, appear and are rewritten."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from stat import S_ISREG
from typing import ClassVar

import numpy as np
from pydantic import BaseModel

from sodarcal.contract import config
from sodarcal.errors import InputError
from sodarcal.formats.files import is_data
from sodarcal.formats.reader import Parsed, ReadResult
from sodarcal.formats.sodar import ReadOptions, collect, parse_text
from sodarcal.formats.text import read_text
from sodarcal.profiles import Profiles
from sodarcal.storage.store import Store

RETRY_S = 10.0
"""The wait after a file could not be read, as happens on a network share."""
MAX_MODES = 4

Signature = tuple[int, int, bool]
"""A file's time and size, and whether the SODAR has gone on to a later file."""


class ReadPosition(BaseModel):
    """How far a file has been read. The checksum of that part shows when it is rewritten."""

    storage_key: ClassVar[str] = "Bookmark"
    signature: Signature = (0, 0, False)
    offset: int = 0
    checksum: int = 0


@dataclass(frozen=True)
class NewRecords:
    """What has been read from one file since the last time."""

    file: str
    profiles: list[Profiles]
    problems: list[str]
    modified_s: float = 0.0
    seen_arriving: bool = False  # the file changed while it was being watched
    appended: bool = False


class FileFollower:
    """Watches the SODAR's folder, and saves how far each file has been read."""

    def __init__(self, settings: config.SodarConfig, store: Store) -> None:
        self._settings, self._store = settings, store
        self._options = ReadOptions(
            timezone=settings.timezone,
            stamp=settings.stamp,
            period_s=settings.period_s if "period_s" in settings.model_fields_set else None,
            zenith_deg=settings.zenith_deg,
            azimuth_deg=settings.azimuth_deg,
        )
        self.problem: str | None = None
        self._at_start = set(self._files())
        self._signatures: dict[str, Signature] = {}
        self._retry_at_s: dict[str, float] = {}
        self._seen = {name: (modified_ns, size) for modified_ns, name, size in self._at_start}
        self._active: set[str] = set()
        """Files that have changed since the current one did, regardless of their times."""
        self._last: list[Profiles] = []

    def read_new(self, current: str | None, now_s: float) -> NewRecords | None:
        """The new records of one file. The newest comes first, so that old files never delay it.

        `current` is the file in which the SODAR is known to be writing.
        """
        files = sorted(self._files(), reverse=True)
        current_ns = next((modified_ns for modified_ns, name, _ in files if name == current), 0)
        self._note_changes({name: (time_ns, size) for time_ns, name, size in files}, current)
        if self._store.is_backlogged:  # older files can wait until the disk takes their records
            files = files[:2] + [file for file in files[2:] if file[1] == current]
        for modified_ns, name, size in files:
            signature = (modified_ns, size, modified_ns < current_ns and name not in self._active)
            is_due = now_s >= self._retry_at_s.get(name, math.inf)
            if self._signatures.get(name) == signature and not is_due:
                continue
            self._signatures[name] = signature
            self._retry_at_s.pop(name, None)
            position = self._store.load(ReadPosition, name) or ReadPosition()
            if position.signature == signature:
                continue
            try:
                return self._read(name, signature, position)
            except InputError as error:
                if isinstance(error.__cause__, OSError):
                    self._retry_at_s[name] = now_s + RETRY_S
                return NewRecords(name, [], [str(error)])
        return None

    def _note_changes(self, seen: dict[str, tuple[int, int]], current: str | None) -> None:
        changed = {name for name, state in seen.items() if self._seen.get(name) != state}
        active = set() if current in changed else self._active | changed
        self._seen, self._active = seen, (active & seen.keys()) - {current}

    def _files(self) -> Iterator[tuple[int, str, int]]:
        folder = self._settings.folder
        try:
            next(folder.iterdir(), None)  # glob would take a missing folder for an empty one
            paths = list(folder.glob(self._settings.pattern))
        except OSError as error:
            self.problem = f"the SODAR's folder {folder} cannot be read: {error.strerror}"
            return
        self.problem = None
        for path in paths:
            try:
                status = path.stat()
            except OSError:
                continue  # renamed since it was listed
            if S_ISREG(status.st_mode) and is_data(path):
                yield status.st_mtime_ns, "/".join(path.parts[len(folder.parts) :]), status.st_size

    def _read(self, name: str, signature: Signature, position: ReadPosition) -> NewRecords:
        modified_ns, size, is_finished = signature
        text = read_text(self._settings.folder / name)
        start = position.offset if _checksum(text[: position.offset]) == position.checksum else 0
        results = [parse_text(text, name, start, True, self._options)]
        offset = results[0].resume_at
        if is_finished and text[offset:].strip():
            results.append(parse_text(text, name, offset, False, self._options))
        profiles = self._merged([part for result in results for part in result.parts], name)
        checksum = _checksum(text[:offset])
        self._store.save(ReadPosition(signature=signature, offset=offset, checksum=checksum), name)
        return NewRecords(
            name,
            profiles,
            [str(problem) for result in results for problem in result.problems],
            modified_s=modified_ns / 1e9,
            seen_arriving=(modified_ns, name, size) not in self._at_start,
            appended=start > 0 and not is_finished,
        )

    def _merged(self, parts: list[Profiles], file: str) -> list[Profiles]:
        """The periods of each instrument, the newest last.

        A SODAR with two modes writes a period's low and high gates as two records. The second is
        merged with the first even if that was read before, and the whole period then replaces it.
        """
        if not parts:
            return [ReadResult().profiles]
        earlier = [last for last in self._last if any(_is_other_mode(last, one) for one in parts)]
        parts = sorted(earlier + parts, key=lambda part: part.start.max())
        self._last = [part.select(np.array([-1])) for part in parts[-MAX_MODES:]]
        runs = (Parsed([*run]) for _, run in groupby(parts, lambda part: part.instrument))
        return [collect([run], file, self._options).profiles for run in runs]


def _is_other_mode(last: Profiles, new: Profiles) -> bool:
    same_period = last.instrument == new.instrument and last.start[0] == new.start[0]
    return same_period and not np.array_equal(last.height_m, new.height_m)


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))
