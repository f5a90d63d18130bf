"""A service's own disk: its outbox and its memory, which change together or not at all.

Changes are collected in RAM, and written by `commit`. If that fails they stay in RAM, where they
can be read as before, and are tried again. A copy goes to a journal on a RAM disk, so that they
also outlive the process. Only a reboot loses them.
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
from sodarcal.storage.ram_disk import NOWHERE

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
"""The most that wait in RAM for the disk: three weeks of periods, or about 15 MB."""
NAMESPACE_SIZE = 20_000
"""Keys on one shelf, after which the oldest go: four months of periods, years of commands."""


class Storable(Protocol):
    """A pydantic model that a service can save."""

    storage_key: ClassVar[str]
    """Part of the stored format. It stays the same when the class is renamed."""

    def model_dump_json(self) -> str: ...

    @classmethod
    def model_validate_json(cls, json_data: str, /) -> Self: ...


M = TypeVar("M", bound=Storable)


class Changes(BaseModel):
    """What is not on the disk yet. This is also the journal's format."""

    version: int = 1
    records: dict[str, tuple[str, bytes]] = {}
    """Topic and payload, by record id."""
    acknowledged: set[str] = set()
    memory: dict[str, dict[str, str | None]] = {}
    """By shelf and key. None is a deletion."""

    def __bool__(self) -> bool:
        return bool(self.records or self.acknowledged or self.memory)


class Store:
    def __init__(self, path: Path, journal: Path, on_failure: Callable[[Exception], None]) -> None:
        self._path, self._journal, self._on_failure = path, journal, on_failure
        self._intact, self._behind = path.with_suffix(".intact"), path.with_suffix(".behind")
        self.overflow: str | None = None
        self.is_writable = True
        self.damage: str | None = None
        """Why some of what an earlier process stored is known to be lost."""
        inherited = self._read_journal()
        self.is_complete = inherited is not None
        """Whether there is proof that the last process lost nothing. A reboot removes it."""
        self._changes, self._is_journalled = inherited or Changes(), False
        if not self.is_complete and self._behind.exists():
            self.damage = f"{path} could not be written before the last reboot"
        try:
            self.damage = set_aside_if_damaged(path) or self.damage
            self._database = open_database(path, MIGRATIONS)
        except (DiskError, OSError) as error:
            self._give_up_disk(error, None)
        self.is_complete &= self.damage is None
        self._is_marked = False

    @classmethod
    def in_memory(cls) -> Self:
        """For a trial run of a service's parts. It is never committed."""
        return cls(Path(":memory:"), NOWHERE / "journal", lambda _: None)

    @property
    def has_changes(self) -> bool:
        return bool(self._changes)

    @property
    def is_crowded(self) -> bool:
        """Whether records that can wait should not be made just now."""
        return not self.is_writable and len(self._changes.records) > UNWRITTEN_RECORDS / 3

    def commit(self, *, retry: bool = True) -> None:
        """Afterwards the changes outlive this process. `retry` tries a disk that has failed."""
        if (self._changes and self.is_writable) or (retry and not self.is_writable):
            self._write_changes()
        if not self._is_journalled:
            self._write_journal()
        if self.is_writable and not self._is_marked:
            with suppress(OSError):
                self._intact.touch()
                self._behind.unlink(missing_ok=True)
            self._is_marked = True

    def close(self) -> None:
        """Whatever was not committed is dropped."""
        self._database.close()

    def put(self, record_id: str, packet: Packet) -> None:
        self._change().records.setdefault(record_id, (packet.topic, packet.payload))

    def oldest(self, count: int) -> dict[str, Packet]:
        """The head of the outbox, by record id."""
        changes, query = self._changes, "SELECT id, topic, payload FROM outbox ORDER BY seq LIMIT ?"
        stored = self._database.execute(query, (count + len(changes.acknowledged),))
        rows = [row for row in stored if row[0] not in changes.acknowledged]
        rows += [(key, *record) for key, record in islice(changes.records.items(), count)]
        return {record_id: Packet(topic, payload) for record_id, topic, payload in rows[:count]}

    def remove(self, record_ids: Iterable[str]) -> None:
        for record_id in record_ids:
            self._change().records.pop(record_id, None)
            if self.is_writable:  # else it is sent again later, and the recorder drops the repeat
                self._changes.acknowledged.add(record_id)

    def load(self, model: type[M], key: str = "") -> M | None:
        """The value of this model that was last remembered under `key`."""
        value = self._get(model.storage_key, key)
        return None if value is None else model.model_validate_json(value)

    def save(self, value: Storable, key: str = "") -> None:
        self._set(value.storage_key, key, value.model_dump_json())

    def delete(self, model: type[Storable], key: str = "") -> None:
        self._set(model.storage_key, key, None)

    def add_if_new(self, shelf: str, key: str) -> bool:
        """True once for each key, across restarts."""
        if self._get(shelf, key) is not None:
            return False
        self._set(shelf, key, "")
        return True

    def _change(self) -> Changes:
        self._is_journalled &= self.is_writable
        return self._changes

    def _get(self, shelf: str, key: str) -> str | None:
        if key in (changed := self._changes.memory.get(shelf, {})):
            return changed[key]
        query = "SELECT value FROM memory WHERE shelf = ? AND key = ?"
        row = self._database.execute(query, (shelf, key)).fetchone()
        return None if row is None else str(row[0])

    def _set(self, shelf: str, key: str, value: str | None) -> None:
        changed = self._change().memory.setdefault(shelf, {})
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
                self._give_up_disk(error, database)
            else:
                self._on_failure(error)
            if database:
                database.close()
            return
        if not self.is_writable:
            self._database.close()
            self._database, self.is_writable = database, True
            self._is_journalled = self._is_marked = False
        if self._changes.records:
            full = f"the outbox holds {OUTBOX_SIZE:,} records, and drops the oldest"
            self.overflow = full if dropped else None
        self._changes = Changes()

    def _give_up_disk(self, error: Exception, database: sqlite3.Connection | None) -> None:
        """Read from a copy in RAM from now on. A connection may stay read-only for good."""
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
            with suppress(OSError):  # a full disk still takes this, and it outlives a reboot
                self._intact.rename(self._behind)
        self._is_journalled, draft = True, self._journal.with_suffix(".new")
        try:
            draft.write_text(self._changes.model_dump_json())
            draft.replace(self._journal)
        except OSError:
            with suppress(OSError):
                self._journal.unlink()  # it would pass for proof that nothing was lost


def _apply(changes: Changes, database: sqlite3.Connection) -> int:
    """Returns the number of records that the outbox had no room for."""
    run, run_each = database.execute, database.executemany
    run_each("DELETE FROM outbox WHERE id = ?", ((key,) for key in changes.acknowledged))
    rows = ((key, *record) for key, record in changes.records.items())
    run_each("INSERT OR IGNORE INTO outbox (id, topic, payload) VALUES (?, ?, ?)", rows)
    for shelf, changed in changes.memory.items():
        newest = "(SELECT coalesce(max(seq), 0) FROM memory WHERE shelf = :shelf)"
        for key, value in changed.items():
            run(
                "DELETE FROM memory WHERE shelf = :shelf AND key = :key"
                if value is None
                else f"INSERT INTO memory VALUES (:shelf, :key, :value, {newest} + 1) "
                "ON CONFLICT DO UPDATE SET value = :value",
                {"shelf": shelf, "key": key, "value": value},
            )
        too_old = f"DELETE FROM memory WHERE shelf = :shelf AND seq <= {newest} - :size"
        run(too_old, {"shelf": shelf, "size": NAMESPACE_SIZE})
    too_old = "DELETE FROM outbox WHERE seq <= (SELECT max(seq) FROM outbox) - ?"
    return run(too_old, (OUTBOX_SIZE,)).rowcount
