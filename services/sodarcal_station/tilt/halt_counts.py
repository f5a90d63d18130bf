"""Counts stops and faults in shared memory, so that a restarted tilt service finds unsaved ones.

The controller can count without a system call, and the counts survive its process. The service
records beside them how many it has saved.
"""

import mmap
from contextlib import suppress
from pathlib import Path

STOPS, FAULTS, SAVED = 0, 1, 2
SIZE = 4


class HaltCounts:
    """The numbers of stops and faults, and of those that have been saved, modulo 256."""

    def __init__(self, file: Path) -> None:
        """`file` is on the RAM disk. If there is none, no run resumes after a restart anyway."""
        self._bytes: mmap.mmap | bytearray = bytearray(SIZE)
        with suppress(OSError), file.open("a+b", buffering=0) as opened:
            opened.write(bytes(max(0, SIZE - opened.tell())))
            self._bytes = mmap.mmap(opened.fileno(), SIZE)

    def count(self, kind: int) -> None:
        self._bytes[kind] = (self._bytes[kind] + 1) % 256

    @property
    def counts(self) -> bytes:
        return bytes(self._bytes[:SAVED])

    def is_unsaved(self, kind: int) -> bool:
        return self._bytes[kind] != self._bytes[SAVED + kind]

    def mark_saved(self, counts: bytes) -> None:
        self._bytes[SAVED:] = counts
