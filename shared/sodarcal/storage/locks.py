"""File locks that keep a second copy of a service from starting. They need no writable disk."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.storage.ram_disk import ram_folder


def lock_service(name: str, data_dir: Path, *, create: bool = True) -> AbstractContextManager[None]:
    """Lock a service's name in the data folder, and on the RAM disk in case that is read-only."""
    folders = (data_dir / "services", ram_folder(data_dir, create=create))
    return lock_files([f / f"{name}.lock" for f in folders], f"the {name} service", create=create)


@contextmanager
def lock_files(locks: list[Path], what: str, *, create: bool = True) -> Iterator[None]:
    """Hold the locks. Raises `InputError` if another process holds one of them."""
    with ExitStack() as stack:
        for lock in locks:
            with suppress(OSError):
                if create and not lock.exists():
                    lock.parent.mkdir(parents=True, exist_ok=True)
                    lock.touch()
                stack.callback(os.close, handle := os.open(lock, os.O_RDONLY))
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"{what} is already running: it holds {lock}") from None
        yield
