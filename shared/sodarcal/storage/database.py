"""Opens versioned SQLite files so that they survive a power cut, and detects damaged ones."""

import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from uuid import uuid4

from sodarcal.errors import InputError

DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
"""In an integrity check, the last can only mean "unsupported file format"."""


class DiskError(InputError):
    """A database cannot be opened for writing, as on a full or read-only disk."""


def find_damage(database: sqlite3.Connection) -> str | None:
    """The damage found, or None. Raises `sqlite3.DatabaseError` if the check cannot be run."""
    try:
        verdict: str = database.execute("PRAGMA quick_check(1)").fetchone()[0]
    except UnicodeDecodeError:  # SQLite's error message quotes the garbled bytes
        return "its schema is garbled"
    except sqlite3.DatabaseError as error:
        # An error without a code is Python's own, about a verdict that it cannot decode.
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF not in DAMAGE:
            raise
        verdict = str(error)
    return None if verdict == "ok" else verdict.splitlines()[-1]


def set_aside_if_damaged(path: Path) -> str | None:
    """Rename a damaged file so that a new one can replace it. Returns a message if it did."""
    if not path.exists():
        return None
    damage = None
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(path, timeout=10)) as database:
        damage = find_damage(database)
    if damage is None:
        return None
    aside = f"{path.name}.damaged-{uuid4().hex[:8]}"
    for suffix in ("-wal", "-shm", ""):
        if (file := path.with_name(path.name + suffix)).exists():
            file.rename(path.with_name(aside + suffix))
    return f"{path} was damaged ({damage}), and has been set aside as {aside}"


def open_database(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    """Open or create `path`. `migrations[n]` is the script that turns version n into n + 1."""
    with ExitStack() as on_failure:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            database = sqlite3.connect(path, timeout=10, check_same_thread=False)
            on_failure.callback(database.close)
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            version = version_of(database, path, len(migrations))
            for done, script in enumerate(migrations[version:], version + 1):
                database.executescript(f"BEGIN; {script}; PRAGMA user_version = {done}; COMMIT")
        except (OSError, sqlite3.DatabaseError) as error:
            raise DiskError(f"{path} cannot be opened: {error}") from None
        on_failure.pop_all()
    return database


def open_read_only(path: Path) -> sqlite3.Connection:
    """Open a database that nobody is writing, without creating or changing any file."""
    has_log = path.with_name(f"{path.name}-wal").exists()
    options = "vfs=unix-none" if has_log else "immutable=1"
    database = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&{options}", uri=True)
    database.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the log's index in memory
    return database


def version_of(database: sqlite3.Connection, path: Path, newest: int) -> int:
    """The file's format version. Raises `InputError` if it is later than `newest`."""
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > newest:
        database.close()
        known = f"this one knows up to {newest}"
        raise InputError(f"{path} has format {version}, from a later sodarcal; {known}")
    return version
