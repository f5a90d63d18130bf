"""The clocks, disk and ports that a service sees. Tests put virtual ones in their place."""

import ctypes
import shutil
import time
from datetime import UTC, datetime
from pathlib import Path

from sodarcal.runtime import sound
from sodarcal.runtime.serial_line import Line, SerialLine

TIME_ERROR = 5
"""What adjtimex(2) returns while no time service disciplines the clock."""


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
        return shutil.disk_usage(folder).free

    def open_line(self, port: str, baud: int) -> Line:
        return SerialLine(port, baud)

    open_card = staticmethod(sound.open_card)
