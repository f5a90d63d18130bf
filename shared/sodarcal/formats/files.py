"""Reads any number of SODAR files and folders into one `Profiles`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Unpack

from sodarcal.errors import InputError
from sodarcal.formats.certificate_folder import JSON, copies
from sodarcal.formats.reader import Parsed, ReadResult
from sodarcal.formats.sodar import ReadOptions, collect, parse_file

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
    Files of several instruments are an error, unless `sodar` names the one to read.
    """
    files = find_files([paths] if isinstance(paths, str | Path) else paths)
    return merge_files((piece for _, piece in parse_files(files, progress, given)), given)


def parse_files(
    files: Mapping[Path, bool], progress: Callable[[float], None], given: ReadOptions
) -> Iterator[tuple[Path, Parsed]]:
    """The records of the files from `find_files`, in one or more pieces for each."""

    def report(share_of_file: float) -> None:
        progress((done + share_of_file) / len(files))

    for done, (path, named) in enumerate(files.items()):
        fate = "Passed over"
        try:
            for piece in parse_file(path, report, given, named):
                yield path, piece
                fate = "Read only in part"
        except InputError as error:
            if named:
                raise
            yield path, Parsed(notes=[f"{fate}: {error}"])
        progress((done + 1) / len(files))


def merge_files(pieces: Iterable[Parsed], given: ReadOptions) -> ReadResult:
    """Merge the pieces from `parse_files`. Raises `InputError` if there is no period."""
    result = collect(pieces, "The files", given)
    if not len(result.profiles):
        causes = [str(problem) for problem in result.problems[:3]] or result.notes[:3]
        raise InputError(f"no good SODAR record: {'; '.join(causes) or 'there is none to read'}")
    return result
