"""A service's database: its outbox and its saved state, which are committed together.

Changes are collected in RAM, and written by `commit`. If that fails they stay readable in RAM, and
are tried again. A copy goes to a journal on a RAM disk, so that they also survive a restart of the
process. Only a reboot loses them.
"""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import ClassVar, Protocol, Self, TypeVar

from pydantic import BaseModel, ValidationError

from sodarcal.contract.topics import Packet
from sodarcal.storage.database import (
    DiskError,
    open_database,
    open_read_only,
    set_aside_if_damaged,
)
from sodarcal.storage.run_files import NO_FOLDER

# In the stored format, the table of saved state is `memory`, and a namespace is a `shelf`.
MIGRATIONS = [
    """
    CREATE TABLE outbox (seq INTEGER PRIMARY KEY, id TEXT UNIQUE, topic TEXT, payload BLOB);
    CREATE TABLE memory (shelf TEXT, key TEXT, value TEXT, seq INTEGER, PRIMARY KEY (shelf, key));
    CREATE INDEX memory_by_age ON memory (shelf, seq)
    """
]
OUTBOX_SIZE = 50_000
"""Records: nearly a year of periods without the recorder, or about 250 MB."""
UNWRITTEN_RECORDS = 3000
"""Records that may wait in RAM for the disk: three weeks of periods, or about 15 MB."""
NAMESPACE_SIZE = 20_000
"""Keys in a namespace before the oldest are dropped: four months of periods, years of commands."""


class Storable(Protocol):
    """A pydantic model that a service can save."""

    storage_key: ClassVar[str]
    """Part of the stored format. It stays the same when the class is renamed."""

    def model_dump_json(self) -> str: ...

    @classmethod
    def model_validate_json(cls, json_data: str, /) -> Self: ...


M = TypeVar("M", bound=Storable)


class Changes(BaseModel):
    """The changes that are not on disk yet. This is also the journal's format."""

    version: int = 1
    records: dict[str, tuple[str, bytes]] = {}
    """Topic and payload, by record id."""
    acknowledged: set[str] = set()
    memory: dict[str, dict[str, str | None]] = {}
    """The saved state, by namespace and key. None is a deletion."""

    def __bool__(self) -> bool:
        return bool(self.records or self.acknowledged or self.memory)


class Store:
    """One service's outbox of records, and its saved models by storage key."""

    def __init__(self, path: Path, journal: Path, on_failure: Callable[[Exception], None]) -> None:
        self._path, self._journal, self._on_failure = path, journal, on_failure
        # One empty file, named .intact, or .behind while saved state has not reached the disk.
        self._intact, self._behind = path.with_suffix(".intact"), path.with_suffix(".behind")
        self.overflow: str | None = None
        self.is_writable = True
        self.damage: str | None = None  # why data saved by an earlier process was lost
        inherited = self._read_journal()
        self.is_complete = inherited is not None
        """Whether the journal proves that the last process lost nothing. False after a reboot."""
        self._changes, self._is_journalled = inherited or Changes(), False
        if not self.is_complete and self._behind.exists():
            self.damage = f"{path} could not be written before the last reboot"
        try:
            self.damage = set_aside_if_damaged(path) or self.damage
            self._database = open_database(path, MIGRATIONS)
        except (DiskError, OSError) as error:
            self._fall_back_to_ram(error, None)
        self.is_complete &= self.damage is None
        self._is_marked_intact = False

    @classmethod
    def in_memory(cls) -> Self:
        """A store that is never committed, for running parts of a service in a check."""
        return cls(Path(":memory:"), NO_FOLDER / "journal", lambda _: None)

    @property
    def is_backlogged(self) -> bool:
        """Whether so many records wait for a failed disk that optional ones should be delayed."""
        return not self.is_writable and len(self._changes.records) > UNWRITTEN_RECORDS / 3

    def commit(self, *, retry: bool = True) -> None:
        """Write the changes to disk or the journal. `retry` tries a disk that has failed."""
        if (self._changes and self.is_writable) or (retry and not self.is_writable):
            self._write_changes()
        if not self._is_journalled:
            self._write_journal()
        if self.is_writable and not self._is_marked_intact:
            with suppress(OSError):
                self._intact.touch()
                self._behind.unlink(missing_ok=True)
            self._is_marked_intact = True

    def close(self) -> None:
        """Close the database, and drop uncommitted changes."""
        self._database.close()

    def put(self, record_id: str, packet: Packet) -> None:
        """Add a record to the outbox."""
        self._change().records.setdefault(record_id, (packet.topic, packet.payload))

    def oldest(self, count: int) -> dict[str, Packet]:
        """The head of the outbox, by record id."""
        changes, query = self._changes, "SELECT id, topic, payload FROM outbox ORDER BY seq LIMIT ?"
        stored = self._database.execute(query, (count + len(changes.acknowledged),))
        rows = [row for row in stored if row[0] not in changes.acknowledged]
        rows += [(key, *record) for key, record in islice(changes.records.items(), count)]
        return {record_id: Packet(topic, payload) for record_id, topic, payload in rows[:count]}

    def remove(self, record_ids: Iterable[str]) -> None:
        """Take records out of the outbox."""
        for record_id in record_ids:
            self._change().records.pop(record_id, None)
            if self.is_writable:  # else it is sent again later, and the recorder drops the repeat
                self._changes.acknowledged.add(record_id)

    def load(self, model: type[M], key: str = "") -> M | None:
        """The value of this model that was last saved under `key`."""
        value = self._get(model.storage_key, key)
        return None if value is None else model.model_validate_json(value)

    def save(self, value: Storable, key: str = "") -> None:
        self._set(value.storage_key, key, value.model_dump_json())

    def delete(self, model: type[Storable], key: str = "") -> None:
        self._set(model.storage_key, key, None)

    def add_if_new(self, namespace: str, key: str) -> bool:
        """Add a key to a namespace. True only the first time, across restarts."""
        if self._get(namespace, key) is not None:
            return False
        self._set(namespace, key, "")
        return True

    def _change(self) -> Changes:
        self._is_journalled &= self.is_writable
        return self._changes

    def _get(self, namespace: str, key: str) -> str | None:
        if key in (changed := self._changes.memory.get(namespace, {})):
            return changed[key]
        query = "SELECT value FROM memory WHERE shelf = ? AND key = ?"
        row = self._database.execute(query, (namespace, key)).fetchone()
        return None if row is None else str(row[0])

    def _set(self, namespace: str, key: str, value: str | None) -> None:
        changed = self._change().memory.setdefault(namespace, {})
        changed[key] = value
        if len(changed) > NAMESPACE_SIZE:
            del changed[next(iter(changed))]

    def _write_changes(self) -> None:
        database = self._database if self.is_writable else None
        try:
            database = database or open_database(self._path, MIGRATIONS)
            with database:
                dropped = _apply(self._changes, database)
        except (DiskError, sqlite3.OperationalError) as error:
            if self.is_writable:
                self._fall_back_to_ram(error, database)
            else:
                self._on_failure(error)
            if database:
                database.close()
            return
        if not self.is_writable:
            self._database.close()
            self._database, self.is_writable = database, True
            self._is_journalled = self._is_marked_intact = False
        if self._changes.records:
            full = f"the outbox holds {OUTBOX_SIZE:,} records, and drops the oldest"
            self.overflow = full if dropped else None
        self._changes = Changes()

    def _fall_back_to_ram(self, error: Exception, database: sqlite3.Connection | None) -> None:
        """Read from a copy in RAM from now on, since the connection may stay read-only."""
        self._on_failure(error)
        self.is_writable = self._is_journalled = False
        self._database = sqlite3.connect(":memory:", check_same_thread=False)
        self._database.executescript(";".join(MIGRATIONS))
        try:
            if database or self._path.exists():
                with closing(database or open_read_only(self._path)) as source:
                    if source.execute("PRAGMA user_version").fetchone()[0]:
                        rows = source.execute("SELECT * FROM memory")
                        self._database.executemany("INSERT INTO memory VALUES (?, ?, ?, ?)", rows)
        except (OSError, sqlite3.DatabaseError) as unreadable:
            self.damage = f"{self._path} cannot be read: {unreadable}"

    def _read_journal(self) -> Changes | None:
        try:
            return Changes.model_validate_json(self._journal.read_bytes())
        except (OSError, ValidationError):
            return None

    def _write_journal(self) -> None:
        records = self._changes.records
        for record_id in list(islice(records, max(0, len(records) - UNWRITTEN_RECORDS))):
            del records[record_id]
            self.overflow = f"{UNWRITTEN_RECORDS:,} records wait for the disk: the oldest are lost"
        if self._changes.memory:
            with suppress(OSError):  # a rename works on a full disk, and survives a reboot
                self._intact.rename(self._behind)
        self._is_journalled, temporary = True, self._journal.with_suffix(".new")
        try:
            temporary.write_text(self._changes.model_dump_json())
            temporary.replace(self._journal)
        except OSError:
            with suppress(OSError):
                self._journal.unlink()  # a stale journal would suggest that nothing was lost


def _apply(changes: Changes, database: sqlite3.Connection) -> int:
    """Write the changes. Returns the number of records that the outbox had no room for."""
    run, run_each = database.execute, database.executemany
    run_each("DELETE FROM outbox WHERE id = ?", ((key,) for key in changes.acknowledged))
    rows = ((key, *record) for key, record in changes.records.items())
    run_each("INSERT OR IGNORE INTO outbox (id, topic, payload) VALUES (?, ?, ?)", rows)
    for namespace, changed in changes.memory.items():
        newest = "(SELECT coalesce(max(seq), 0) FROM memory WHERE shelf = :shelf)"
        insert = f"INSERT INTO memory VALUES (:shelf, :key, :value, {newest} + 1)"
        save = f"{insert} ON CONFLICT DO UPDATE SET value = :value"
        delete = "DELETE FROM memory WHERE shelf = :shelf AND key = :key"
        for key, value in changed.items():
            run(delete if value is None else save, {"shelf": namespace, "key": key, "value": value})
        too_old = f"DELETE FROM memory WHERE shelf = :shelf AND seq <= {newest} - :size"
        run(too_old, {"shelf": namespace, "size": NAMESPACE_SIZE})
    too_old = "DELETE FROM outbox WHERE seq <= (SELECT max(seq) FROM outbox) - ?"
    return run(too_old, (OUTBOX_SIZE,)).rowcount
