"""Keeps processes running as systemd would, and takes them along when it ends."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

RESTART_AFTER_S = 1.0
"""From one start to the next: at once after a long run, but never in a tight loop."""
STOP_WAIT_S = 5.0
PR_SET_PDEATHSIG = 1


@dataclass
class _Child:
    arguments: list[str]
    process: subprocess.Popen[bytes]
    started_s: float


class Supervisor:
    def __init__(self, log_folder: Path) -> None:
        log_folder.mkdir(parents=True, exist_ok=True)
        self.log_folder = log_folder
        self._children: dict[str, _Child] = {}
        self._prctl = getattr(ctypes.CDLL(None), "prctl", None)

    def start(self, name: str, arguments: list[str]) -> None:
        """Run `python -m` with these arguments, logging to a file of that name."""
        with (self.log_folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for us, and we stop the children in order
                preexec_fn=self._end_with_parent,
            )
        self._children[name] = _Child(arguments, process, time.monotonic())

    def restart_dead(self) -> list[str]:
        """The names of those that had died."""
        dead = [
            name
            for name, child in self._children.items()
            if child.process.poll() is not None
            and time.monotonic() - child.started_s > RESTART_AFTER_S
        ]
        for name in dead:
            self.start(name, self._children[name].arguments)
        return dead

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

    def _end_with_parent(self) -> None:
        if self._prctl:
            self._prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
