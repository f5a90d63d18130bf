"""Reads the archive from its newest end, for whichever thread asks."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError

from sodarcal.errors import InputError
from sodarcal.storage.archive import Archive, R

END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)
UNREADABLE = (sqlite3.Error, InputError, ValidationError, OSError)
"""What a damaged archive raises. It is the recorder's to report."""


@contextmanager
def reading(data_dir: Path, now: datetime | None = None) -> Iterator[Archive | None]:
    """None until the recorder has made the archive. Records dated after `now` are left out."""
    archive = Archive.for_reading(data_dir, (lambda: now) if now else None)
    try:
        yield archive
    finally:
        if archive:
            archive.close()


def newest(archive: Archive | None, kind: type[R], most: int) -> Iterator[R]:
    """The newest first, one at a time: memory that Python once took is seldom given back."""
    time = END_OF_TIME
    while archive and most > 0 and (last := archive.last_before(kind, time)):
        time = last[0].time
        records = archive.between(kind, time, time)[::-1][:most] or last
        most -= len(records)
        yield from records
