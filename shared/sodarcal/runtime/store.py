"""A service's own disk: its outbox and its memory, which change together or not at all."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from sodarcal.contract.topics import Packet
from sodarcal.runtime.database import open_database

M = TypeVar("M", bound=BaseModel)

MIGRATIONS = [
    """
    CREATE TABLE outbox (seq INTEGER PRIMARY KEY, id TEXT UNIQUE, topic TEXT, payload BLOB);
    CREATE TABLE memory (shelf TEXT, key TEXT, value TEXT, seq INTEGER, PRIMARY KEY (shelf, key));
    CREATE INDEX memory_by_age ON memory (shelf, seq)
    """
]
SHELF_SIZE = 20_000
"""Keys on one shelf, after which the oldest go: four months of periods, years of commands."""


class Store:
    def __init__(self, path: Path) -> None:
        self._database = open_database(path, MIGRATIONS)

    def commit(self) -> None:
        self._database.commit()

    def close(self) -> None:
        """Whatever was not committed is dropped."""
        self._database.close()

    def put(self, record_id: str, packet: Packet) -> None:
        self._database.execute(
            "INSERT OR IGNORE INTO outbox (id, topic, payload) VALUES (?, ?, ?)",
            (record_id, packet.topic, packet.payload),
        )

    def oldest(self, count: int) -> dict[str, Packet]:
        """The head of the outbox, by record id."""
        rows = self._database.execute(
            "SELECT id, topic, payload FROM outbox ORDER BY seq LIMIT ?", (count,)
        )
        return {record_id: Packet(topic, payload) for record_id, topic, payload in rows}

    def remove(self, record_ids: Iterable[str]) -> None:
        self._database.executemany("DELETE FROM outbox WHERE id = ?", zip(record_ids))

    def recall(self, model: type[M], key: str = "") -> M | None:
        """The value of this model that was last remembered under `key`."""
        value = self._get(model.__name__, key)
        return None if value is None else model.model_validate_json(value)

    def remember(self, value: BaseModel, key: str = "") -> None:
        """The model's class name is part of the stored format: renaming one needs a migration."""
        self._set(type(value).__name__, key, value.model_dump_json())

    def forget(self, model: type[BaseModel], key: str = "") -> None:
        self._database.execute(
            "DELETE FROM memory WHERE shelf = ? AND key = ?", (model.__name__, key)
        )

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
        execute = self._database.execute
        if execute(
            "UPDATE memory SET value = ? WHERE shelf = ? AND key = ?", (value, shelf, key)
        ).rowcount:
            return
        (last,) = execute("SELECT max(seq) FROM memory WHERE shelf = ?", (shelf,)).fetchone()
        seq = (last or 0) + 1
        execute("INSERT INTO memory VALUES (?, ?, ?, ?)", (shelf, key, value, seq))
        execute("DELETE FROM memory WHERE shelf = ? AND seq <= ?", (shelf, seq - SHELF_SIZE))
