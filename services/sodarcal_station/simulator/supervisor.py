"""Keeps processes running as systemd would, and takes them along when it ends."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

RESTART_AFTER_S = 1.0
"""From one start to the next: at once after a long run, but never in a tight loop."""
STOP_WAIT_S = 5.0
PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Unit:
    arguments: list[str]
    """Of `python -m`."""
    watchdog_s: float | None = None
    after_exit: Callable[[], object] = lambda: None


@dataclass
class _Child:
    unit: Unit
    process: subprocess.Popen[bytes]
    notices: socket.socket
    started_s: float
    fed_s: float | None = None
    buried: bool = False


class Supervisor:
    def __init__(self, log_folder: Path) -> None:
        log_folder.mkdir(parents=True, exist_ok=True)
        self.log_folder = log_folder
        self._children: dict[str, _Child] = {}
        self._prctl = getattr(ctypes.CDLL(None), "prctl", None)

    def start(self, name: str, unit: Unit) -> None:
        """Logs to a file of that name."""
        notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        notices.bind("")  # to a free abstract name
        variables = {
            "OPENBLAS_NUM_THREADS": "1",
            "NOTIFY_SOCKET": "@" + notices.getsockname()[1:].decode(),
            "WATCHDOG_USEC": f"{(unit.watchdog_s or 0) * 1e6:.0f}",
        }
        with (self.log_folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", *unit.arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | variables,
                start_new_session=True,  # Ctrl-C is for us, and we stop the children in order
                preexec_fn=self._end_with_parent,
            )
        self._children[name] = _Child(unit, process, notices, time.monotonic())

    def restart_dead(self) -> list[str]:
        """Kills those that hang, and returns the names of those that it has started again."""
        restarted = []
        for name, child in self._children.items():
            self._kill_if_hung(child)
            if child.process.poll() is None:
                continue
            if not child.buried:
                child.buried = True
                child.unit.after_exit()
            if time.monotonic() - child.started_s > RESTART_AFTER_S:
                child.notices.close()
                self.start(name, child.unit)
                restarted.append(name)
        return restarted

    def _kill_if_hung(self, child: _Child) -> None:
        with suppress(BlockingIOError):
            while child.notices.recv(256):
                child.fed_s = time.monotonic()
        limit_s = child.unit.watchdog_s
        if limit_s and child.fed_s and time.monotonic() - child.fed_s > limit_s:
            child.process.kill()

    def close(self) -> None:
        for child in self._children.values():
            child.process.terminate()
        deadline_s = time.monotonic() + STOP_WAIT_S
        for child in self._children.values():
            try:
                child.process.wait(max(0.0, deadline_s - time.monotonic()))
            except subprocess.TimeoutExpired:
                child.process.kill()
                child.process.wait()
            child.notices.close()

    def _end_with_parent(self) -> None:
        if self._prctl:
            self._prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
