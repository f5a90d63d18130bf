"""The clocks, disk and ports that a service sees. Tests put virtual ones in their place."""

import ctypes
import errno
import os
import shutil
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from sodarcal.devices import sound_card
from sodarcal.devices.serial_port import PySerialPort, SerialPort
from sodarcal.storage import ram_disk

TIME_ERROR = 5
"""What adjtimex(2) returns while no time service disciplines the clock."""
TRIAL_BLOCKS = 64


class Machine:
    def now(self) -> datetime:
        """It may be wrong, and it may jump."""
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def boot_id(self) -> str:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()

    def synced(self) -> bool:
        """By the kernel's word, which serves for timesyncd and chrony alike."""
        only_asking = ctypes.create_string_buffer(512)
        return int(ctypes.CDLL(None).adjtimex(only_asking)) not in (TIME_ERROR, -1)

    def free_bytes(self, folder: Path) -> int:
        """Raises `OSError` if the folder is missing or read-only."""
        free = shutil.disk_usage(folder).free
        if not os.access(folder, os.W_OK):
            raise OSError(errno.EROFS, f"{folder} is read-only")
        return free

    def try_writing(self, folder: Path) -> None:
        """Raises `OSError` unless the disk takes more than a full one does by chance."""
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            for _ in range(TRIAL_BLOCKS):
                file.write(bytes(4096))
            os.fsync(file.fileno())

    def open_serial(self, port: str, baud: int) -> SerialPort:
        return PySerialPort(port, baud)

    ram_folder = staticmethod(ram_disk.ram_folder)
    open_card = staticmethod(sound_card.open_card)
