"""Tells a restarted tilt service of a stop or fault that the last process had not yet stored.

The controller counts each in shared memory, which needs no system call and outlives the process.
The service notes there how many it has stored.
"""

import mmap
from pathlib import Path

STOPS, FAULTS, SAVED = 0, 1, 2
SIZE = 4


class HaltCounts:
    def __init__(self, file: Path) -> None:
        """`file` is on the RAM disk. Without that, no run resumes in any case."""
        self._bytes: mmap.mmap | bytearray = bytearray(SIZE)
        try:
            with file.open("a+b", buffering=0) as opened:
                opened.write(bytes(max(0, SIZE - opened.tell())))
                self._bytes = mmap.mmap(opened.fileno(), SIZE)
        except OSError:
            pass

    def count(self, kind: int) -> None:
        self._bytes[kind] = (self._bytes[kind] + 1) % 256

    @property
    def counts(self) -> bytes:
        return bytes(self._bytes[:SAVED])

    def is_unsaved(self, kind: int) -> bool:
        return self._bytes[kind] != self._bytes[SAVED + kind]

    def note_saved(self, counts: bytes) -> None:
        self._bytes[SAVED:] = counts
