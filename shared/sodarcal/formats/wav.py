"""Reads and writes WAV files, a block at a time."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from sodarcal.atomic_write import atomic_file
from sodarcal.errors import InputError

Block = NDArray[np.float32]
"""Frames by channels."""

MAX_WAV_BYTES = 2**32 - 2**16
"""A WAV header counts in 32 bits. Longer sound is written as RF64, its 64-bit form."""
MAX_SAMPLE = 2.0**32
"""Some programs write integer counts as floats. A larger sample means a damaged file."""

_native = os.fsdecode if sys.platform == "win32" else os.fsencode
"""A path as libsndfile needs it. On Windows it would read bytes in the ANSI code page."""


class Recording:
    """A WAV file of any sample type, or whatever else libsndfile reads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is a folder or a device, not a WAV file")
            with path.open("rb") as file:
                if not file.read(1):
                    raise InputError(f"{path} is empty")
            self._file = soundfile.SoundFile(_native(path))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (soundfile.LibsndfileError, TypeError) as error:
            reason = getattr(error, "error_string", "it has no header")
            raise InputError(f"{path} is not a WAV file that can be read: {reason}") from error
        self.rate_hz: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.frames: int = self._file.frames
        if not self.frames:
            self._file.close()
            raise InputError(f"{path} holds no samples, and so no pulses")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def blocks(self, frames: int) -> Iterator[Block]:
        """Yield up to `frames` frames at a time. Damage raises `InputError`."""
        done = 0
        try:
            while len(block := self._file.read(frames, "float32", always_2d=True)):
                if not (valid := (np.abs(block) <= MAX_SAMPLE).all(axis=1)).all():
                    raise InputError(
                        f"{self.path} has a sample that is not a finite number, or is absurdly "
                        f"large, at {(done + valid.argmin()) / self.rate_hz:.3f} s"
                    )
                done += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            raise InputError(f"{self.path} is damaged: {error.error_string}") from error


@contextmanager
def write_wav(
    path: Path, rate_hz: int, channels: int, frames: int
) -> Iterator[Callable[[Block], None]]:
    """Write 32-bit floats. The file appears only when it is whole; an error leaves none."""
    form = "WAV" if 4 * channels * frames < MAX_WAV_BYTES else "RF64"
    try:
        with atomic_file(path) as draft:
            name = _native(draft)
            with soundfile.SoundFile(name, "w", rate_hz, channels, "FLOAT", format=form) as file:
                yield file.write
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot write {path}; is the disk full? {error.error_string}") from error
