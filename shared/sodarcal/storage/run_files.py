"""Files that a station can use without a writable disk: its RAM folder, and its services' locks.

The RAM folder survives a restart or a disk failure, but not a reboot. The locks keep a second copy
of a service from starting.
"""

import fcntl
import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from stat import S_ISDIR

from sodarcal.errors import InputError

VARIABLE = "SODARCAL_RAM_DIR"
DEFAULT_ROOT = "/dev/shm"
NO_FOLDER = Path(os.devnull)
"""A path in which no file can be read or created."""


def ram_folder(data_dir: Path, *, create: bool = True) -> Path:
    """This station's folder, or `NO_FOLDER` if another user owns it: anyone may write there."""
    name = f"sodarcal-{os.geteuid()}-{zlib.crc32(bytes(data_dir.resolve())):08x}"
    folder = Path(os.environ.get(VARIABLE, DEFAULT_ROOT), name)
    with suppress(OSError):
        if create:
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if S_ISDIR(status.st_mode) and status.st_uid == os.geteuid():
            return folder
    return NO_FOLDER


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
