"""Simulates a serial port from the device's end, with a pseudo-terminal."""

import os
import pty
import tty
from contextlib import suppress
from pathlib import Path
from typing import Protocol


class DevicePort(Protocol):
    """The device's end of a serial cable. Reads and writes never block."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class PseudoTerminal:
    """A pseudo-terminal, linked from `port` as udev would link a real adapter."""

    def __init__(self, port: Path) -> None:
        self._device, self._host = pty.openpty()
        tty.setraw(self._host)
        os.set_blocking(self._device, False)
        self._port = port
        port.unlink(missing_ok=True)
        port.symlink_to(os.ttyname(self._host))

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._device, 4096)
        return b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody is listening, and the bytes are lost
            os.write(self._device, data)

    def close(self) -> None:
        """Close it, as if the adapter were unplugged."""
        self._port.unlink(missing_ok=True)
        os.close(self._device)
        os.close(self._host)
