"""Puts a set of files in place whole, and never over what they were made from."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from uuid import uuid4

from sodarcal.errors import InputError

Writer = Callable[[Path], None]


def check_targets(targets: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Whatever is already in a folder of inputs may be an input."""
    for target in filter(Path.exists, targets):
        if not target.is_file():
            raise InputError(f"{target} is not a file; give --out the name of a file")
        for given in filter(Path.exists, inputs):
            held = given.rglob("*") if given.is_dir() else [given]
            if any(path.exists() and target.samefile(path) for path in held):
                raise InputError(f"{target} is among the inputs; give --out another name")


def write_all(writers: Mapping[Path, Writer]) -> None:
    """No file is replaced until all are written, so a failure leaves the last export as it was."""
    drafts = {target: target.resolve().with_name(f".{uuid4().hex}.part") for target in writers}
    try:
        for target, draft in drafts.items():
            try:
                draft.parent.mkdir(parents=True, exist_ok=True)
                writers[target](draft)
                with draft.open("rb") as file:
                    os.fsync(file.fileno())
            except OSError as error:
                raise InputError(f"cannot write {target}: {error.strerror or error}") from error
        for target, draft in drafts.items():
            draft.replace(target.resolve())
    finally:
        for draft in filter(Path.exists, drafts.values()):
            draft.unlink()


def text(pieces: Iterable[str]) -> Writer:
    def write(path: Path) -> None:
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(pieces)

    return write
