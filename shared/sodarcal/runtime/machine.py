"""A service's access to the computer's clocks, disk, serial ports and sound cards."""

import ctypes
import errno
import os
import shutil
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from sodarcal.devices import sound_card
from sodarcal.devices.serial_port import PySerialPort
from sodarcal.storage import run_files

TIME_ERROR = 5
"""What adjtimex(2) returns while no time service disciplines the clock."""
TRIAL_BLOCKS = 64


class Machine:
    """The real computer. Tests replace it with a virtual one."""

    def now(self) -> datetime:
        """The computer's time, which may be wrong and may jump."""
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def boot_id(self) -> str:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()

    def synced(self) -> bool:
        """Whether the kernel reports a synchronised clock, under timesyncd or chrony."""
        read_only_request = ctypes.create_string_buffer(512)
        return int(ctypes.CDLL(None).adjtimex(read_only_request)) not in (TIME_ERROR, -1)

    def free_bytes(self, folder: Path) -> int:
        """The free space. Raises `OSError` if the folder is missing or read-only."""
        free = shutil.disk_usage(folder).free
        if not os.access(folder, os.W_OK):
            raise OSError(errno.EROFS, f"{folder} is read-only")
        return free

    def check_writable(self, folder: Path) -> None:
        """Raises `OSError` unless a test write succeeds that is too large for a full disk."""
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            for _ in range(TRIAL_BLOCKS):
                file.write(bytes(4096))
            os.fsync(file.fileno())

    open_serial = staticmethod(PySerialPort)
    ram_folder = staticmethod(run_files.ram_folder)
    open_card = staticmethod(sound_card.open_card)
