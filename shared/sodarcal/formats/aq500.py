"""Reads AQSystem AQ500 result files.

A header of `key=value` lines says what the fields are. A record is one line: the time, a few
sensors, and then the same fields for each height, lowest first:

    Data field 6,12,18: Speed m/s(LL to HL)
    [EOH]
    [BOD]
    20260314  9:10,1210,84,71,998,5.12,203,.61,-.08,.31,112,5.4,...,
"""

import re
from bisect import bisect
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.quantities import number, slug
from sodarcal.formats.reader import MAX_HEIGHTS, Parsed, ParseOptions, RecordError
from sodarcal.formats.records import Chunk, ParsedRecord, limited, read_records
from sodarcal.formats.times import utc_time
from sodarcal.profiles import Floats

NAME = "AQ500"

HEADER = re.compile(r"\[BOH\].*?(?:\[EOH\]|\[BOD\]|\Z)", re.DOTALL)
SECTION_MARK = re.compile(r"\s*(\[[BE]O[FHD]\]\s*)+")
FIELD = re.compile(r"^Data field ([\d, ]+):(.*)", re.MULTILINE | re.IGNORECASE)
SCALE = re.compile(r"\* *([1-9]\d{0,5}) *\)")
STAMP = re.compile(r"\s*(\d{4})(\d\d)(\d\d) +(\d\d?):(\d\d)(?::(\d\d))?\s*")
LINE = re.compile(r"^.*\S", re.MULTILINE)
MID_LINE_ROW = re.compile(r"(?<=\S)\d{8} +\d\d?:")
"""A row that starts in the middle of a line, as happens after a power cut."""
NAMES = {
    "speed m/s": "speed_ms",
    "dir degrees": "direction_deg",
    "std-speed m/s": "sigma_speed_ms",
    "vertical velocity(w) m/s": "w_ms",
    "std-w m/s": "sigma_w_ms",
    "quality(s/n": "snr",
    "battery voltage(v": "battery_v",
    "temperature sensor(deg c": "temperature_c",
    "humidity sensor(%rh": "humidity_percent",
    "pressure sensor(hp": "pressure_hpa",
}
"""Keyed by the start of a field's description. Other fields are named `aq500_<description>`."""
SETTINGS = {
    "antenna orientation(deg)": "azimuth_deg",
    "output power(w)": "power_w",
    "measurement mode": "aq500_mode",
}
GEOMETRY_NOTE = (
    "AQ500 files do not describe the beams. Three leaning ones were assumed, and directions "
    "that already allow for the antenna's orientation."
)


@dataclass(frozen=True)
class Aq500Header:
    """The heights, settings and field layout that a header declares."""

    site: str
    height_m: Floats
    period_s: float
    separator: str
    decimal_mark: str
    no_data: float
    settings: dict[str, float]
    sensors: dict[str, int]
    """The index of each sensor among the fields that follow the time."""
    levels: dict[str, slice]
    divisors: Floats


def recognises(head: str) -> bool:
    """Whether the text starts with an AQ500 header."""
    return re.match(r"(\[BOF\]\s*)?\[BOH\]", head) is not None


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read each row by the header above it. A damaged header raises `InputError`."""
    spans, headers = [], []
    for found in HEADER.finditer(text):  # several, if files were joined
        spans.append(found.span())
        if found[0].endswith(("[EOH]", "[BOD]")) or not options.growing:
            try:
                headers.append(_header(found[0]))
            except ValueError as error:
                line = 1 + text.count("\n", 0, found.start())
                raise InputError(f"{options.source}, line {line}: in the header, {error}") from None
    notes = [*options.clock_notes("AQ500 files"), GEOMETRY_NOTE]

    def read(chunk: Chunk) -> ParsedRecord | None:
        index = bisect(spans, (chunk.offset + len(chunk.text), 0)) - 1
        if index < 0 or chunk.offset < spans[index][1] or SECTION_MARK.fullmatch(chunk.text):
            return None
        return _record(chunk.text, headers[index], options, notes)

    starts = sorted(
        limited(chain(LINE.finditer(text), MID_LINE_ROW.finditer(text)), options.source)
    )
    while options.growing and starts and SECTION_MARK.fullmatch(text, starts[-1]):
        text = text[: starts.pop()]  # the next record may be written over the closing marks
    return read_records(text, starts, read, options)


def _header(text: str) -> Aq500Header:
    pairs = (line.partition("=") for line in text.split("\n"))
    entries = {key.strip().lower(): value.strip() for key, _, value in pairs}

    def entry(key: str, default: str = "") -> float:
        return number(entries.get(key.lower(), default).replace(",", "."), key)

    def character(key: str, default: str) -> str:
        if (code := entry(key, str(ord(default)))) not in range(1, 128):
            raise ValueError(f"{key} {code:g} is no ASCII code")
        return chr(int(code))

    count, lowest_m = entry("Number of levels"), entry("Lowest level(LL m)")
    if count not in range(1, MAX_HEIGHTS + 1):
        raise ValueError(f"{count:g} levels are not from 1 to {MAX_HEIGHTS:,}")
    height_m = lowest_m + entry("Interval(m)") * np.arange(count)
    if not np.isclose(height_m[-1], entry("Highest level(HL m)")):
        raise ValueError("the lowest and highest levels, their number and interval disagree")
    sensors, levels, divisors = _fields(text, len(height_m))
    return Aq500Header(
        site=entries.get("station site name") or "AQ500",
        height_m=height_m,
        period_s=60 * entry("Data average time(min)"),
        separator=character("ASCIICode.Data field separator", ","),
        decimal_mark=character("ASCIICode.Decimal", "."),
        no_data=entry("No data", "9999"),
        settings={name: entry(key) for key, name in SETTINGS.items() if entries.get(key)},
        sensors=sensors,
        levels=levels,
        divisors=divisors,
    )


def _fields(text: str, count: int) -> tuple[dict[str, int], dict[str, slice], Floats]:
    """Sensors, levels and divisors. Headers skip field numbers, so only the first step is used."""
    sensors, levels = {}, {}
    divisors: dict[int, int] = {}
    described = FIELD.findall(text)[1:]
    level_fields = sum("ll to hl" in title.lower() for _, title in described)
    for numbers, title in described:
        listed = [int(field) - 2 for field in re.findall(r"\d{1,6}", numbers)] or [-1]
        title = title.strip().lower()
        known = (name for prefix, name in NAMES.items() if title.startswith(prefix))
        name = next(known, f"aq500_{slug(title.partition('(')[0])}")
        if "ll to hl" in title:
            step = max(1, listed[1] - listed[0]) if len(listed) > 1 else level_fields
            indices = range(listed[0], listed[0] + count * step, step)
            levels[name] = slice(indices.start, indices.stop, step)
        else:
            indices = range(listed[0], listed[0] + 1)
            sensors[f"unfitted_{name}" if title.endswith("false") else name] = listed[0]
        scale = SCALE.search(title)
        divisors |= dict.fromkeys(indices, int(scale[1]) if scale else 1)
    expected = range(len(sensors) + count * len(levels))
    if not levels or len(described) != len(sensors | levels) or sorted(divisors) != [*expected]:
        raise ValueError("the data fields' numbers overlap or leave a gap")
    return sensors, levels, np.array([divisors[index] for index in expected], np.float64)


def _record(
    line: str, header: Aq500Header, options: ParseOptions, notes: list[str]
) -> ParsedRecord:
    time, *cells = line.rstrip(" \n").split(header.separator)
    stamp = STAMP.fullmatch(time)
    if not stamp:
        raise RecordError(f"{time[:20]!r} is not a time written as YYYYMMDD hh:mm")
    if cells[len(header.divisors) :] == [""]:
        cells.pop()
    elif "\n" not in line:
        raise RecordError("the row is cut short")
    if len(cells) != len(header.divisors):
        raise RecordError(f"the row has {len(cells) + 1} fields, not {len(header.divisors) + 1}")
    cells = [cell.replace(header.decimal_mark, ".") for cell in cells]
    values = np.array([number(cell, f"field {i}") for i, cell in enumerate(cells, 2)])
    values = np.where(values == header.no_data, np.nan, values / header.divisors)
    return ParsedRecord(
        stamp=utc_time(map(int, stamp.groups("0")), options.zone),
        period_s=header.period_s,
        height_m=header.height_m,
        by_gate={name: values[indices] for name, indices in header.levels.items()},
        by_period=header.settings | {name: values[i] for name, i in header.sensors.items()},
        instrument=header.site,
        beams="three-leaning",
        notes=notes,
    )
