"""Reads Scintec FORMAT-1 main data files (.mnd).

After a header that defines the variables, a record is a stamp and a duration, any variables
that have no height, and a row for each height, lowest first:

    2026-03-14 09:15:00 00:15:00
    #    z  speed    dir      W   error
        30   4.12  201.5  -0.08       0
"""

import re
from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.formats import quantities
from sodarcal.formats.quantities import Unit, number, slug, unit_of
from sodarcal.formats.reader import MAX_HEIGHTS, Parsed, ParseOptions, RecordError
from sodarcal.formats.records import Chunk, Lines, ParsedRecord, limited, lines_of, read_records
from sodarcal.formats.times import utc_time
from sodarcal.profiles import Flag, Floats

NAME = "Scintec FORMAT-1"

# Both begin with a literal, which the regular expression engine finds fastest.
HEADER = re.compile(r"FORMAT-1[ \t]*\n")
TIMES = re.compile(r":\d\d:\d\d[ \t]+\d\d:\d\d:\d\d")
BEFORE_TIMES = len("2026-03-14 09")
STAMP = re.compile(r"(\d{4})-(\d\d)-(\d\d)\s(\d\d):(\d\d):(\d\d)\s+(\d\d):([0-5]\d):([0-5]\d)\s*")
SEVERITIES = {"W": Flag.MAKER_WARNING, "E": Flag.MAKER_ERROR}
CODE_BITS = 32
GEOMETRY_NOTE = "Scintec files do not describe the beams; --zenith gives their angle."
TURNED_NOTE = "Scintec's U and V were toward the east and north, and were turned to the antenna."

STEMS = {
    "z": "height",
    "speed": "speed",
    "dir": "direction",
    "U": "u",
    "V": "v",
    "W": "w",
    "U_geo": "east",
    "V_geo": "north",
    "sigU": "sigma_u",
    "sigV": "sigma_v",
    "sigW": "sigma_w",
    "sigU_r": "sigma_radial_u",
    "sigV_r": "sigma_radial_v",
    "sigSpeed": "sigma_speed",
    "sigLat": "sigma_across",
    "sigPhi": "sigma_phi",
    "sigTheta": "sigma_theta",
    "shear": "shear",
    "shearDir": "shear_direction",
    "TI": "turbulence_intensity",
    "TKE": "tke",
    "EDR": "dissipation",
    "PGz": "stability_class",
    "bck": "backscatter",
    "bck_raw": "raw_backscatter",
    "CT^2": "ct2",
    "T": "air_temperature",
    "T_v": "virtual_temperature",
    "error": "error_code",
    # Programs differ in these symbols, so they go by their long names.
    "mixing height": "mixing_height",
    "inversion height": "inversion_height",
}
"""Other variables are named `scintec_<symbol>`. The declared unit is appended to each name."""
SITE = {
    "antenna azimuth angle [deg]": "azimuth_deg",
    "height above ground [m]": "antenna_height_m",
    "height above sea level [m]": "elevation_m",
}
COUNTS = re.compile(r"\s*\d+\s+(\d{1,4})\s+(\d{1,9})\s*")
Columns = dict[str, Floats]


@dataclass(frozen=True)
class Variable:
    """A column as the header defines it. `gap` is its value for missing."""

    symbol: str
    name: str
    unit: Unit
    gap: float
    severities: str
    """For each bit of an error code, from the lowest: I to ignore, W a warning, E an error."""


@dataclass(frozen=True)
class ScintecHeader:
    """The instrument, site and variables that a file's header declares."""

    instrument: str
    heights: int
    site: dict[str, float]
    profile: Sequence[Variable]
    single: Sequence[Variable]
    """Variables of type NS, which have one value in a period."""
    stray: Lines


def recognises(head: str) -> bool:
    """Whether the text starts with FORMAT-1, and is not a BLS scintillometer's."""
    return HEADER.match(head) is not None and not re.match(r"(.*\n){2}BLS", head)


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read each record by the header above it. A damaged header raises `InputError`."""
    headers = limited(HEADER.finditer(text), options.source)  # several, if files were joined
    times = limited(TIMES.finditer(text), options.source)
    stamps = [max(pos - BEFORE_TIMES, text.rfind("\n", 0, pos) + 1) for pos in times]
    starts = sorted({*headers, *stamps})
    notes = [*options.clock_notes("Scintec files"), GEOMETRY_NOTE]

    @cache
    def header_at(pos: int) -> ScintecHeader:
        stop = [*starts, len(text)][bisect(starts, pos)]
        try:
            return _header(lines_of(text[pos:stop]))
        except RecordError as error:
            line = 1 + text.count("\n", 0, pos) + error.rel_line
            raise InputError(f"{options.source}, line {line}: {error}") from None

    def read(chunk: Chunk) -> ParsedRecord | None:
        if chunk.may_grow and chunk.offset in headers:
            return None
        header = header_at(headers[max(0, bisect(headers, chunk.offset) - 1)])
        if chunk.offset not in headers:
            return _record(chunk.text, header, options, notes)
        for rel_line, line in header.stray:
            raise RecordError(f"a damaged stamp or definition: {line.strip()[:40]!r}", rel_line)
        return None

    return read_records(text, starts, read, options)


def _record(
    text: str, header: ScintecHeader, options: ParseOptions, notes: list[str]
) -> ParsedRecord:
    lines, ends_line = lines_of(text), text.endswith("\n")
    stamp = STAMP.fullmatch(lines[0][1])
    if not stamp:
        raise RecordError("the record's date, time and duration cannot be read")
    *moment, hours, minutes, seconds = map(int, stamp.groups())
    by_period, lines = dict(header.site), lines[1:]
    if header.single:
        single, lines = _block(lines, header.single, 1)
        by_period |= {name: values[0] for name, values in single.items()}
    by_gate, stray = _block(lines, header.profile, header.heights)
    if not (stray or ends_line) and len(lines[-1][1]) < len(lines[-2][1].rstrip()):
        raise RecordError("the table's last row is cut short", lines[-1][0])
    if height_m := by_period.get("antenna_height_m"):
        note = f"The Scintec antenna stands {height_m:g} m above ground; heights are as written."
        notes = [*notes, note]
    azimuth_deg = by_period.get("azimuth_deg", 0.0)
    if azimuth_deg % 360 and _is_geographic(by_gate, azimuth_deg):
        u, v = quantities.rotate_axes(by_gate["u_ms"], by_gate["v_ms"], azimuth_deg)
        by_gate |= {"u_ms": u, "v_ms": v}
        notes = [*notes, TURNED_NOTE]
    return ParsedRecord(
        stamp=utc_time(moment, options.zone),
        period_s=3600 * hours + 60 * minutes + seconds,
        height_m=by_gate.pop("height_m"),
        by_gate=by_gate | quantities.derived_wind(by_gate, azimuth_deg),
        by_period=by_period,
        flags=_flags(by_gate, header),
        instrument=header.instrument,
        notes=notes,
        stray=stray,
    )


def _is_geographic(by_gate: Columns, azimuth_deg: float) -> bool:
    """Whether the direction shows U and V to be east and north, not in the antenna's axes."""
    if not {"u_ms", "v_ms", "direction_deg"} <= by_gate.keys():
        return False
    axis = np.radians(by_gate["direction_deg"]) - np.arctan2(-by_gate["u_ms"], -by_gate["v_ms"])
    return bool(np.nansum(np.cos(axis)) > np.nansum(np.cos(axis - np.radians(azimuth_deg))))


def _block(lines: Lines, variables: Sequence[Variable], rows: int) -> tuple[Columns, Lines]:
    """Read `rows` rows and any line of symbols above them. Returns the columns and the rest."""
    if lines and lines[0][1].lstrip().startswith("#"):
        variables, lines = _in_order(variables, *lines[0]), lines[1:]
    if len(lines) < rows or not rows:
        raise RecordError(f"the table has only {len(lines)} of its {rows} rows")
    table = _numbers(lines[:rows], variables).T
    table[table == np.array([[variable.gap] for variable in variables])] = np.nan
    columns = zip(variables, table, strict=True)
    return {each.name: each.unit.convert(values) for each, values in columns}, lines[rows:]


def _in_order(variables: Sequence[Variable], rel_line: int, line: str) -> Sequence[Variable]:
    symbols = line.lstrip("# \t").split()
    defined = {variable.symbol: variable for variable in variables}
    if sorted(symbols) == sorted(variable.symbol for variable in variables) == sorted(defined):
        return [defined[symbol] for symbol in symbols]
    # The header gives no symbol for an error code, and a symbol may hold a space.
    expected = (r"\S+" if each.severities else re.escape(each.symbol) for each in variables)
    if re.fullmatch(" ".join(expected), " ".join(symbols)):
        return variables
    raise RecordError("the line of symbols does not match the header's definitions", rel_line)


def _numbers(rows: Lines, variables: Sequence[Variable]) -> Floats:
    """Convert in bulk, and go cell by cell only to find a fault."""
    with suppress(ValueError):
        table = np.loadtxt([row for _, row in rows], comments=None, ndmin=2)
        if table.shape[1] == len(variables) and np.abs(table).max() <= quantities.MAX_VALUE:
            return table
    quantities.check_rows(rows, [variable.symbol for variable in variables])
    raise RecordError("the table holds something other than numbers")


def _flags(by_gate: Columns, header: ScintecHeader) -> NDArray[np.uint32]:
    flags = np.zeros(header.heights, np.uint32)
    for variable in header.profile:
        if variable.severities and (codes := by_gate[variable.name]).any():
            if np.any((codes < 0) | (codes >= 2**CODE_BITS) | (codes % 1 != 0)):
                raise RecordError("an error code is not a whole number of 32 bits")
            for bit, severity in enumerate(variable.severities[:CODE_BITS]):
                if severity in SEVERITIES:
                    flags[codes.astype(np.int64) >> bit & 1 == 1] |= SEVERITIES[severity].value
    return flags


def _header(lines: Lines) -> ScintecHeader:
    counts = COUNTS.fullmatch(lines[3][1]) if len(lines) > 3 else None
    if not counts:
        raise RecordError("the header's fourth line must count its notes, variables and heights")
    if int(counts[2]) > MAX_HEIGHTS:
        raise RecordError(f"{int(counts[2]):,} heights are over the limit of {MAX_HEIGHTS:,}", 3)
    entries: dict[str, str] = {}
    profile: list[Variable] = []
    single: list[Variable] = []
    stray = []
    for rel_line, line in lines[4:]:
        fields = [field.strip() for field in line.split("#")]
        if not fields[0]:
            continue
        if len(fields) >= 5:
            variable = _variable(fields, rel_line)
            if any(variable.name == other.name for other in (*profile, *single)):
                variable = replace(variable, name=f"scintec_{rel_line}_{variable.name}")
            (single if fields[3].startswith("N") else profile).append(variable)
        elif profile:
            stray.append((rel_line, line))
        else:
            key, _, value = line.partition(":")
            entries[key.strip().lower()] = value.strip()
    if not any(variable.name == "height_m" for variable in profile):
        raise RecordError("the header defines no height, so the file holds no profiles")
    model, heights = lines[2][1].strip(), int(counts[2])
    instrument = f"{model} {entries.get('device serial number', '')}".strip()
    site = {name: number(entries[key], key) for key, name in SITE.items() if entries.get(key)}
    return ScintecHeader(instrument, heights, site, profile, single, stray)


def _variable(fields: list[str], rel_line: int) -> Variable:
    title, symbol, written_unit, kind, mask, *gap = fields
    if kind.endswith("E"):  # the names of its bits stand in place of its symbol or its unit
        symbol = symbol if len(symbol.split()) == 1 else "error"
        name = "error_code" if slug(title) == "error_code" else f"scintec_{slug(title)}"
        return Variable(symbol, name, unit_of(""), float("nan"), mask)
    if not gap:
        raise RecordError(f"the definition of {symbol[:20]!r} has no gap value", rel_line)
    stem = STEMS.get(symbol) or STEMS.get(title.lower()) or f"scintec_{slug(symbol)}"
    unit = unit_of(written_unit)
    return Variable(symbol, stem + unit.suffix, unit, number(gap[0], "the gap value", rel_line), "")
