"""SQLite, set up to survive a power cut, with a version on every file."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from uuid import uuid4

from sodarcal.errors import InputError

DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside_if_damaged(path: Path) -> str | None:
    """Renames a damaged file, so that a new one can take its place. Returns what to tell of it."""
    if not path.exists():
        return None
    try:
        with closing(sqlite3.connect(path, timeout=10)) as database:
            (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        verdict = str(error) if error.sqlite_errorcode & 0xFF in DAMAGE else "ok"
    if verdict == "ok":
        return None
    aside = f"{path.name}.damaged-{uuid4().hex[:8]}"
    for suffix in ("-wal", "-shm", ""):
        if (file := path.with_name(path.name + suffix)).exists():
            file.rename(path.with_name(aside + suffix))
    return f"{path} was damaged ({verdict.splitlines()[-1]}), and has been set aside as {aside}"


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
