"""Scintec FORMAT-1 main data (.mnd).

After a header that defines the variables, a record is a stamp and a duration, any variables
that have no height, and a row for each height, lowest first:

    2026-03-14 09:15:00 00:15:00
    #    z  speed    dir      W   error
        30   4.12  201.5  -0.08       0
"""

import re
from bisect import bisect
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.formats.quantities import LARGEST, missing_wind, number, turned
from sodarcal.formats.reader import ParseOptions, ReadResult
from sodarcal.formats.records import (
    Chunk,
    DamagedRecordError,
    ParsedRecord,
    clock_notes,
    gather,
    stamp_of,
)
from sodarcal.formats.scintec.header import ScintecHeader, Variable, parse_header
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

Lines = Sequence[tuple[int, str]]


def recognises(head: str) -> bool:
    return HEADER.match(head) is not None and not re.match(r"(.*\n){2}BLS", head)


def parse(
    text: str, source: str, *, options: ParseOptions, start: int, growing: bool
) -> ReadResult:
    heads = [found.start() for found in HEADER.finditer(text)]  # several, if files were joined
    times = (found.start() for found in TIMES.finditer(text))
    stamps = [max(at - BEFORE_TIMES, text.rfind("\n", 0, at) + 1) for at in times]
    begins = sorted({*heads, *stamps})
    notes = [*clock_notes("Scintec files", options), GEOMETRY_NOTE]

    @cache
    def header_at(at: int) -> ScintecHeader:
        stop = [*begins, len(text)][bisect(begins, at)]
        try:
            return parse_header(Chunk(text[at:stop], at, False).lines())
        except DamagedRecordError as error:
            line = 1 + text.count("\n", 0, at) + error.below
            raise InputError(f"{source}, line {line}: {error}") from None

    def read(piece: Chunk) -> ParsedRecord | None:
        if piece.may_grow and piece.at in heads:
            return None
        header = header_at(heads[max(0, bisect(heads, piece.at) - 1)])
        if piece.at not in heads:
            return _record(piece.lines(), piece.text.endswith("\n"), header, options, notes)
        for below, line in header.stray:
            raise DamagedRecordError(f"a damaged stamp or definition: {line.strip()[:40]!r}", below)
        return None

    return gather(text, source, begins, read, options=options, start=start, growing=growing)


def _record(
    lines: Lines, ends_line: bool, header: ScintecHeader, options: ParseOptions, notes: list[str]
) -> ParsedRecord:
    stamp = STAMP.fullmatch(lines[0][1])
    if not stamp:
        raise DamagedRecordError("the record's date, time and duration cannot be read")
    *moment, hours, minutes, seconds = map(int, stamp.groups())
    by_period, lines = dict(header.site), lines[1:]
    if header.single:
        single, lines = _block(lines, header.single, 1)
        by_period |= {name: values[0] for name, values in single.items()}
    by_gate, stray = _block(lines, header.profile, header.heights)
    if not (stray or ends_line) and len(lines[-1][1]) < len(lines[-2][1].rstrip()):
        raise DamagedRecordError("the table's last row is cut short", lines[-1][0])
    if height_m := by_period.get("antenna_height_m"):
        note = f"The Scintec antenna stands {height_m:g} m above ground; heights are as written."
        notes = [*notes, note]
    azimuth_deg = by_period.get("azimuth_deg", 0.0)
    if azimuth_deg % 360 and _is_geographic(by_gate, azimuth_deg):
        by_gate["u_ms"], by_gate["v_ms"] = turned(by_gate["u_ms"], by_gate["v_ms"], azimuth_deg)
        notes = [*notes, TURNED_NOTE]
    return ParsedRecord(
        stamp=stamp_of(moment, options.zone),
        period_s=3600 * hours + 60 * minutes + seconds,
        height_m=by_gate.pop("height_m"),
        by_gate=by_gate | missing_wind(by_gate, azimuth_deg),
        by_period=by_period,
        flags=_flags(by_gate, header),
        instrument=header.instrument,
        notes=notes,
        stray=stray,
    )


def _is_geographic(by_gate: dict[str, Floats], azimuth_deg: float) -> bool:
    """U and V should be in the antenna's axes, but the direction beside them has the last word."""
    if not {"u_ms", "v_ms", "direction_deg"} <= by_gate.keys():
        return False
    axis = np.radians(by_gate["direction_deg"]) - np.arctan2(-by_gate["u_ms"], -by_gate["v_ms"])
    return bool(np.nansum(np.cos(axis)) > np.nansum(np.cos(axis - np.radians(azimuth_deg))))


def _block(
    lines: Lines, variables: Sequence[Variable], rows: int
) -> tuple[dict[str, Floats], Lines]:
    """The columns of `rows` rows, under their line of symbols if any; and the lines left over."""
    if lines and lines[0][1].lstrip().startswith("#"):
        variables, lines = _in_order(variables, *lines[0]), lines[1:]
    if len(lines) < rows or not rows:
        raise DamagedRecordError(f"the table has only {len(lines)} of its {rows} rows")
    table = _numbers(lines[:rows], variables).T
    table[table == np.array([[variable.gap] for variable in variables])] = np.nan
    columns = zip(variables, table, strict=True)
    return {each.name: each.unit.convert(values) for each, values in columns}, lines[rows:]


def _in_order(variables: Sequence[Variable], below: int, line: str) -> Sequence[Variable]:
    symbols = line.lstrip("# \t").split()
    defined = {variable.symbol: variable for variable in variables}
    if sorted(symbols) == sorted(variable.symbol for variable in variables) == sorted(defined):
        return [defined[symbol] for symbol in symbols]
    # The header gives no symbol for an error code, and a symbol may hold a space.
    expected = (r"\S+" if each.severities else re.escape(each.symbol) for each in variables)
    if re.fullmatch(" ".join(expected), " ".join(symbols)):
        return variables
    raise DamagedRecordError("the line of symbols does not match the header's definitions", below)


def _numbers(rows: Lines, variables: Sequence[Variable]) -> Floats:
    """In bulk; and cell by cell only to say what is wrong."""
    try:
        table = np.loadtxt([row for _, row in rows], comments=None, ndmin=2)
        if table.shape[1] == len(variables) and np.abs(table).max() <= LARGEST:
            return table
    except ValueError:
        pass
    for below, row in rows:
        if len(cells := row.split()) != len(variables):
            what = f"the row has {len(cells)} values for {len(variables)} columns"
            raise DamagedRecordError(what, below)
        for variable, cell in zip(variables, cells, strict=True):
            number(cell, variable.symbol, below)
    raise DamagedRecordError("the table holds something other than numbers")


def _flags(by_gate: dict[str, Floats], header: ScintecHeader) -> NDArray[np.uint32]:
    flags = np.zeros(header.heights, np.uint32)
    for variable in header.profile:
        if variable.severities and (codes := by_gate[variable.name]).any():
            if np.any((codes < 0) | (codes >= 2**CODE_BITS) | (codes % 1 != 0)):
                raise DamagedRecordError("an error code is not a whole number of 32 bits")
            for bit, severity in enumerate(variable.severities[:CODE_BITS]):
                if severity in SEVERITIES:
                    flags[codes.astype(np.int64) >> bit & 1 == 1] |= SEVERITIES[severity].value
    return flags
