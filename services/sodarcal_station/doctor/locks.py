"""Takes a stopped service's place, so that it cannot start while its devices are in use."""

import atexit
import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sodarcal.contract.config import Config
from sodarcal_station.doctor.storage import nearest_existing


class RunningError(Exception):
    """The service holds its own lock."""


@contextmanager
def in_place_of(service: str, config: Config) -> Iterator[None]:
    """Holds the lock of `sole_service`, which as root would leave a file that only root can open.

    Raises `RunningError`, or `OSError` if this user cannot take the lock.
    """
    lock = config.station.data_dir / "services" / f"{service}.lock"
    with ExitStack() as stack:
        if not lock.exists():
            _make(lock, stack)
        file = stack.enter_context(lock.open("rb"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunningError from None
        atexit.register(stack.close)  # a check that hangs never gets to leave
        stack.callback(atexit.unregister, stack.close)
        yield


def _make(lock: Path, stack: ExitStack) -> None:
    """For the data folder's owner. With no data folder there is none, so nothing may stay."""
    base = nearest_existing(lock)
    owner, is_lasting = base.stat(), base in lock.parents[:2]
    if is_lasting and os.geteuid() not in (0, owner.st_uid):
        raise PermissionError(f"{base} belongs to another user")
    for path in [*(p for p in reversed(lock.parents) if base in p.parents), lock]:
        path.touch(exist_ok=False) if path == lock else path.mkdir()
        if os.geteuid() == 0:
            os.lchown(path, owner.st_uid, owner.st_gid)
        if not is_lasting:
            stack.callback(_remove, path)


def _remove(path: Path) -> None:
    with suppress(OSError):  # a service has moved in meanwhile
        path.rmdir() if path.is_dir() else path.unlink()
