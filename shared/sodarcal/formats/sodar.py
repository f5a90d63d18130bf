"""Detects the format of a SODAR file from its content, and calls that format's reader."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.formats import (
    aq500,
    asc,
    cf_netcdf,
    metek,
    remtech,
    scintec,
    station_records,
    tidy,
    triton,
    wide,
)
from sodarcal.formats.merging import join
from sodarcal.formats.reader import (
    HEAD_CHARACTERS,
    FileFormat,
    Format,
    Parsed,
    ParseOptions,
    Problem,
    ReadResult,
)
from sodarcal.formats.text import read_blocks
from sodarcal.formats.times import time_zone
from sodarcal.profiles import Floats, Profiles
from sodarcal.ranges import possible


def with_geometry(
    result: ReadResult, zenith_deg: float | None, azimuth_deg: float | None
) -> ReadResult:
    """Replace the file's angles with the user's, and compute U and V where it has none."""
    profiles, notes = result.profiles, list(result.notes)
    if not (periods := len(profiles)):
        return result
    by_gate, by_period = dict(profiles.by_gate), dict(profiles.by_period)
    given = {"zenith_u_deg": zenith_deg, "zenith_v_deg": zenith_deg, "azimuth_deg": azimuth_deg}
    has_u = np.isfinite(profiles.gates("u_ms")).any(axis=1)
    if azimuth_deg is not None:
        written_deg = np.nan_to_num(profiles.periods("azimuth_deg")[has_u])
        if np.any((written_deg - azimuth_deg) % 360 != 0):
            notes.append(
                "--azimuth is not the bearing that the files were written with. Their directions, "
                "u_ms and v_ms were not turned."
            )
    by_period |= {name: np.full(periods, deg) for name, deg in given.items() if deg is not None}
    axis_deg = by_period.get("azimuth_deg", np.full(periods, np.nan))
    if components := _components(profiles, np.flatnonzero(~has_u), np.nan_to_num(axis_deg)):
        by_gate |= components
        if np.isnan(axis_deg[~has_u]).any():
            notes.append(
                "The files do not say how the antenna is turned, so u_ms is toward the east and "
                "v_ms toward the north; --azimuth turns them."
            )
    profiles = replace(profiles, by_gate=by_gate, by_period=by_period)
    return replace(result, profiles=profiles, notes=notes)


def _components(profiles: Profiles, rows: NDArray[np.intp], axis_deg: Floats) -> dict[str, Floats]:
    """U and V, filled in from speed and direction in these periods. Empty if they have no wind."""
    found: dict[str, Floats] = {}
    wind = {name: profiles.gates(name) for name in ("speed_ms", "direction_deg")}
    for batch in np.split(rows, range(BATCH_PERIODS, len(rows), BATCH_PERIODS)):
        speed_ms, direction_deg = (possible(name, values[batch]) for name, values in wind.items())
        if np.isfinite(speed_ms + direction_deg).any():
            found = found or {name: profiles.gates(name).copy() for name in ("u_ms", "v_ms")}
            bearing = np.radians(direction_deg - possible("azimuth_deg", axis_deg[batch, None]))
            for values, share in zip(found.values(), (np.sin, np.cos), strict=True):
                own, computed = values[batch], np.round(-speed_ms * share(bearing), 3)
                values[batch] = np.where(np.isnan(own), computed, own)
    return found


BATCH_PERIODS = 1000  # so that a year needs no temporary arrays of its own size
FORMATS: list[Format] = [station_records, scintec, asc, metek, remtech, aq500, triton, tidy, wide]
FILE_FORMATS: list[FileFormat] = [cf_netcdf, tidy]

OTHER_KINDS = {
    r"\AFORMAT-1[\s\S]{,80}^(BLS|SLS)": "a Scintec scintillometer file",
    r"\AFORMAT-1\.\d": "in Scintec's FORMAT-1.1, which its scintillometers write",
    r"\A\W?TOA5\W": "a Campbell TOA5 logger file",
    r"\ANRG (Export|Systems)": "an NRG logger file",
    r"\ACreated .* by Windographer": "a Windographer export",
    r"\AXL2 ": "an NTi XL2 sound level log",
    r"\A\W?start\W+end\W+angle_deg": "a tilt log",
}
"""Other files that users are likely to give, so that the error can name them."""

OTHER_WAYS = (
    "Save other data as tidy CSV (start, end, height_m, speed_ms…), as a wide table "
    "(time, ws50, wd50, w50…) or as CF netCDF"
)

MIN_HEAD_CHARACTERS = 1024
"""A growing file shorter than this is not rejected, as its header may not be written yet."""
LARGE_BLOCKS, TRIED_BLOCKS = 64, 17  # the blocks tried are longer than any record may be


class ReadOptions(TypedDict, total=False):
    """Settings that a file may not state. The angles, if given, replace the file's."""

    timezone: str | None
    stamp: Literal["start", "end"] | None
    period_s: float | None
    zenith_deg: float | None
    azimuth_deg: float | None
    sodar: Sequence[str] | None
    """The name of the SODAR to read, if the files hold several; or all its names, if renamed."""


def parse(
    text: str, source: str, *, start: int = 0, growing: bool = False, **given: Unpack[ReadOptions]
) -> ReadResult:
    """Parse and merge the records of `text`, as `read_text` gives it, from the offset `start` on.

    `source` names the text in messages, whose line numbers count from its top. If it is
    `growing`, an unfinished last record is neither data nor a problem: parse again from
    `resume_at` when there is more. Raises `InputError` for a file of another kind.
    """
    parsed = parse_text(text, source, start, growing, given)
    return replace(collect([parsed], source, given), resume_at=parsed.resume_at)


def parse_text(text: str, source: str, start: int, growing: bool, given: ReadOptions) -> Parsed:
    """The records that `parse` merges."""
    options = _options(source, start, growing, lambda _: None, given)
    reader = _reader(text, source, growing)
    return reader.parse(text, options) if reader else Parsed(resume_at=start)


def parse_file(
    path: Path, progress: Callable[[float], None], given: ReadOptions, named: bool = True
) -> Iterator[Parsed]:
    """A whole file's records, in one or more pieces. Another kind is refused at its first block."""
    options = replace(_options(str(path), 0, False, progress, given), named=named)
    for opener in FILE_FORMATS:
        if os.path.isfile(path) and opener.recognises_file(path):  # noqa: PTH113 (never raises)
            yield opener.read(path, options)
            return
    blocks = read_blocks(path, progress=progress)
    head = "".join(first := list(islice(blocks, 2)))  # the second may be a small file's last line
    if (not head or head.isspace()) and not any(map(str.strip, blocks)):
        yield Parsed(notes=[f"{path} is empty."])
    elif (reader := _reader(head, str(path), False)) is asc:
        yield from asc.parse_blocks(chain(first, blocks), options)
    elif reader:
        first += islice(blocks, LARGE_BLOCKS)
        if len(first) > LARGE_BLOCKS:
            _try_start(reader, "".join(first[:TRIED_BLOCKS]), options)
        text = "".join(chain(first, blocks))
        del first
        yield reader.parse(text, options)


def _try_start(reader: Format, text: str, options: ParseOptions) -> None:
    """Refuse a large file unloaded if its start is past a limit. Other faults need the whole."""
    try:
        reader.parse(text, options)
    except InputError as error:
        if re.search(r"limit (is|of) \d", str(error)):
            raise


def collect(pieces: Iterable[Parsed], source: str, given: ReadOptions) -> ReadResult:
    """Merge what the readers parsed, as it comes."""
    problems: list[Problem] = []
    notes: list[str] = []

    def parts() -> Iterator[Profiles]:
        for piece in pieces:
            problems.extend(piece.problems)
            notes.extend(piece.notes)
            yield from piece.parts

    result = join(parts(), source, given.get("sodar") or ())
    result = replace(result, problems=problems, notes=[*dict.fromkeys(notes), *result.notes])
    return with_geometry(result, given.get("zenith_deg"), given.get("azimuth_deg"))


def _options(
    source: str, start: int, growing: bool, progress: Callable[[float], None], given: ReadOptions
) -> ParseOptions:
    clock = time_zone(given.get("timezone")), given.get("stamp"), given.get("period_s")
    return ParseOptions(source, start, growing, progress, *clock)


def _reader(text: str, source: str, growing: bool) -> Format | None:
    """The reader of the text's format. None if it is growing, and too short to tell."""
    head = text[:HEAD_CHARACTERS].lstrip()
    for reader in FORMATS:
        if reader.recognises(head):
            return reader
    kinds = (kind for mark, kind in OTHER_KINDS.items() if re.search(mark, head, re.MULTILINE))
    kind = next(kinds, None)
    if growing and kind is None and len(head) < MIN_HEAD_CHARACTERS:
        return None
    if not head:
        raise InputError(f"{source} is empty in its first {HEAD_CHARACTERS:,} characters")
    what = kind or f"of an unknown kind (it begins {head.splitlines()[0][:40]!r})"
    readable = ", ".join({one.NAME: 0 for one in FORMATS} | {one.NAME: 0 for one in FILE_FORMATS})
    raise InputError(
        f"{source} is {what}; the SODAR files that can be read are {readable}. {OTHER_WAYS}"
    )
