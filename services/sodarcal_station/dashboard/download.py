"""Exports the archive's wind as CSV, in a subprocess so that the service never loads numpy."""

import gzip
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, date, datetime
from pathlib import Path
from typing import IO

from sodarcal.errors import InputError

MAX_DAYS = 31
MAX_ROWS = 300_000
"""A month of ten-minute periods at 65 heights. More would not fit in a Pi's spare memory."""
TIMEOUT_S = 300
CANNOT_WRITE = 74
"""The exit status of the process when its output fails."""


class BusyError(Exception):
    """Another download is being prepared."""


class Downloads:
    """Prepares one download at a time: on the disk, or in memory if the disk cannot be written."""

    def __init__(self, data_dir: Path, disk_failed: Callable[[Exception], None]) -> None:
        self._data_dir, self._disk_failed = data_dir, disk_failed
        self._lock = threading.Lock()

    def csv(self, first: str, last: str, *, gzipped: bool) -> IO[bytes]:
        """A temporary file of the UTC days from `first` to `last`. The caller closes it."""
        days = _parse_days(first, last)
        if not self._lock.acquire(blocking=False):
            raise BusyError
        arguments = [str(self._data_dir), *map(str, days), "gzip" if gzipped else "plain"]
        command = [sys.executable, "-P", "-m", __name__, *arguments]
        try:
            return _output_of(command, tempfile.TemporaryFile(dir=self._data_dir))
        except OSError as error:
            self._disk_failed(error)
            return _output_of(command, os.fdopen(os.memfd_create("download"), "w+b"))
        finally:
            self._lock.release()


def _output_of(command: list[str], file: IO[bytes]) -> IO[bytes]:
    with ExitStack() as on_failure:
        _run(command, on_failure.enter_context(file))
        file.seek(0)
        on_failure.pop_all()
        return file


def _parse_days(first: str, last: str) -> tuple[date, date]:
    try:
        days = date.fromisoformat(first), date.fromisoformat(last)
    except ValueError:
        raise InputError("give the days `from` and `to`, such as 2026-05-04") from None
    if days[0] > days[1]:
        raise InputError("the first day lies after the last")
    if (count := (days[1] - days[0]).days + 1) > MAX_DAYS:
        raise InputError(f"{count} days are too many: the limit is {MAX_DAYS} at a time")
    return days


def _run(command: list[str], output: IO[bytes]) -> None:
    try:
        process = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, timeout=TIMEOUT_S)
    except subprocess.TimeoutExpired:
        raise InputError(f"it took more than {TIMEOUT_S} s: ask for fewer days") from None
    if process.returncode:
        message = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if process.returncode == CANNOT_WRITE:
            raise OSError(message)
        raise InputError(message or "the station ran out of memory: ask for fewer days")


def main(data_dir: str, first: str, last: str, encoding: str) -> None:
    """In the subprocess: print the days as `sodarcal read` does, as `gzip` or `plain` CSV."""
    from sodarcal.analysis.quality import check
    from sodarcal.formats.tidy import write_tidy
    from sodarcal.storage.archived_profiles import read_archive

    os.nice(10)  # the tilt service has priority
    try:
        days = _parse_days(first, last)
        profiles = read_archive(Path(data_dir), days, MAX_ROWS, sodar=None).profiles
    except (InputError, OverflowError) as error:
        sys.exit(str(error))
    profiles = check(profiles, now=datetime.now(UTC)).profiles
    try:
        with (
            os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as out,
            gzip.GzipFile("", "wb", 6, out) if encoding == "gzip" else out as file,
        ):
            file.writelines(text.encode() for text in write_tidy(profiles))
    except OSError as error:
        print(error, file=sys.stderr)
        sys.exit(CANNOT_WRITE)


if __name__ == "__main__":
    main(*sys.argv[1:])
