"""A station's folder in RAM, which outlives its processes and a failing disk, but not a reboot."""

import os
import zlib
from contextlib import suppress
from pathlib import Path
from stat import S_ISDIR

VARIABLE = "SODARCAL_RAM_DIR"
USUAL = "/dev/shm"
NOWHERE = Path(os.devnull)
"""No file can be read or made in it."""


def ram_folder(data_dir: Path, *, create: bool = True) -> Path:
    """Anyone may write to /dev/shm, so a folder that another user has made there is not used."""
    name = f"sodarcal-{os.geteuid()}-{zlib.crc32(bytes(data_dir.resolve())):08x}"
    folder = Path(os.environ.get(VARIABLE, USUAL), name)
    with suppress(OSError):
        if create:
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if S_ISDIR(status.st_mode) and status.st_uid == os.geteuid():
            return folder
    return NOWHERE
