"""The title, names and units above a Triton table."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise

from sodarcal.errors import InputError
from sodarcal.formats.cells import cells_of
from sodarcal.formats.quantities import Unit, slug, unit_of
from sodarcal.formats.times import stated_zone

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
TITLE = re.compile(r"""["' ]*(#(?![#A-Z])|triton|logger)""", re.IGNORECASE)
DATA = re.compile(r"\d[-:/.,]\d|\d{5}")


@dataclass(frozen=True)
class TritonColumn:
    at: int
    title: str
    name: str
    unit: Unit
    level: int | None
    """Its place among the heights."""


@dataclass(frozen=True)
class TritonHeader:
    at: int
    end: int
    """The offsets of its line of names, and of its last line."""
    instrument: str
    separator: str
    width: int
    time_at: list[int]
    zone: tzinfo | None
    height_m: list[float]
    columns: list[TritonColumn]


def find_headers(lines: dict[int, str], source: str) -> list[TritonHeader]:
    """One for each line of names: several, if files were joined. `lines` are by their offset."""
    headers, instrument, zone = [], "Triton", None
    for (at, line), (next_at, below) in pairwise([*lines.items(), (0, "")]):
        if line[0].isdigit() and not re.search("wind", line, re.IGNORECASE):
            continue
        if NAMES_LINE.search(line):
            has_units = below and not DATA.search(below) and not TITLE.match(below)
            units, end = (below, next_at) if has_units else ("", at)
            try:
                headers.append(_header(line, units, (at, end), instrument, zone))
            except ValueError as error:
                raise InputError(f"{source}: in the Triton header, {error}") from None
        elif serial := SERIAL.search(line):
            instrument = f"Triton {serial[1]}"
        elif re.match(r"\W*time ?zone", line, re.IGNORECASE):
            zone = stated_zone(line)
    return headers


def _header(
    line: str, units_line: str, span: tuple[int, int], instrument: str, zone: tzinfo | None
) -> TritonHeader:
    separator = max(",;\t|", key=line.count)
    titles = cells_of(line.lower(), separator)
    while titles and not titles[-1]:
        titles.pop()
    units = dict(enumerate(cells_of(units_line, separator))) if units_line else {}
    time_at = [at for at, title in enumerate(titles) if re.match("date|time(?! ?zone)", title)]
    if not time_at:
        raise ValueError("no column is named Date and Time")
    zone = stated_zone(f"{titles[time_at[-1]]} {units.get(time_at[-1], '')}") or zone
    found = {at: HEIGHT.search(title) for at, title in enumerate(titles) if at not in time_at}
    heights = {at: unit_of(h[2]).convert(float(h[1])) for at, h in found.items() if h}
    height_m = sorted(set(heights.values()))
    columns = [
        TritonColumn(at, titles[at], *_quantity(titles[at], units.get(at, "")), level)
        for at in found
        if titles[at]
        for level in [height_m.index(heights[at]) if at in heights else None]
    ]
    if len({(column.name, column.level) for column in columns}) < len(columns):
        raise ValueError("two columns have the same name")
    return TritonHeader(*span, instrument, separator, len(titles), time_at, zone, height_m, columns)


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
