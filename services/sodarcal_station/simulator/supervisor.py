"""Starts and restarts child processes as systemd would, and stops them when it ends."""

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
"""The minimum time between two starts: immediate after a long run, but never a tight loop."""
STOP_WAIT_S = 5.0
PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Unit:
    """How to run one process, like a systemd unit."""

    arguments: list[str]
    """The arguments of `python -m`."""
    watchdog_s: float | None = None
    after_exit: Callable[[], object] = lambda: None


@dataclass
class _Child:
    """A unit's current process, and the socket on which it feeds the watchdog."""

    unit: Unit
    process: subprocess.Popen[bytes]
    notify_socket: socket.socket
    started_s: float
    fed_s: float | None = None
    exit_handled: bool = False


class Supervisor:
    """Runs named units. The caller polls `restart_dead`."""

    def __init__(self, log_folder: Path) -> None:
        log_folder.mkdir(parents=True, exist_ok=True)
        self.log_folder = log_folder
        self._children: dict[str, _Child] = {}
        self._prctl = getattr(ctypes.CDLL(None), "prctl", None)

    def start(self, name: str, unit: Unit) -> None:
        """Start a unit, logging to `<name>.log`."""
        notify_socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        notify_socket.bind("")  # to a free abstract name
        variables = {
            "OPENBLAS_NUM_THREADS": "1",
            "NOTIFY_SOCKET": "@" + notify_socket.getsockname()[1:].decode(),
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
        self._children[name] = _Child(unit, process, notify_socket, time.monotonic())

    def restart_dead(self) -> list[str]:
        """Kill hung processes and restart dead ones. Returns the names of those restarted."""
        restarted = []
        for name, child in self._children.items():
            self._kill_if_hung(child)
            if child.process.poll() is None:
                continue
            if not child.exit_handled:
                child.exit_handled = True
                child.unit.after_exit()
            if time.monotonic() - child.started_s > RESTART_AFTER_S:
                child.notify_socket.close()
                self.start(name, child.unit)
                restarted.append(name)
        return restarted

    def _kill_if_hung(self, child: _Child) -> None:
        with suppress(BlockingIOError):
            while child.notify_socket.recv(256):
                child.fed_s = time.monotonic()
        limit_s = child.unit.watchdog_s
        if limit_s and child.fed_s and time.monotonic() - child.fed_s > limit_s:
            child.process.kill()

    def close(self) -> None:
        """Terminate every process, and kill those that take longer than `STOP_WAIT_S`."""
        for child in self._children.values():
            child.process.terminate()
        deadline_s = time.monotonic() + STOP_WAIT_S
        for child in self._children.values():
            try:
                child.process.wait(max(0.0, deadline_s - time.monotonic()))
            except subprocess.TimeoutExpired:
                child.process.kill()
                child.process.wait()
            child.notify_socket.close()

    def _end_with_parent(self) -> None:
        if self._prctl:
            self._prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
