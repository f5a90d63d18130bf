"""Files that a station can use without a writable disk: its RAM folder, and its services' locks.

The RAM folder survives a restart or a disk failure, but not a reboot. The locks keep a second copy
of a service from starting.
"""

import os
import zlib
from contextlib import suppress
from pathlib import Path
from stat import S_ISDIR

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
