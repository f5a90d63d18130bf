"""Reads Triton CSV exports, as the maker's service writes them or as a spreadsheet saves them.

Title lines, a line of names, perhaps one of units, and a row for each period:

    Date and Time,40m Wind Direction,40m Wind Speed,40m Wind Vert,Quality (Station Height 40m),...
    3/14/2026 9:10 AM,203.1,5.12,-0.08,97,...
"""

import math
import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import pairwise

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats import times
from sodarcal.formats.quantities import Unit, slug, unit_of
from sodarcal.formats.reader import Parsed, ParseOptions, RecordError
from sodarcal.formats.records import Chunk, ParsedRecord, limited, read_records
from sodarcal.formats.table import MAX_COLUMNS, cells_of, number_in, truncation_notes
from sodarcal.profiles import Floats

NAME = "Triton"

MISSING_CODES = (9999, -9999)
BARE_DATE = re.compile(r"^\d{1,4}[-./]\d\d?[-./]\d{1,4}$")
"""Some spreadsheets write midnight as a bare date. If most rows are bare, the times were lost."""
PERIOD_S = 600
GEOMETRY_NOTE = "Triton files do not describe the beams. Three leaning ones were assumed."

LINE = re.compile(r"^[^\w\n]*\w.*", re.MULTILINE)
NAMES_LINE = re.compile(r"\d ?(m|ft)[ _]+wind[ _]+(speed|vert)", re.IGNORECASE)
SERIAL = re.compile(r"serial number\W*(\w+)", re.IGNORECASE)
HEIGHT = re.compile(r"(?:station[ _]height[ _])?(\d{1,4}(?:\.\d+)?) ?(m|ft)(?![a-z/])")
QUANTITIES = {
    "wind_direction": ("direction", "deg"),
    "wind_speed": ("speed", "m/s"),
    "wind_vert": ("w", "m/s"),
    "quality": ("quality", "%"),
    "wind_turbulence": ("turbulence_intensity", ""),
    "turbu_quality": ("turbulence_quality", "%"),
    "turbulence_quality": ("turbulence_quality", "%"),
    "ambient_temp": ("temperature", "°C"),
    "barometric_pressure": ("pressure", "hPa"),
    "humidity": ("humidity", "%"),
}
"""Our name and the default unit. Other columns are named `triton_<name>`."""
TITLE = re.compile(r"""["' ]*(#(?![#A-Z])|triton|logger)""", re.IGNORECASE)
DATA = re.compile(r"\d[-:/.,]\d|\d{5}")


@dataclass(frozen=True)
class TritonColumn:
    """A column's index, its title in the file, and our name and unit for it."""

    col: int
    title: str
    name: str
    unit: Unit
    level: int | None
    """Its index in `height_m`, or None if it has no height."""


@dataclass(frozen=True)
class TritonHeader:
    """The layout of a table, from its titles, names and units."""

    offset: int
    end: int
    """The offsets of its line of names, and of its last line."""
    instrument: str
    separator: str
    width: int
    time_cols: list[int]
    zone: tzinfo | None
    height_m: list[float]
    columns: list[TritonColumn]


def recognises(head: str) -> bool:
    """Whether the text has Triton's column names, and is not a Windographer export."""
    found = {kind.lower() for _, kind in NAMES_LINE.findall(head)}
    titled = re.search(r"triton wind", head, re.IGNORECASE)
    return bool("vert" in found or (found and titled)) and "by Windographer" not in head


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read each row by the header above it. The period is 600 s unless the user gives one."""
    source, complete = options.source, text[: text.rfind("\n") + 1] if options.growing else text
    limited(LINE.finditer(complete), source)
    lines = {found.start(): found[0] for found in LINE.finditer(complete)}
    headers = _find_headers(lines, source)
    if not headers:
        return Parsed(resume_at=options.start)
    offsets = [header.offset for header in headers]

    def header_of(offset: int) -> TritonHeader:
        return headers[max(0, bisect(offsets, offset) - 1)]

    stamps = {
        offset: _time_cell(line, header_of(offset))
        for offset, line in lines.items()
        if _is_row(offset, line, header_of(offset))
    }
    if 2 * sum(map(bool, map(BARE_DATE.fullmatch, stamps.values()))) < len(stamps):
        stamps = {offset: BARE_DATE.sub(r"\g<0> 00:00", time) for offset, time in stamps.items()}
    day_first, notes = _date_order([*stamps.values()])

    def read(chunk: Chunk) -> ParsedRecord | None:
        if chunk.offset not in stamps:
            return None
        header = header_of(chunk.offset)
        record = _record(lines[chunk.offset], stamps[chunk.offset], day_first, header, options)
        if "\n" not in chunk.text:
            notes.extend(truncation_notes(text, header.separator, source))
        return replace(record, notes=[*record.notes, *notes])

    result = read_records(text, lines, read, options)
    if result.parts and not options.period_s:
        starts = np.unique(np.concatenate([part.start for part in result.parts]))
        steps_s = np.diff(starts) / np.timedelta64(1, "s")
        odd = len(steps_s) and (step_s := np.median(steps_s)) != PERIOD_S
        caveat = f", though the rows of {source} are {step_s:g} s apart" if odd else ""
        note = f"A Triton period was taken as {PERIOD_S} s{caveat}; --period gives another."
        return replace(result, notes=[*result.notes, note])
    return result


def _is_row(offset: int, line: str, header: TritonHeader) -> bool:
    if offset < header.offset:  # above the header, a line is a row only if most cells are filled
        return sum(map(bool, cells_of(line, header.separator))) > header.width / 2 > 2
    return offset > header.end and not TITLE.match(line)


def _time_cell(line: str, header: TritonHeader) -> str:
    cells = cells_of(line, header.separator)
    return " ".join(cells[col] for col in header.time_cols if col < len(cells))


def _date_order(stamps: Sequence[str]) -> tuple[bool | None, list[str]]:
    """Whether the day comes first in 03/04/2026, and a note if that is assumed."""
    for order in (times.day_comes_first, times.day_first_by_midnights):
        if (settled := order(stamps)) is not None:
            return settled, []
    has_slashes = any(found[2] != "." for time in stamps if (found := times.YEAR_LAST.match(time)))
    if has_slashes and any(time.lower().endswith(("am", "pm")) for time in stamps):
        note = "Triton dates with AM or PM were read month first, as the maker writes them."
        return False, [note]
    return None, []


def _record(
    line: str, time: str, day_first: bool | None, header: TritonHeader, options: ParseOptions
) -> ParsedRecord:
    cells = cells_of(line, header.separator)
    if len(cells) < header.width or any(cells[header.width :]):
        raise RecordError(f"the row has {len(cells)} cells for {header.width} columns")
    try:
        moment = times.parse_time(time, day_first)
        stamp = times.to_utc(moment, header.zone or options.zone)
    except ValueError as error:
        raise RecordError(f"the time {time[:40]!r} {error}") from None
    by_gate: dict[str, Floats] = defaultdict(lambda: np.full(len(header.height_m), np.nan))
    by_period = {}
    for column in header.columns:
        value = _value(cells[column.col], column)
        if column.level is None:
            by_period[column.name] = value
        else:
            by_gate[column.name][column.level] = value
    zoned = bool(header.zone or moment.tzinfo)
    return ParsedRecord(
        stamp=stamp,
        period_s=options.period_s or PERIOD_S,
        height_m=np.array(header.height_m),
        by_gate=dict(by_gate),
        by_period=by_period,
        instrument=header.instrument,
        beams="three-leaning",
        notes=[*options.clock_notes("Triton files", zoned=zoned), GEOMETRY_NOTE],
    )


def _value(cell: str, column: TritonColumn) -> float:
    value = number_in(cell)
    if value is None and not column.name.startswith("triton_"):  # which may well hold words
        raise RecordError(f"{column.title} {cell[:20]!r} is not a number")
    return math.nan if value is None or value in MISSING_CODES else column.unit.convert(value)


def _find_headers(lines: dict[int, str], source: str) -> list[TritonHeader]:
    """One for each line of names: several, if files were joined. `lines` is keyed by offset."""
    headers, instrument, zone = [], "Triton", None
    for (offset, line), (next_offset, below) in pairwise([*lines.items(), (0, "")]):
        if line[0].isdigit() and not re.search("wind", line, re.IGNORECASE):
            continue
        if NAMES_LINE.search(line):
            has_units = below and not DATA.search(below) and not TITLE.match(below)
            units, end = (below, next_offset) if has_units else ("", offset)
            try:
                headers.append(_header(line, units, (offset, end), instrument, zone))
            except ValueError as error:
                raise InputError(f"{source}: in the Triton header, {error}") from None
        elif serial := SERIAL.search(line):
            instrument = f"Triton {serial[1]}"
        elif re.match(r"\W*time ?zone", line, re.IGNORECASE):
            zone = times.stated_zone(line)
    return headers


def _header(
    line: str, units_line: str, span: tuple[int, int], instrument: str, zone: tzinfo | None
) -> TritonHeader:
    separator = max(",;\t|", key=line.count)
    titles = cells_of(line.lower(), separator)
    while titles and not titles[-1]:
        titles.pop()
    if len(titles) > MAX_COLUMNS:
        raise ValueError(f"{len(titles):,} columns are over the limit of {MAX_COLUMNS:,}")
    units = dict(enumerate(cells_of(units_line, separator))) if units_line else {}
    time_cols = [col for col, title in enumerate(titles) if re.match("date|time(?! ?zone)", title)]
    if not time_cols:
        raise ValueError("no column is named Date and Time")
    zone = times.stated_zone(f"{titles[time_cols[-1]]} {units.get(time_cols[-1], '')}") or zone
    found = {col: HEIGHT.search(title) for col, title in enumerate(titles) if col not in time_cols}
    heights = {col: unit_of(h[2]).convert(float(h[1])) for col, h in found.items() if h}
    height_m = sorted(set(heights.values()))
    columns = [
        TritonColumn(col, titles[col], *_quantity(titles[col], units.get(col, "")), level)
        for col in found
        if titles[col]
        for level in [height_m.index(heights[col]) if col in heights else None]
    ]
    if len({(column.name, column.level) for column in columns}) < len(columns):
        raise ValueError("two columns have the same name")
    width = len(titles)
    return TritonHeader(*span, instrument, separator, width, time_cols, zone, height_m, columns)


def _quantity(title: str, written_unit: str) -> tuple[str, Unit]:
    words = HEIGHT.sub(" ", title)
    if bracket := re.search(r"[(\[]\s*([^\s()\[\]]+)\s*[)\]]\s*$", words):
        words, written_unit = words[: bracket.start()], written_unit or bracket[1]
    stem, default = QUANTITIES.get(slug(words), (f"triton_{slug(words)}", None))
    unit = unit_of(written_unit)
    if default is not None and unit.suffix != unit_of(default).suffix:
        if default == "m/s" and unit.suffix:
            raise ValueError(f"the unit {written_unit[:20]!r} of {title[:40]!r} is unknown")
        if not unit.suffix or default == "deg":  # a code page may have spoiled the degree sign
            unit = unit_of(default)
    return stem + unit.suffix, unit
