"""Tells systemd that the service is up and that its main loop still turns (sd_notify(3))."""

import math
import os
import socket
import time
from contextlib import suppress


class Watchdog:
    """Does nothing unless the process was started with `NOTIFY_SOCKET`."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self.every_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 4e6 or math.inf
        self._due_s = 0.0

    def feed(self) -> None:
        if self._address and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self.every_s
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
                notifier.sendto(b"READY=1\nWATCHDOG=1", socket.MSG_DONTWAIT, self._address)
