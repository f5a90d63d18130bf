"""Reads any SODAR file, telling its format by its content."""

import re
from collections.abc import Callable
from typing import Literal, TypedDict, Unpack

from sodarcal.errors import InputError
from sodarcal.formats import aq500, asc, metek, remtech, scintec, tidy_reader, triton
from sodarcal.formats.geometry import with_geometry
from sodarcal.formats.reader import Format, ParseOptions, ReadResult
from sodarcal.formats.times import time_zone

FORMATS: list[Format] = [
    scintec,
    asc,
    metek,
    remtech,
    aq500,
    triton,
    tidy_reader,
]

OTHER_KINDS = {
    r"\AFORMAT-1[\s\S]{,80}^(BLS|SLS)": "a Scintec scintillometer file",
    r"\AFORMAT-1\.\d": "in Scintec's FORMAT-1.1, which its scintillometers write",
    r"\A\W?TOA5\W": "a Campbell TOA5 logger file",
    r"\ANRG (Export|Systems)": "an NRG logger file",
    r"\ACreated .* by Windographer": "a Windographer export",
    r"\AXL2 ": "an NTi XL2 sound level log",
    r"\A\W?start\W+end\W+angle_deg": "a tilt log",
}
"""Files that are likely to be offered, so that the refusal can name them."""

HEAD_CHARACTERS = 65_536
"""Enough to find a header behind a dozen records that lost theirs."""
TELLING_CHARACTERS = 1024
"""A growing file that is shorter may simply not have got to its header yet."""


class ReadOptions(TypedDict, total=False):
    """What a file may not say of itself. The angles, if given, replace those that it does say."""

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
    """The records of `text`, as `read_text` gives it, from the offset `start` on.

    `source` names the text in messages, whose line numbers count from its top. If it is
    `growing`, an unfinished last record is neither data nor a problem: parse again from
    `resume_at` when there is more. Raises `InputError` for a file of another kind.
    """
    options = ParseOptions(
        time_zone(given.get("timezone")), given.get("stamp"), given.get("period_s"), progress
    )
    head = text[:HEAD_CHARACTERS].lstrip()
    for known in FORMATS:
        if known.recognises(head):
            reading = known.parse(text, source, options=options, start=start, growing=growing)
            return with_geometry(reading, given.get("zenith_deg"), given.get("azimuth_deg"))
    kinds = (kind for mark, kind in OTHER_KINDS.items() if re.search(mark, head, re.MULTILINE))
    kind = next(kinds, None)
    if growing and kind is None and len(head) < TELLING_CHARACTERS:
        return ReadResult(resume_at=start)
    if not head:
        raise InputError(f"{source} is empty")
    what = kind or f"of an unknown kind (it begins {head.splitlines()[0][:40]!r})"
    readable = ", ".join(known.NAME for known in FORMATS)
    raise InputError(f"{source} is {what}; the SODAR files that can be read are {readable}")
