"""A serial port that never blocks or raises, and reopens when its device is plugged in again."""

import os
import termios
import time
from contextlib import suppress
from typing import Protocol

import serial

REOPEN_AFTER_S = 1.0
MAX_READ_BYTES = 65536
_PORT_ERRORS = (OSError, termios.error, ValueError)
"""pyserial raises each of these when a device is unplugged or will not take its settings."""


class SerialPort(Protocol):
    """What a driver needs of a serial port."""

    problem: str | None
    """Why the port cannot be used, if it cannot."""

    def read(self) -> bytes:
        """The bytes that have arrived, without waiting."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class PySerialPort:
    """A `SerialPort` on pyserial, opened on first use and again after an error."""

    def __init__(self, port: str, baud: int) -> None:
        self._name, self._baud = port, baud
        self._port: serial.Serial | None = None
        self._reopen_at = 0.0
        self.problem: str | None = None

    def read(self) -> bytes:
        try:
            return port.read(MAX_READ_BYTES) if (port := self._open()) else b""
        except _PORT_ERRORS as error:
            self._on_error(error)
            return b""

    def write(self, data: bytes) -> None:
        try:
            # pyserial's own write spins on a full port if it has no time limit. With one, it also
            # fails a write that went through, if the process was held up meanwhile.
            if (port := self._open()) and os.write(port.fileno(), data) < len(data):
                raise BlockingIOError("it takes no more bytes")
        except _PORT_ERRORS as error:
            self._on_error(error)

    def close(self) -> None:
        if self._port:
            with suppress(*_PORT_ERRORS):
                self._port.reset_output_buffer()  # else Linux waits up to 30 s for it to drain
            with suppress(*_PORT_ERRORS):
                self._port.close()
        self._port = None

    def _open(self) -> serial.Serial | None:
        if self._port is None and time.monotonic() >= self._reopen_at:
            self._port = serial.Serial(self._name, self._baud, timeout=0, exclusive=True)
            self.problem = None
        return self._port

    def _on_error(self, error: Exception) -> None:
        self.close()
        self._reopen_at = time.monotonic() + REOPEN_AFTER_S
        self.problem = str(error)
