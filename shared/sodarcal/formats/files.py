"""Reads any number of SODAR files and folders into one `Profiles`."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from sodarcal.errors import InputError
from sodarcal.formats.certificate_folder import JSON, copies
from sodarcal.formats.reader import ReadResult, join
from sodarcal.formats.sodar import ReadOptions, read_file

MAX_FILES = 200_000
"""Nearly four years with a file for every ten minutes."""
UNFINISHED = (".tmp", ".part", ".filepart", "~")
"""Suffixes of files that are still being copied."""


def is_data(path: Path) -> bool:
    """Whether a file may hold data: it is neither hidden nor still being copied."""
    return not path.name.startswith(".") and not path.name.endswith(UNFINISHED)


def find_files(paths: Iterable[str | Path]) -> dict[Path, bool]:
    """Expand folders. Maps each file to whether it was named, rather than found in a folder.

    The copies that a certificate keeps in a subfolder are left out.
    """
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
        certified = [file.parent for file in found if file.name == JSON and file.parent != path]
        found = list(set(found).difference(*map(copies, certified)))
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
    """Read and merge the good records of all files. Raises `InputError` if there is none.

    A named file of another kind is an error. In a folder it gives only a note, as does an empty
    file, which a SODAR creates early each day. `progress` is called with the share read so far.
    """
    return merge_readings(read_each(paths, progress, **given).values())


def read_each(
    paths: Iterable[str | Path], progress: Callable[[float], None], **given: Unpack[ReadOptions]
) -> dict[Path, ReadResult]:
    """Read the files as `read_profiles` does, without merging them."""
    files = find_files([paths] if isinstance(paths, str | Path) else paths)
    results: list[ReadResult] = []

    def report(share_of_file: float) -> None:
        progress((len(results) + share_of_file) / len(files))

    for path, named in files.items():
        try:
            results.append(read_file(path, report, **given))
        except InputError as error:
            if named:
                raise
            results.append(ReadResult(notes=[f"Passed over: {error}"]))
        report(0)
    return dict(zip(files, results, strict=True))


def merge_readings(results: Collection[ReadResult]) -> ReadResult:
    """Merge the profiles, problems and notes. Raises `InputError` if there is no period."""
    joined = join([result.profiles for result in results], "The files")
    problems = [problem for result in results for problem in result.problems]
    notes = list(dict.fromkeys(note for result in [*results, joined] for note in result.notes))
    if not len(joined.profiles):
        causes = [str(problem) for problem in problems[:3]] or notes[:3]
        raise InputError(f"no good SODAR record: {'; '.join(causes) or 'there is none to read'}")
    return replace(joined, problems=problems, notes=notes)
