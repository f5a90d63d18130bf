"""The station's archive: an SQLite file with every record as sent. Only the recorder writes it.

Its stands and echoes flag the periods in which the SODAR was tilted, or the transponder played.
"""

import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Self, TypeVar

from sodarcal.contract import records
from sodarcal.contract.records import EchoRecord, ProfileRecord, Record, SpanRecord, StandRecord
from sodarcal.storage.database import open_database, version_of

R = TypeVar("R", bound=Record)
S = TypeVar("S", bound=SpanRecord)
Clock = Callable[[], datetime]

FILE_NAME = "archive.sqlite"
TRIM_RECORDS = 50
DISK_ERRORS = (
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_FULL,
)
MIGRATIONS = [
    """
    CREATE TABLE records (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
        time REAL NOT NULL, body TEXT NOT NULL
    );
    CREATE INDEX records_by_time ON records (kind, time);
    CREATE TABLE set_aside (time REAL NOT NULL, reason TEXT NOT NULL, body BLOB NOT NULL UNIQUE);
    CREATE TABLE identity AS SELECT hex(randomblob(8)) AS id
    """
]


def _connect_read_only(path: Path) -> sqlite3.Connection:
    """Open for reading, even on a full or read-only disk.

    A reader of a WAL database normally creates an index file. If that fails, an existing index is
    used as it is, or none if the log is empty.
    """
    log = path.with_name(f"{path.name}-wal")
    for options in ("", "&readonly_shm=1", "&immutable=1"):
        if "immutable" in options and log.exists() and log.stat().st_size:
            break
        database = sqlite3.connect(f"{path.as_uri()}?mode=ro{options}", uri=True, timeout=10)
        try:
            database.execute("PRAGMA temp_store = MEMORY")
            database.execute("PRAGMA user_version")
        except sqlite3.Error as error:
            database.close()
            if error.sqlite_errorcode & 0xFF not in DISK_ERRORS:
                raise
            failure = error
        else:
            return database
    raise failure


class Archive:
    """The archive's records, searched by kind and time or read in order of arrival."""

    def __init__(self, database: sqlite3.Connection, now: Clock | None = None) -> None:
        """With `now`, searches by time leave out records that are dated in the future."""
        self._database, self._now = database, now

    @classmethod
    def for_writing(cls, data_dir: Path, now: Clock | None = None) -> Self:
        """Open the archive in `data_dir`, creating it if need be."""
        return cls(open_database(data_dir / FILE_NAME, MIGRATIONS), now)

    @classmethod
    def for_reading(cls, location: Path, now: Clock | None = None) -> Self | None:
        """Open an archive by its file or folder. None until the recorder has created it."""
        path = (location if location.is_file() else location / FILE_NAME).absolute()
        if not path.exists():
            return None
        database = _connect_read_only(path)
        if version_of(database, path, len(MIGRATIONS)) < len(MIGRATIONS):
            database.close()
            return None
        return cls(database, now)

    def close(self) -> None:
        self._database.close()

    @property
    def identity(self) -> str:
        """A random id that distinguishes this archive from one that it has replaced."""
        return str(self._database.execute("SELECT id FROM identity").fetchone()[0])

    def trim(self, max_bytes: float) -> int | None:
        """If too large, drop the oldest records except results. Returns the last `seq` dropped."""
        sizes = ("page_count", "freelist_count", "page_size")
        pages, free, size = (self._database.execute(f"PRAGMA {n}").fetchone()[0] for n in sizes)
        if (pages - free) * size <= max_bytes:
            return None
        # Keep the newest, or its number would be reused and a cursor would skip that record.
        oldest = (
            "SELECT seq FROM records WHERE kind != 'result' "
            "AND seq < (SELECT max(seq) FROM records) ORDER BY seq LIMIT ?"
        )
        with self._database:
            rows = self._database.execute(oldest, (TRIM_RECORDS,)).fetchall()
            self._database.executemany("DELETE FROM records WHERE seq = ?", rows)
            self._database.execute(
                "DELETE FROM set_aside "
                "WHERE time < (SELECT time FROM records WHERE seq > ? AND time <= ? LIMIT 1)",
                (rows[-1][0] if rows else 0, self._latest_s),
            )
        return rows[-1][0] if rows else None

    def add(self, new: Iterable[tuple[str, Record, bytes]]) -> None:
        """Add each (kind, record, payload) that is not here yet. On return they are on disk."""
        rows = ((one.id, kind, one.time.timestamp(), body.decode()) for kind, one, body in new)
        insert = "INSERT OR IGNORE INTO records (id, kind, time, body) VALUES (?, ?, ?, ?)"
        with self._database:
            self._database.executemany(insert, rows)

    def set_aside(self, time: datetime, reason: str, body: bytes) -> bool:
        """Keep data that could not be parsed or forwarded. False if it is here already."""
        with self._database:
            row = (time.timestamp(), reason, body)
            added = self._database.execute("INSERT OR IGNORE INTO set_aside VALUES (?, ?, ?)", row)
        return added.rowcount > 0

    def each(self, kind: type[R], span: tuple[datetime, datetime] | None = None) -> Iterator[R]:
        """Every record of a kind, or those whose time lies in `span`, in order of arrival."""
        times = [time.timestamp() for time in span] if span else [-math.inf, math.inf]
        chosen = "SELECT seq FROM records WHERE kind = ? AND time BETWEEN ? AND ?"
        query = f"SELECT body FROM records WHERE seq IN ({chosen}) ORDER BY seq"
        for (body,) in self._database.execute(query, (kind.kind(), *times)):
            yield kind.model_validate_json(body)

    def between(self, kind: type[R], since: datetime, until: datetime) -> list[R]:
        """Records whose time lies from `since` to `until`, both included, oldest first."""
        return self._select(kind, "time BETWEEN ? AND ? ORDER BY time, seq", since, until)

    def last_before(self, kind: type[R], time: datetime) -> list[R]:
        """The newest record before `time`, if there is one."""
        return self._select(kind, "time < ? ORDER BY time DESC, seq DESC LIMIT 1", time)

    def first_from(self, kind: type[R], time: datetime) -> list[R]:
        """The oldest record at or after `time`, if there is one."""
        return self._select(kind, "time >= ? ORDER BY time, seq LIMIT 1", time)

    def spans(self, kind: type[S], since: datetime, until: datetime) -> list[S] | None:
        """The latest record of each span. None until there is one at or after `until`."""
        if not (last := self.first_from(kind, until)):
            return None
        return list({span.start: span for span in self.between(kind, since, until) + last}.values())

    def after(self, seq: int, count: int) -> list[tuple[int, Record]]:
        """The next records in order of arrival, for a reader that keeps a cursor."""
        query = "SELECT seq, kind, body FROM records WHERE seq > ? ORDER BY seq LIMIT ?"
        return [
            (number, records.KINDS.get(kind, Record).model_validate_json(body))
            for number, kind, body in self._database.execute(query, (seq, count))
        ]

    def newest_ids(self, kind: type[R], seq: int, count: int) -> list[tuple[int, str]]:
        """The `seq` and id of the last `count` records of a kind after `seq`, oldest first."""
        query = "SELECT seq, id FROM records WHERE seq > ? AND +kind = ? ORDER BY seq DESC LIMIT ?"
        return self._database.execute(query, (seq, kind.kind(), count)).fetchall()[::-1]

    def last_trimmed(self) -> int:
        """The highest `seq` that `trim` has dropped, or 0."""
        query = "SELECT seq FROM records WHERE kind != 'result' ORDER BY seq LIMIT 1"
        return int((self._database.execute(query).fetchone() or [1])[0]) - 1

    def backlog(self, seq: int) -> tuple[int, float]:
        """How many records follow `seq`, and the seconds from the first of them to the last."""
        edge = "SELECT seq, time FROM records WHERE seq > ? AND time <= ? ORDER BY seq {} LIMIT 1"
        first, last = (
            self._database.execute(edge.format(order), (seq, self._latest_s)).fetchone()
            for order in ("ASC", "DESC")
        )
        (newest,) = self._database.execute("SELECT max(seq) FROM records").fetchone()
        return (newest - first[0] + 1, max(0.0, last[1] - first[1])) if first else (0, 0.0)

    @property
    def _latest_s(self) -> float:
        return (self._now() + records.CLOCK_TOLERANCE).timestamp() if self._now else math.inf

    def _select(self, kind: type[R], condition: str, *times: datetime) -> list[R]:
        # The + keeps SQLite from searching its index by this bound instead of the closer ones.
        query = f"SELECT body FROM records WHERE kind = ? AND +time <= ? AND {condition}"
        times_s = (time.timestamp() for time in times)
        rows = self._database.execute(query, (kind.kind(), self._latest_s, *times_s))
        return [kind.model_validate_json(body) for (body,) in rows]


def station_flags(profile: ProfileRecord, archive: Archive) -> list[str]:
    """The names of the `Flag`s that the archived stands and echoes give this period."""
    return _platform_flags(profile, archive) + ["transponder"] * _was_played(profile, archive)


def profiles_affected_by(record: Record, archive: Archive) -> list[ProfileRecord]:
    """The periods whose flags may have changed with this record, which can arrive after them."""
    if isinstance(record, StandRecord):
        previous = archive.last_before(StandRecord, record.time)
        if all(stand.level and not stand.moved for stand in (*previous, record)):
            return []
        since = previous[0].time if previous else record.start
    elif isinstance(record, EchoRecord):
        since = max([record.start, *(r.time for r in archive.last_before(EchoRecord, record.time))])
    else:
        return []
    profiles = archive.between(ProfileRecord, since, record.time)
    return profiles + archive.first_from(ProfileRecord, record.time)


def _platform_flags(profile: ProfileRecord, archive: Archive) -> list[str]:
    """While there are no records of the platform, it is assumed not to have moved."""
    before = archive.last_before(StandRecord, profile.earliest)
    during = archive.between(StandRecord, profile.earliest, profile.time)
    after = archive.first_from(StandRecord, profile.time)
    if any(stand.start <= profile.earliest for stand in after):
        return [] if after[0].level else ["tilted"]
    if any(stand.moved for stand in before + during):
        return ["tilted", "moving"]
    overlapping = before + during + [stand for stand in after if stand.start < profile.time]
    return [] if all(stand.level for stand in overlapping) else ["tilted"]


def _was_played(profile: ProfileRecord, archive: Archive) -> bool:
    """A transponder that crashed may have played for half a period after its last record."""
    length = profile.end - profile.start
    if any(span.start < profile.time for span in archive.first_from(EchoRecord, profile.earliest)):
        return True
    before = archive.last_before(EchoRecord, profile.earliest)
    return any(not span.ended and profile.earliest - span.time < length / 2 for span in before)
