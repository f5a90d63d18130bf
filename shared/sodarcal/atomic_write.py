"""Atomic writing of output files, with a check that no input is overwritten."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import uuid4

from sodarcal.errors import InputError

Writer = Callable[[Path], object]


def check_targets(targets: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse a target that is not a regular file, is an input, or is already in an input folder."""
    for target in filter(Path.exists, targets):
        if not target.is_file():
            raise InputError(f"cannot write {target}: it is not a file, but a folder or a device")
        for given in filter(Path.exists, inputs):
            held = given.rglob("*") if given.is_dir() else [given]
            if any(path.exists() and target.samefile(path) for path in held):
                raise InputError(f"{target} is among the inputs; give --out another name")


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yield a temporary file that replaces `target` if the block ends without an error."""
    check_targets([target], [])
    draft = target.resolve().with_name(f".{uuid4().hex}.part")
    try:
        if sys.platform == "win32" and target.exists():
            target.open("ab").close()  # fail before `write_all` has replaced any other file
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        with draft.open("r+b") as file:  # Windows cannot flush a file opened for reading
            os.fsync(file.fileno())
        draft.replace(target.resolve())
    except OSError as error:
        may_be_open = sys.platform == "win32" and isinstance(error, PermissionError)
        remedy = "; close it if another program has it open" if may_be_open else ""
        raise InputError(f"cannot write {target}: {error.strerror or error}{remedy}") from error
    finally:
        if draft.exists():
            draft.unlink()


def write_all(writers: Mapping[Path, Writer]) -> None:
    """Write several files. None is replaced until all are written, so a failure changes nothing."""
    with ExitStack() as drafts:
        for target, write in writers.items():
            write(drafts.enter_context(atomic_file(target)))


def data(content: bytes) -> Writer:
    """A writer of these bytes."""
    return lambda path: path.write_bytes(content)


def text(pieces: Iterable[str]) -> Writer:
    """A writer that joins these strings into a UTF-8 file."""

    def write(path: Path) -> None:
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(pieces)

    return write
