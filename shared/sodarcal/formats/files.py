"""Reads any number of SODAR files and folders into one `Profiles`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from sodarcal.errors import InputError
from sodarcal.formats.reader import ReadResult, join
from sodarcal.formats.sodar import ReadOptions, parse
from sodarcal.formats.text import read_text

MAX_FILES = 200_000
"""Nearly four years with a file for every ten minutes."""
UNFINISHED = (".tmp", ".part", ".filepart", "~")
"""What programs call a file until they have copied all of it."""


def is_data(path: Path) -> bool:
    return not path.name.startswith(".") and not path.name.endswith(UNFINISHED)


def find_files(paths: Iterable[str | Path]) -> dict[Path, bool]:
    """Each file once, with whether it was named, rather than found in a folder."""
    files: dict[Path, bool] = {}
    for path in map(Path, paths):
        if not path.is_dir():
            files[path] = True
            continue
        found = []
        for file in path.rglob("*"):
            if file.is_file() and all(map(is_data, map(Path, file.relative_to(path).parts))):
                found.append(file)
            if len(files) + len(found) > MAX_FILES:
                raise InputError(f"{path} holds too many files: the limit is {MAX_FILES:,}")
        if not found:
            raise InputError(f"{path} holds no files")
        files |= {file: files.get(file, False) for file in sorted(found)}
    return files


def read_profiles(
    paths: Iterable[str | Path],
    *,
    progress: Callable[[float], None] = lambda _: None,
    **given: Unpack[ReadOptions],
) -> ReadResult:
    """All of the files' good records, merged. Raises `InputError` if there is none.

    A named file of another kind is an error. In a folder it is only noted, like an empty file,
    which a SODAR opens early each day. `progress` is told the share that has been read.
    """
    files = find_files([paths] if isinstance(paths, str | Path) else paths)
    readings: list[ReadResult] = []

    def tell(share_of_file: float) -> None:
        progress((len(readings) + share_of_file) / len(files))

    for path, named in files.items():
        try:
            readings.append(_read(path, tell, given))
        except InputError as error:
            if named:
                raise
            readings.append(ReadResult(notes=[f"Passed over: {error}"]))
        tell(0)
    whole = join([reading.profiles for reading in readings], "The files")
    problems = [problem for reading in readings for problem in reading.problems]
    notes = list(dict.fromkeys(note for reading in [*readings, whole] for note in reading.notes))
    if not len(whole.profiles):
        causes = [str(problem) for problem in problems[:3]] or notes[:3]
        raise InputError(f"no good SODAR record: {'; '.join(causes) or 'there is none to read'}")
    return replace(whole, problems=problems, notes=notes)


def _read(path: Path, progress: Callable[[float], None], given: ReadOptions) -> ReadResult:
    text = read_text(path)
    if not text or text.isspace():
        return ReadResult(notes=[f"{path} is empty."])
    return parse(text, str(path), progress=progress, **given)
