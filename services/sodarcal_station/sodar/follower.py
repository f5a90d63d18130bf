"""Follows a folder whose files grow, appear and are rewritten, reading each record once."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG

from pydantic import BaseModel

from sodarcal.contract import config
from sodarcal.errors import InputError
from sodarcal.formats import parse
from sodarcal.formats.text import read_text
from sodarcal.profiles import Profiles
from sodarcal.runtime.store import Store

UNFINISHED = (".tmp", ".part", ".filepart", "~")
"""What programs call a file until they have copied all of it."""


class Bookmark(BaseModel):
    """How far a file has been read. The checksum of that part shows when it is rewritten."""

    signature: tuple[int, int, bool] = (0, 0, False)
    offset: int = 0
    checksum: int = 0


@dataclass(frozen=True)
class News:
    file: str
    modified_s: float
    in_newest_file: bool
    profiles: list[Profiles]
    problems: list[str]


class Follower:
    def __init__(self, settings: config.Sodar, store: Store) -> None:
        self._settings, self._store = settings, store
        self._signatures: dict[str, tuple[int, int, bool]] = {}
        self.trouble: str | None = None

    def next_news(self) -> News | None:
        """What is new in one file. The newest comes first, so that history never delays it."""
        files = sorted(self._files(), reverse=True)
        for modified_ns, name, size in files:
            signature = (modified_ns, size, name == files[0][1])
            if self._signatures.get(name) == signature:
                continue
            self._signatures[name] = signature
            bookmark = self._store.recall(Bookmark, name) or Bookmark()
            if bookmark.signature != signature:
                return self._read(name, signature, bookmark)
        return None

    def _files(self) -> Iterator[tuple[int, str, int]]:
        folder = self._settings.folder
        try:
            next(folder.iterdir(), None)  # glob would take a missing folder for an empty one
            paths = list(folder.glob(self._settings.pattern))
        except OSError as error:
            self.trouble = f"the SODAR's folder {folder} cannot be read: {error.strerror}"
            return
        self.trouble = None
        for path in paths:
            try:
                status = path.stat()
            except OSError:
                continue  # renamed since it was listed
            if S_ISREG(status.st_mode) and _is_data(path):
                yield status.st_mtime_ns, str(path.relative_to(folder)), status.st_size

    def _read(self, name: str, signature: tuple[int, int, bool], bookmark: Bookmark) -> News:
        modified_ns, _, is_newest = signature
        zone = self._settings.timezone
        try:
            text = read_text(self._settings.folder / name)
            start = (
                bookmark.offset if _checksum(text[: bookmark.offset]) == bookmark.checksum else 0
            )
            readings = [parse(text, name, timezone=zone, start=start, growing=True)]
            offset = readings[0].resume_at
            if not is_newest and text[offset:].strip():
                # The SODAR has gone on to another file: what it left unfinished will stay so.
                readings.append(parse(text, name, timezone=zone, start=offset))
        except InputError as error:
            return News(name, modified_ns / 1e9, False, [], [str(error)])
        bookmark = Bookmark(signature=signature, offset=offset, checksum=_checksum(text[:offset]))
        self._store.remember(bookmark, name)
        return News(
            name,
            modified_ns / 1e9,
            is_newest,
            [reading.profiles for reading in readings],
            [str(problem) for reading in readings for problem in reading.problems],
        )


def _is_data(path: Path) -> bool:
    return not path.name.startswith(".") and not path.name.endswith(UNFINISHED)


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))
