"""A virtual station's disk, which can be made slow, full or read-only under its databases."""

import errno
import shutil
import sqlite3
from pathlib import Path
from types import SimpleNamespace
from weakref import WeakValueDictionary

from sodarcal.storage import database

FLUSH_S = 3.0
"""Of a slow disk."""
ERRORS = {"full": "database or disk is full", "read-only": "attempt to write a readonly database"}
_disks = WeakValueDictionary()


class Disk:
    def __init__(self, folder):
        self.folder, self.ram = folder, folder / "ram"
        self.ram.mkdir(parents=True, exist_ok=True)
        self.fault = None
        """None, "slow", "full" or "read-only"."""
        self.flushes = 0
        _disks[folder] = self

    @property
    def is_writable(self):
        return self.fault not in ERRORS

    def check_writable(self):
        if not self.is_writable:
            raise OSError(errno.ENOSPC if self.fault == "full" else errno.EROFS, self.fault)

    def reboot(self):
        shutil.rmtree(self.ram)
        self.ram.mkdir()
        if self.fault == "read-only":  # it would have refused these renames
            for mark in self.folder.glob("services/*.behind"):
                mark.rename(mark.with_suffix(".intact"))


class _Connection(sqlite3.Connection):
    disk = None

    def __exit__(self, *failure):
        if self.disk and self.in_transaction and not failure[0]:
            if not self.disk.is_writable:
                self.rollback()
                raise sqlite3.OperationalError(ERRORS[self.disk.fault])
            self.disk.flushes += 1
        return super().__exit__(*failure)


def _connect(path, **options):
    disk = next(filter(None, map(_disks.get, Path(path).parents)), None)
    if disk and not disk.is_writable:
        raise sqlite3.OperationalError("unable to open database file")
    connection = sqlite3.connect(path, factory=_Connection, **options)
    connection.disk = disk
    return connection


database.sqlite3 = SimpleNamespace(**vars(sqlite3) | {"connect": _connect})
