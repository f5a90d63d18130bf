"""Reads Remtech .dat files.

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
from contextlib import suppress
from itertools import pairwise

import numpy as np

from sodarcal.formats.quantities import Values, number, slug
from sodarcal.formats.reader import Parsed, ParseOptions, RecordError
from sodarcal.formats.records import Chunk, Lines, ParsedRecord, limited, lines_of, read_records
from sodarcal.formats.times import utc_time

NAME = "Remtech"

CLOCK = ("YEAR", "MONTH", "DAY", "HOUR", "MIN")
CLOCK_LINES = re.compile(r"BL# +MONTH +DAY +YEAR +HOUR +MIN.*\n\s*" + r"(-?\d{1,6})\s+" * 6)
COLUMN = re.compile(r"(?:GPS |[ST] )?\S+")
MISSING = re.compile(r" *-(9999(\.0*)?|999\.0*)")
"""Without its decimal point, -999 can be a measurement in cm/s."""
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
"""Our name and the divisor. Other columns are named `remtech_<name>`."""

ZENITH_DEG = 22.5
DEFAULT_PERIOD_S = 600
HOUR_S = 3600
"""A SODAR is set to a period that divides an hour, so a step of 25 minutes is a gap."""
STEADY_STEPS = 5
"""So many equal steps in a row show the setting, even just after it was changed."""
NEAR_STEPS = 12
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
    f"({DEFAULT_PERIOD_S} s for a lone record); --period gives it."
)


def recognises(head: str) -> bool:
    """Whether the text holds the column names of Remtech's clock."""
    return re.search("BL# +MONTH +DAY +YEAR", head) is not None


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read the records. The files give no period, so it is inferred from the stamps."""
    first_name = "GPS LAT" if "GPS LAT" in text else "BL#"  # not every model has a GPS
    starts = limited(re.finditer(first_name, text), options.source)
    starts = [_indent_start(text, start) for start in starts]
    offsets, seconds = _stamps(text)
    stamps = sorted(set(seconds))
    steps = [later - earlier for earlier, later in pairwise(stamps)]
    notes = [*options.clock_notes("Remtech files"), GEOMETRY_NOTE]
    notes += [] if options.period_s else [PERIOD_NOTE]
    has_period = options.period_s or len(steps) > 2 or any(HOUR_S % step == 0 for step in steps)
    if period_unknown := options.growing and not has_period:
        starts = [start for start in starts if start >= options.start][:1]  # wait at the first

    def read(chunk: Chunk) -> ParsedRecord | None:
        if period_unknown:
            return None
        index = bisect_left(offsets, chunk.offset)
        index = bisect_left(stamps, seconds[index]) if index < len(seconds) else 0
        period_s = options.period_s or _period_s(steps, index)
        return _record(lines_of(chunk.text), period_s, options, notes)

    return read_records(text, starts, read, options)


def _indent_start(text: str, i: int) -> int:
    """Where the spaces before `i` begin."""
    while i and text[i - 1] == " ":
        i -= 1
    return i


def _stamps(text: str) -> tuple[list[int], list[float]]:
    """The offset and time of every stamp, including those of damaged records."""
    offsets, seconds = [], []
    for found in CLOCK_LINES.finditer(text):
        _, month, day, year, hour, minute = map(int, found.groups())
        with suppress(ValueError):
            seconds.append(utc_time([year, month, day, hour, minute, 0], None).timestamp())
            offsets.append(found.start())
    return offsets, seconds


def _period_s(steps: list[float], index: int) -> float:
    """The period that ends at stamp `index`: its own step if steady, or else a short one near."""
    own = max(index - 1, 0)
    near = sorted(steps[max(0, own - NEAR_STEPS) : own + NEAR_STEPS + 1])
    likely = [step for step in near if HOUR_S % step == 0]
    likely = likely or [step for step in near if step < HOUR_S and near.count(step) > 2]
    for first in range(max(0, own - STEADY_STEPS + 1), own + 1) if likely else ():
        if steps[first : first + STEADY_STEPS].count(steps[own]) == STEADY_STEPS:
            likely = [step for step in likely if step == steps[own]] or likely
    usual_s = likely[len(likely) // 4] if likely else DEFAULT_PERIOD_S  # gaps only lengthen steps
    return min([usual_s, *steps[own:index]])


def _record(lines: Lines, period_s: float, options: ParseOptions, notes: list[str]) -> ParsedRecord:
    texts = [line.strip() for _, line in lines]
    if "$" not in texts:
        raise RecordError("the record breaks off before its closing $")
    end = texts.index("$")
    table = next((i for i, line in enumerate(texts[:end]) if line.startswith("ALT ")), None)
    if table is None or table % 2:
        raise RecordError("a line of the record's header, or of its column names, is missing")
    header: dict[str, float] = {}
    for i in range(0, table, 2):
        columns = _columns(lines[i], lines[i + 1 : i + 2])
        if header.keys() & columns.keys():
            raise RecordError("the record breaks off in its header", lines[i][0])
        header |= {name: values[0] for name, values in columns.items()}
    clock = [header.pop(name, math.nan) for name in CLOCK]
    if not all(part.is_integer() for part in clock):
        raise RecordError("the record's date and time cannot be read")
    if header.get("GPS LAT") == NO_FIX:
        header |= {"GPS LAT": math.nan, "GPS LONG": math.nan}

    columns = _columns(lines[table], lines[table + 1 : end])
    order = -1 if columns["ALT"][:1] > columns["ALT"][-1:] else 1
    by_gate = _converted({name: np.array(values[::order]) for name, values in columns.items()})
    if np.any(by_gate.get("sigma_across_ms", 0) < 0):
        notes = [*notes, SIGMA_NOTE]
    return ParsedRecord(
        stamp=utc_time([*map(int, clock), 0], options.zone),
        period_s=period_s,
        height_m=by_gate.pop("height_m"),
        by_gate=by_gate,
        by_period={"zenith_u_deg": ZENITH_DEG, "zenith_v_deg": ZENITH_DEG} | _converted(header),
        instrument="Remtech",
        beams="five",
        notes=notes,
        stray=lines[end + 1 :],
    )


def _converted(columns: dict[str, Values]) -> dict[str, Values]:
    """The values under our names and in our units."""
    ours = (COLUMNS.get(column) or (f"remtech_{slug(column)}", 1) for column in columns)
    pairs = zip(ours, columns.values(), strict=True)
    return {name: values / divisor for (name, divisor), values in pairs}


def _columns(heading: tuple[int, str], rows: Lines) -> dict[str, list[float]]:
    """Split by position, since a long value touches its neighbour."""
    names = list(COLUMN.finditer(heading[1]))
    columns: dict[str, list[float]] = {name[0]: [] for name in names}
    if len(columns) < len(names):
        raise RecordError("the line of names is damaged", heading[0])
    edges = [0, *(name.end() for name in names)]
    for rel_line, row in rows:
        if len(row.rstrip()) != edges[-1] or any(row[edge - 1] == " " for edge in edges[1:]):
            raise RecordError("the values do not line up with their names", rel_line)
        for (name, values), (first, stop) in zip(columns.items(), pairwise(edges), strict=True):
            value = number(cell := row[first:stop], name, rel_line)
            values.append(math.nan if MISSING.fullmatch(cell) else value)
    return columns
