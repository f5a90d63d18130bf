"""Detects the format of a SODAR file from its content, and calls that format's reader."""

import re
from collections.abc import Callable
from typing import Literal, TypedDict, Unpack

from sodarcal.errors import InputError
from sodarcal.formats import aq500, asc, metek, remtech, scintec, tidy, triton
from sodarcal.formats.geometry import with_geometry
from sodarcal.formats.reader import Format, ParseOptions, ReadResult
from sodarcal.formats.times import time_zone

FORMATS: list[Format] = [scintec, asc, metek, remtech, aq500, triton, tidy]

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
    clock = time_zone(given.get("timezone")), given.get("stamp"), given.get("period_s")
    options = ParseOptions(source, start, growing, progress, *clock)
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
    readable = ", ".join(reader.NAME for reader in FORMATS)
    raise InputError(f"{source} is {what}; the SODAR files that can be read are {readable}")
