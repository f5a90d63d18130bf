"""A service's own disk: its outbox and its memory, which change together or not at all."""

import sqlite3
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from sodarcal.contract.topics import Packet
from sodarcal.runtime.database import open_database, set_aside_if_damaged

M = TypeVar("M", bound=BaseModel)

MIGRATIONS = [
    """
    CREATE TABLE outbox (seq INTEGER PRIMARY KEY, id TEXT UNIQUE, topic TEXT, payload BLOB);
    CREATE TABLE memory (shelf TEXT, key TEXT, value TEXT, seq INTEGER, PRIMARY KEY (shelf, key));
    CREATE INDEX memory_by_age ON memory (shelf, seq)
    """
]
OUTBOX_SIZE = 50_000
"""Records: nearly a year of periods without the recorder, or about 250 MB."""
SHELF_SIZE = 20_000
"""Keys on one shelf, after which the oldest go: four months of periods, years of commands."""


class Store:
    def __init__(self, path: Path, on_failure: Callable[[Exception], None]) -> None:
        self.set_aside = set_aside_if_damaged(path)
        self._database = open_database(path, MIGRATIONS)
        self._on_failure = on_failure
        self.overflow: str | None = None

    def commit(self) -> None:
        if self._database.in_transaction:
            self._write("COMMIT")

    def close(self) -> None:
        """Whatever was not committed is dropped."""
        self._database.close()

    def put(self, record_id: str, packet: Packet) -> None:
        row = (record_id, packet.topic, packet.payload)
        self._write("INSERT OR IGNORE INTO outbox (id, topic, payload) VALUES (?, ?, ?)", *row)
        too_old = "DELETE FROM outbox WHERE seq <= (SELECT max(seq) FROM outbox) - ?"
        if dropped := self._write(too_old, OUTBOX_SIZE):
            full = f"the outbox holds {OUTBOX_SIZE:,} records, and drops the oldest"
            self.overflow = full if dropped.rowcount else None

    def oldest(self, count: int) -> dict[str, Packet]:
        """The head of the outbox, by record id."""
        rows = self._database.execute(
            "SELECT id, topic, payload FROM outbox ORDER BY seq LIMIT ?", (count,)
        )
        return {record_id: Packet(topic, payload) for record_id, topic, payload in rows}

    def remove(self, record_ids: Iterable[str]) -> None:
        for record_id in record_ids:
            self._write("DELETE FROM outbox WHERE id = ?", record_id)

    def recall(self, model: type[M], key: str = "") -> M | None:
        """The value of this model that was last remembered under `key`."""
        value = self._get(model.__name__, key)
        return None if value is None else model.model_validate_json(value)

    def remember(self, value: BaseModel, key: str = "") -> None:
        """The model's class name is part of the stored format: renaming one needs a migration."""
        self._set(type(value).__name__, key, value.model_dump_json())

    def forget(self, model: type[BaseModel], key: str = "") -> None:
        self._write("DELETE FROM memory WHERE shelf = ? AND key = ?", model.__name__, key)

    def first_time(self, shelf: str, key: str) -> bool:
        """True once for each key, across restarts."""
        if self._get(shelf, key) is not None:
            return False
        self._set(shelf, key, "")
        return True

    def _get(self, shelf: str, key: str) -> str | None:
        row = self._database.execute(
            "SELECT value FROM memory WHERE shelf = ? AND key = ?", (shelf, key)
        ).fetchone()
        return None if row is None else str(row[0])

    def _set(self, shelf: str, key: str, value: str) -> None:
        if self._get(shelf, key) is not None:
            self._write(
                "UPDATE memory SET value = ? WHERE shelf = ? AND key = ?", value, shelf, key
            )
            return
        newest = self._database.execute("SELECT max(seq) FROM memory WHERE shelf = ?", (shelf,))
        seq = (newest.fetchone()[0] or 0) + 1
        self._write("INSERT INTO memory VALUES (?, ?, ?, ?)", shelf, key, value, seq)
        self._write("DELETE FROM memory WHERE shelf = ? AND seq <= ?", shelf, seq - SHELF_SIZE)

    def _write(self, statement: str, *values: object) -> sqlite3.Cursor | None:
        """A full disk must not end a service, which may yet have a platform to park."""
        try:
            return self._database.execute(statement, values)
        except sqlite3.OperationalError as error:
            self._on_failure(error)
            self._database.rollback()
            return None
