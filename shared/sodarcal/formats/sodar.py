"""Detects the format of a SODAR file from its content, and calls that format's reader."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypedDict, Unpack

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats import aq500, asc, metek, remtech, scintec, station_records, tidy, triton
from sodarcal.formats.reader import FileFormat, Format, ParseOptions, ReadResult
from sodarcal.formats.text import read_text
from sodarcal.formats.times import time_zone


def with_geometry(
    result: ReadResult, zenith_deg: float | None, azimuth_deg: float | None
) -> ReadResult:
    """Replace the file's angles with the user's, and compute U and V if the file has none."""
    profiles, notes = result.profiles, list(result.notes)
    if not (periods := len(profiles)):
        return result
    by_gate, by_period = dict(profiles.by_gate), dict(profiles.by_period)
    given = {"zenith_u_deg": zenith_deg, "zenith_v_deg": zenith_deg, "azimuth_deg": azimuth_deg}
    if "u_ms" in by_gate and azimuth_deg is not None:
        written_deg = np.nan_to_num(profiles.periods("azimuth_deg"))
        if np.any((written_deg - azimuth_deg) % 360 != 0):
            notes.append(
                "--azimuth is not the bearing that the files were written with. Their directions, "
                "u_ms and v_ms were not turned."
            )
    by_period |= {name: np.full(periods, deg) for name, deg in given.items() if deg is not None}
    if "u_ms" not in by_gate and {"speed_ms", "direction_deg"} <= by_gate.keys():
        if "azimuth_deg" not in by_period:
            notes.append(
                "The files do not say how the antenna is turned, so u_ms is toward the east and "
                "v_ms toward the north; --azimuth turns them."
            )
        axis_deg = by_period.get("azimuth_deg", np.zeros(periods))[:, None]
        bearing = np.radians(by_gate["direction_deg"] - axis_deg)
        by_gate["u_ms"] = np.round(-by_gate["speed_ms"] * np.sin(bearing), 3)
        by_gate["v_ms"] = np.round(-by_gate["speed_ms"] * np.cos(bearing), 3)
    profiles = replace(profiles, by_gate=by_gate, by_period=by_period)
    return replace(result, profiles=profiles, notes=notes)


FORMATS: list[Format] = [station_records, scintec, asc, metek, remtech, aq500, triton, tidy]
FILE_FORMATS: list[FileFormat] = []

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

HEAD_CHARACTERS = 65_536
"""Enough to find a header behind a dozen records that lost theirs."""
MIN_HEAD_CHARACTERS = 1024
"""A growing file shorter than this is not rejected, as its header may not be written yet."""


class ReadOptions(TypedDict, total=False):
    """Settings that a file may not state. The angles, if given, replace the file's."""

    timezone: str | None
    stamp: Literal["start", "end"] | None
    period_s: float | None
    zenith_deg: float | None
    azimuth_deg: float | None


def read_file(
    path: Path, progress: Callable[[float], None], **given: Unpack[ReadOptions]
) -> ReadResult:
    """Read a whole file of any format. Raises `InputError` for a file of another kind."""
    for reader in FILE_FORMATS:
        if os.path.isfile(path) and reader.recognises_file(path):  # noqa: PTH113 (never raises)
            result = reader.read(path, _options(str(path), 0, False, progress, given))
            return with_geometry(result, given.get("zenith_deg"), given.get("azimuth_deg"))
    if not (text := read_text(path)) or text.isspace():
        return ReadResult(notes=[f"{path} is empty."])
    return parse(text, str(path), progress=progress, **given)


def _options(
    source: str, start: int, growing: bool, progress: Callable[[float], None], given: ReadOptions
) -> ParseOptions:
    clock = time_zone(given.get("timezone")), given.get("stamp"), given.get("period_s")
    return ParseOptions(source, start, growing, progress, *clock)


def parse(
    text: str,
    source: str,
    *,
    start: int = 0,
    growing: bool = False,
    progress: Callable[[float], None] = lambda _: None,
    **given: Unpack[ReadOptions],
) -> ReadResult:
    """Parse the records of `text`, as `read_text` gives it, from the offset `start` on.

    `source` names the text in messages, whose line numbers count from its top. If it is
    `growing`, an unfinished last record is neither data nor a problem: parse again from
    `resume_at` when there is more. Raises `InputError` for a file of another kind.
    """
    options = _options(source, start, growing, progress, given)
    head = text[:HEAD_CHARACTERS].lstrip()
    for reader in FORMATS:
        if reader.recognises(head):
            result = reader.parse(text, options)
            return with_geometry(result, given.get("zenith_deg"), given.get("azimuth_deg"))
    kinds = (kind for mark, kind in OTHER_KINDS.items() if re.search(mark, head, re.MULTILINE))
    kind = next(kinds, None)
    if growing and kind is None and len(head) < MIN_HEAD_CHARACTERS:
        return ReadResult(resume_at=start)
    if not head:
        raise InputError(f"{source} is empty")
    what = kind or f"of an unknown kind (it begins {head.splitlines()[0][:40]!r})"
    readable = ", ".join({one.NAME: 0 for one in FORMATS} | {one.NAME: 0 for one in FILE_FORMATS})
    raise InputError(f"{source} is {what}; the SODAR files that can be read are {readable}")
