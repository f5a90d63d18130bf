"""Triton CSV exports, as the maker's service writes them or a spreadsheet saves them again.

Title lines, a line of names, perhaps one of units, and a row for each period:

    Date and Time,40m Wind Direction,40m Wind Speed,40m Wind Vert,Quality (Station Height 40m),...
    3/14/2026 9:10 AM,203.1,5.12,-0.08,97,...
"""

import csv
import math
import re
from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import pairwise

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.quantities import Unit, number, slug, unit_of
from sodarcal.formats.reading import Options, Reading
from sodarcal.formats.records import DamageError, Piece, Record, clock_notes, gather
from sodarcal.formats.times import OFFSET, YEAR_LAST, day_comes_first, parse_time, time_zone, to_utc

NAME = "Triton"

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
"""Our name, and the usual unit. Any other column comes out as `triton_` and its name."""
MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "9999", "-9999"}
PERIOD_S = 600
GEOMETRY_NOTE = "Triton files do not describe the beams. Three leaning ones were assumed."


@dataclass(frozen=True)
class Column:
    at: int
    title: str
    name: str
    unit: Unit
    level: int | None
    """Its place among the heights."""


@dataclass(frozen=True)
class Header:
    at: int
    end: int
    instrument: str
    separator: str
    width: int
    time_at: list[int]
    zone: tzinfo | None
    height_m: list[float]
    columns: list[Column]


def recognises(head: str) -> bool:
    found = {kind.lower() for _, kind in NAMES_LINE.findall(head)}
    titled = re.search(r"triton wind", head, re.IGNORECASE)
    return bool("vert" in found or (found and titled)) and "by Windographer" not in head


def parse(text: str, source: str, *, options: Options, start: int, growing: bool) -> Reading:
    whole = text[: text.rfind("\n") + 1] if growing else text
    lines = {found.start(): found[0] for found in re.finditer(r"^.*\w.*", whole, re.MULTILINE)}
    headers = _headers(lines, source)
    if not headers:
        return Reading(resume_at=start)
    places = [header.at for header in headers]

    def header_of(at: int) -> Header:
        return headers[max(0, bisect(places, at) - 1)]

    times = {
        at: _time_cell(line, header_of(at))
        for at, line in lines.items()
        if at > header_of(at).end and not _is_title(line)
    }
    day_first, notes = _date_order([*times.values()])

    def read(piece: Piece) -> Record | None:
        if piece.at not in times:
            return None
        header = header_of(piece.at)
        record = _record(lines[piece.at], times[piece.at], day_first, header, options)
        cut = f"{source} does not end with a line break, so its last value may be cut short."
        more = [] if "\n" in piece.text else [cut]
        return replace(record, notes=[*record.notes, *notes, *more])

    reading = gather(text, source, lines, read, options=options, start=start, growing=growing)
    if len(reading.profiles) and not options.period_s:
        steps_s = np.diff(reading.profiles.start) / np.timedelta64(1, "s")
        odd = len(steps_s) and (step_s := np.median(steps_s)) != PERIOD_S
        though = f", though the rows of {source} are {step_s:g} s apart" if odd else ""
        note = f"A Triton period was taken as {PERIOD_S} s{though}; --period gives another."
        return replace(reading, notes=[*reading.notes, note])
    return reading


def _is_title(line: str) -> bool:
    return re.match(r"""["' ]*(#(?![#A-Z])|triton|logger)""", line, re.IGNORECASE) is not None


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells]


def _time_cell(line: str, header: Header) -> str:
    cells = _cells(line, header.separator)
    return " ".join(cells[at] for at in header.time_at if at < len(cells))


def _headers(lines: dict[int, str], source: str) -> list[Header]:
    """One for each line of names: several, if files were joined."""
    headers, instrument = [], "Triton"
    for (at, line), (next_at, below) in pairwise([*lines.items(), (0, "")]):
        if line[0].isdigit() and "m" not in line:
            continue
        if NAMES_LINE.search(line):
            has_units = bool(below) and not re.search(r"\d", below) and not _is_title(below)
            units, end = (below, next_at) if has_units else ("", at)
            try:
                headers.append(_header(line, units, (at, end), instrument))
            except ValueError as error:
                raise InputError(f"{source}: in the Triton header, {error}") from None
        elif serial := SERIAL.search(line):
            instrument = f"Triton {serial[1]}"
    return headers


def _header(line: str, units_line: str, span: tuple[int, int], instrument: str) -> Header:
    separator = max(",;\t|", key=line.count)
    titles = _cells(line.lower(), separator)
    while titles and not titles[-1]:
        titles.pop()
    units = dict(enumerate(_cells(units_line, separator))) if units_line else {}
    time_at = [at for at, title in enumerate(titles) if re.match("date|time(?! ?zone)", title)]
    if not time_at:
        raise ValueError("no column is named Date and Time")
    zone = re.search(rf"(?=utc|gmt)(?:{OFFSET}|utc|gmt)", titles[time_at[-1]])
    found = {at: HEIGHT.search(title) for at, title in enumerate(titles) if at not in time_at}
    heights = {at: unit_of(h[2]).convert(float(h[1])) for at, h in found.items() if h}
    height_m = sorted(set(heights.values()))
    columns = [
        Column(at, titles[at], *_quantity(titles[at], units.get(at, "")), level)
        for at in found
        if titles[at]
        for level in [height_m.index(heights[at]) if at in heights else None]
    ]
    if len({(column.name, column.level) for column in columns}) < len(columns):
        raise ValueError("two columns have the same name")
    named_zone = time_zone(zone[0]) if zone else None
    return Header(*span, instrument, separator, len(titles), time_at, named_zone, height_m, columns)


def _quantity(title: str, written_unit: str) -> tuple[str, Unit]:
    words = HEIGHT.sub(" ", title)
    if bracket := re.search(r"[(\[]\s*([^\s()\[\]]+)\s*[)\]]\s*$", words):
        words, written_unit = words[: bracket.start()], written_unit or bracket[1]
    stem, usual = QUANTITIES.get(slug(words), (f"triton_{slug(words)}", None))
    unit = unit_of(written_unit)
    if usual is not None and unit.suffix != unit_of(usual).suffix:
        if usual == "m/s" and unit.suffix:
            raise ValueError(f"the unit {written_unit[:20]!r} of {title[:40]!r} is unknown")
        if not unit.suffix or usual == "deg":  # a code page may have spoiled the degree sign
            unit = unit_of(usual)
    return stem + unit.suffix, unit


def _date_order(times: Sequence[str]) -> tuple[bool | None, list[str]]:
    """Whether the day comes first in 03/04/2026, and a note if that is assumed."""
    if (settled := day_comes_first(times)) is not None:
        return settled, []
    dates = [found for time in times if (found := YEAR_LAST.match(time)) and found[2] != "."]
    if dates and any(time.lower().endswith(("am", "pm")) for time in times):
        return False, [
            "Triton dates with AM or PM were read month first, as the maker writes them."
        ]
    for before, after in pairwise(dates):  # over midnight, it is the day that moves on by one
        moved = [int(after[part]) - int(before[part]) for part in (1, 3)]
        if sorted(moved) == [0, 1]:
            return moved[0] == 1, []
    return None, []


def _record(
    line: str, time: str, day_first: bool | None, header: Header, options: Options
) -> Record:
    cells = _cells(line, header.separator)
    if len(cells) < header.width or any(cells[header.width :]):
        raise DamageError(f"the row has {len(cells)} cells for {header.width} columns")
    try:
        moment = parse_time(time, day_first)
        stamp = to_utc(moment, header.zone or options.zone)
    except ValueError as error:
        raise DamageError(f"the time {time[:40]!r} {error}") from None
    by_gate: dict[str, list[float]] = {}
    by_period = {}
    for column in header.columns:
        value = _value(cells[column.at], column)
        if column.level is None:
            by_period[column.name] = value
        else:
            if column.name not in by_gate:
                by_gate[column.name] = [math.nan] * len(header.height_m)
            by_gate[column.name][column.level] = value
    zoned = bool(header.zone or moment.tzinfo)
    return Record(
        stamp=stamp,
        period_s=options.period_s or PERIOD_S,
        height_m=np.array(header.height_m),
        by_gate={name: np.array(values) for name, values in by_gate.items()},
        by_period=by_period,
        instrument=header.instrument,
        beams="three-leaning",
        notes=[*clock_notes("Triton files", options, zoned=zoned), GEOMETRY_NOTE],
    )


def _value(cell: str, column: Column) -> float:
    if cell.lower() in MISSING:
        return math.nan
    if column.name.startswith("triton_"):  # a column that we do not know may well hold words
        with suppress(DamageError):
            return column.unit.convert(number(cell.replace(",", "."), column.title))
        return math.nan
    return column.unit.convert(number(cell.replace(",", "."), column.title))
