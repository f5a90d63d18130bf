"""Remtech .dat files.

A record is pairs of a names line and a values line, then a row for each height, highest first,
and a dollar sign. Every value ends under the end of its name:

       BL# MONTH   DAY  YEAR  HOUR   MIN  VAL1
        12     3    14  2026     9    10   412

       ALT    CT SPEED   DIR S DIR     W
        40   310   512   203    11    -8
    $
"""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from statistics import multimode

import numpy as np

from sodarcal.formats.quantities import number, slug
from sodarcal.formats.reader import ParseOptions, ReadResult
from sodarcal.formats.records import (
    Chunk,
    DamagedRecordError,
    IncompleteRecordError,
    ParsedRecord,
    clock_notes,
    gather,
    stamp_of,
)

NAME = "Remtech"

CLOCK = ("YEAR", "MONTH", "DAY", "HOUR", "MIN")
CLOCK_LINES = re.compile(r"BL# +MONTH +DAY +YEAR +HOUR +MIN.*\n\s*" + r"(-?\d{1,6})\s+" * 6)
COLUMN = re.compile(r"(?:GPS |[ST] )?\S+")
MISSING = -9999
NO_FIX = 999
COLUMNS = {
    "ALT": ("height_m", 1),
    "CT": ("echo_strength", 1),
    "SPEED": ("speed_ms", 100),
    "DIR": ("direction_deg", 1),
    "S DIR": ("sigma_direction_deg", 1),
    "W": ("w_ms", 100),
    "SW": ("sigma_w_ms", 100),
    "SU": ("sigma_along_ms", 100),
    "SV": ("sigma_across_ms", 100),
    "INVMI": ("inversion_or_mixing_height_m", 1),
    "DTDZ": ("lapse_rate_k_per_m", 1000),
    "GPS LAT": ("latitude_deg", 1),
    "GPS LONG": ("longitude_deg", 1),
    "ROLL": ("roll_deg", 1),
    "PITCH": ("pitch_deg", 1),
    "AZIMUT": ("compass_deg", 1),
    "T IN": ("inside_temperature_c", 1),
    "T OUT": ("temperature_c", 1),
    "PmBARS": ("pressure_hpa", 1),
    "RH%": ("humidity_percent", 1),
    "CHECK": ("noise_dba", 1),
}
"""Our name, and what to divide by. Any other column comes out as `remtech_` and its name."""

ZENITH_DEG = 22.5
USUAL_PERIOD_S = 600
LONGEST_STEP_S = 3600
"""Stamps further apart than this have a gap between them, and say nothing of the period."""
STEPS_KEPT = 5
"""Enough to outvote two missing records, and few enough to follow a change of setting."""
GEOMETRY_NOTE = (
    f"Remtech files do not describe the beams. Five were assumed, as in the maker's manual, "
    f"leaning {ZENITH_DEG}° unless --zenith gives another angle."
)
SIGMA_NOTE = (
    "Remtech's SV is negative in places, so sigma_across_ms and sigma_along_ms may not be the "
    "standard deviations that its manual says they are."
)
PERIOD_NOTE = (
    "Remtech files do not say how long a period is, so the step between their times was taken "
    f"({USUAL_PERIOD_S} s for a lone record); --period gives it."
)


def recognises(head: str) -> bool:
    return re.search("BL# +MONTH +DAY +YEAR", head) is not None


def parse(
    text: str, source: str, *, options: ParseOptions, start: int, growing: bool
) -> ReadResult:
    first_name = "GPS LAT" if "GPS LAT" in text else "BL#"  # not every model has a GPS
    begins = [_indent(text, found.start()) for found in re.finditer(first_name, text)]
    offsets, seconds = _stamps(text)
    notes = [*clock_notes("Remtech files", options), GEOMETRY_NOTE]
    notes += [] if options.period_s else [PERIOD_NOTE]

    def read(piece: Chunk) -> ParsedRecord:
        if not options.period_s and growing and len(seconds) < 2:
            raise IncompleteRecordError
        period_s = options.period_s or _period_s(seconds, bisect_left(offsets, piece.at))
        return _record(piece.lines(), period_s, options, notes)

    return gather(text, source, begins, read, options=options, start=start, growing=growing)


def _indent(text: str, at: int) -> int:
    """Where the spaces before `at` begin."""
    while at and text[at - 1] == " ":
        at -= 1
    return at


def _stamps(text: str) -> tuple[list[int], list[float]]:
    """The offset and time of every stamp, whatever became of the rest of its record."""
    offsets, seconds = [], []
    for found in CLOCK_LINES.finditer(text):
        _, month, day, year, hour, minute = map(int, found.groups())
        with suppress(DamagedRecordError):
            seconds.append(stamp_of([year, month, day, hour, minute, 0], None).timestamp())
            offsets.append(found.start())
    return offsets, seconds


def _period_s(seconds: Sequence[float], index: int) -> float:
    """The usual step up to this stamp, and no more than the last. Only the first looks ahead."""
    recent = seconds[max(0, index - STEPS_KEPT) : max(index + 1, 2)]
    steps = [b - a for a, b in pairwise(recent) if 0 < b - a <= LONGEST_STEP_S]
    return min(*multimode(steps), steps[-1]) if steps else USUAL_PERIOD_S


def _record(
    lines: list[tuple[int, str]], period_s: float, options: ParseOptions, notes: list[str]
) -> ParsedRecord:
    texts = [line.strip() for _, line in lines]
    if "$" not in texts:
        raise DamagedRecordError("the record breaks off before its closing $")
    end = texts.index("$")
    table = next((at for at, line in enumerate(texts[:end]) if line.startswith("ALT ")), None)
    if table is None or table % 2:
        raise DamagedRecordError(
            "a line of the record's header, or of its column names, is missing"
        )
    header: dict[str, float] = {}
    for at in range(0, table, 2):
        columns = _columns(lines[at], lines[at + 1 : at + 2])
        if header.keys() & columns.keys():
            raise DamagedRecordError("the record breaks off in its header", lines[at][0])
        header |= {name: values[0] for name, values in columns.items()}
    clock = [header.pop(name, math.nan) for name in CLOCK]
    if not all(part.is_integer() for part in clock):
        raise DamagedRecordError("the record's date and time cannot be read")
    if header.get("GPS LAT") == NO_FIX:
        header |= {"GPS LAT": math.nan, "GPS LONG": math.nan}

    by_period = {"zenith_u_deg": ZENITH_DEG, "zenith_v_deg": ZENITH_DEG}
    by_period |= {_ours(name)[0]: value / _ours(name)[1] for name, value in header.items()}
    columns = _columns(lines[table], lines[table + 1 : end])
    order = -1 if columns["ALT"][:1] > columns["ALT"][-1:] else 1
    by_gate = {
        _ours(name)[0]: np.array(values[::order]) / _ours(name)[1]
        for name, values in columns.items()
    }
    if np.any(by_gate.get("sigma_across_ms", 0) < 0):
        notes = [*notes, SIGMA_NOTE]
    return ParsedRecord(
        stamp=stamp_of([*map(int, clock), 0], options.zone),
        period_s=period_s,
        height_m=by_gate.pop("height_m"),
        by_gate=by_gate,
        by_period=by_period,
        instrument="Remtech",
        beams="five",
        notes=notes,
        stray=lines[end + 1 :],
    )


def _ours(column: str) -> tuple[str, int]:
    return COLUMNS.get(column) or (f"remtech_{slug(column)}", 1)


def _columns(heading: tuple[int, str], rows: Sequence[tuple[int, str]]) -> dict[str, list[float]]:
    """Cut by position, since a long value touches its neighbour."""
    names = list(COLUMN.finditer(heading[1]))
    columns: dict[str, list[float]] = {name[0]: [] for name in names}
    if len(columns) < len(names):
        raise DamagedRecordError("the line of names is damaged", heading[0])
    edges = [0, *(name.end() for name in names)]
    for below, row in rows:
        if len(row.rstrip()) != edges[-1] or any(row[edge - 1] == " " for edge in edges[1:]):
            raise DamagedRecordError("the values do not line up with their names", below)
        for (name, values), (first, stop) in zip(columns.items(), pairwise(edges), strict=True):
            value = number(row[first:stop], name, below)
            values.append(math.nan if value == MISSING else value)
    return columns
