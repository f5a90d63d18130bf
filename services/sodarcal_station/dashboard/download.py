"""Has a process of its own write the archive's wind as CSV: numpy would stay in memory for good."""

import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import IO

from sodarcal.errors import InputError

MOST_DAYS = 31
PATIENCE_S = 300


class BusyError(Exception):
    pass


class Downloads:
    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._one_at_a_time = threading.Lock()

    def csv(self, first: str, last: str, *, gzipped: bool) -> IO[bytes]:
        """A file without a name, for the UTC days from `first` to `last`. The caller closes it."""
        days = _days(first, last)
        if not self._one_at_a_time.acquire(blocking=False):
            raise BusyError
        module = "sodarcal_station.dashboard.extract"
        arguments = [str(self._data_dir), *map(str, days), "gzip" if gzipped else "plain"]
        try:
            with ExitStack() as on_failure:
                file = on_failure.enter_context(tempfile.TemporaryFile(dir=self._data_dir))
                _run([sys.executable, "-P", "-m", module, *arguments], file)
                file.seek(0)
                on_failure.pop_all()
                return file
        finally:
            self._one_at_a_time.release()


def _days(first: str, last: str) -> tuple[date, date]:
    try:
        days = date.fromisoformat(first), date.fromisoformat(last)
    except ValueError:
        raise InputError("give the days `from` and `to`, such as 2026-05-04") from None
    if days[0] > days[1]:
        raise InputError("the first day lies after the last")
    if (count := (days[1] - days[0]).days + 1) > MOST_DAYS:
        raise InputError(f"{count} days are too many: the limit is {MOST_DAYS} at a time")
    return days


def _run(command: list[str], output: IO[bytes]) -> None:
    try:
        ended = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, timeout=PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise InputError(f"it took more than {PATIENCE_S} s: ask for fewer days") from None
    if ended.returncode:
        said = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(said or "the station ran out of memory: ask for fewer days")
