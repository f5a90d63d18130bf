"""SQLite, set up to survive a power cut, with a version on every file."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from sodarcal.errors import InputError


def open_database(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    """Open or create `path`. `migrations[n]` is the script that turns version n into n + 1."""
    path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path, timeout=10)
    try:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        version = version_of(database, path, len(migrations))
        for done, script in enumerate(migrations[version:], version + 1):
            database.executescript(f"BEGIN; {script}; PRAGMA user_version = {done}; COMMIT")
    except sqlite3.DatabaseError as error:
        database.close()
        raise InputError(f"{path} cannot be opened: {error}") from None
    return database


def version_of(database: sqlite3.Connection, path: Path, newest: int) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > newest:
        database.close()
        raise InputError(
            f"{path} has format {version}, from a later sodarcal; this one knows up to {newest}"
        )
    return version
