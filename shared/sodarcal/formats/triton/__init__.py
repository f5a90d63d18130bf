"""Triton CSV exports, as the maker's service writes them or a spreadsheet saves them again.

Title lines, a line of names, perhaps one of units, and a row for each period:

    Date and Time,40m Wind Direction,40m Wind Speed,40m Wind Vert,Quality (Station Height 40m),...
    3/14/2026 9:10 AM,203.1,5.12,-0.08,97,...
"""

import math
import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sodarcal.formats.cells import cells_of, cut_notes, number_in
from sodarcal.formats.reader import ParseOptions, ReadResult
from sodarcal.formats.records import Chunk, DamagedRecordError, ParsedRecord, clock_notes, gather
from sodarcal.formats.times import YEAR_LAST, day_comes_first, day_runs_on_first, parse_time, to_utc
from sodarcal.formats.triton.header import (
    NAMES_LINE,
    TITLE,
    TritonColumn,
    TritonHeader,
    find_headers,
)

NAME = "Triton"

MISSING_CODES = (9999, -9999)
BARE_DATE = re.compile(r"^\d{1,4}[-./]\d\d?[-./]\d{1,4}$")
"""Some spreadsheets write midnight so. Where most rows are like it, the times have been lost."""
PERIOD_S = 600
GEOMETRY_NOTE = "Triton files do not describe the beams. Three leaning ones were assumed."


def recognises(head: str) -> bool:
    found = {kind.lower() for _, kind in NAMES_LINE.findall(head)}
    titled = re.search(r"triton wind", head, re.IGNORECASE)
    return bool("vert" in found or (found and titled)) and "by Windographer" not in head


def parse(
    text: str, source: str, *, options: ParseOptions, start: int, growing: bool
) -> ReadResult:
    whole = text[: text.rfind("\n") + 1] if growing else text
    lines = {found.start(): found[0] for found in re.finditer(r"^.*\w.*", whole, re.MULTILINE)}
    headers = find_headers(lines, source)
    if not headers:
        return ReadResult(resume_at=start)
    places = [header.at for header in headers]

    def header_of(at: int) -> TritonHeader:
        return headers[max(0, bisect(places, at) - 1)]

    times = {
        at: _time_cell(line, header_of(at))
        for at, line in lines.items()
        if _is_row(at, line, header_of(at))
    }
    if 2 * sum(map(bool, map(BARE_DATE.fullmatch, times.values()))) < len(times):
        times = {at: BARE_DATE.sub(r"\g<0> 00:00", time) for at, time in times.items()}
    day_first, notes = _date_order([*times.values()])

    def read(piece: Chunk) -> ParsedRecord | None:
        if piece.at not in times:
            return None
        header = header_of(piece.at)
        record = _record(lines[piece.at], times[piece.at], day_first, header, options)
        if "\n" not in piece.text:
            notes.extend(cut_notes(text, header.separator, source))
        return replace(record, notes=[*record.notes, *notes])

    reading = gather(text, source, lines, read, options=options, start=start, growing=growing)
    if len(reading.profiles) and not options.period_s:
        steps_s = np.diff(reading.profiles.start) / np.timedelta64(1, "s")
        odd = len(steps_s) and (step_s := np.median(steps_s)) != PERIOD_S
        though = f", though the rows of {source} are {step_s:g} s apart" if odd else ""
        note = f"A Triton period was taken as {PERIOD_S} s{though}; --period gives another."
        return replace(reading, notes=[*reading.notes, note])
    return reading


def _is_row(at: int, line: str, header: TritonHeader) -> bool:
    if at < header.at:  # among the titles, only what is as full as a row
        return sum(map(bool, cells_of(line, header.separator))) > header.width / 2 > 2
    return at > header.end and not TITLE.match(line)


def _time_cell(line: str, header: TritonHeader) -> str:
    cells = cells_of(line, header.separator)
    return " ".join(cells[at] for at in header.time_at if at < len(cells))


def _date_order(times: Sequence[str]) -> tuple[bool | None, list[str]]:
    """Whether the day comes first in 03/04/2026, and a note if that is assumed."""
    for order in (day_comes_first, day_runs_on_first):
        if (settled := order(times)) is not None:
            return settled, []
    has_slashes = any(found[2] != "." for time in times if (found := YEAR_LAST.match(time)))
    if has_slashes and any(time.lower().endswith(("am", "pm")) for time in times):
        return False, [
            "Triton dates with AM or PM were read month first, as the maker writes them."
        ]
    return None, []


def _record(
    line: str, time: str, day_first: bool | None, header: TritonHeader, options: ParseOptions
) -> ParsedRecord:
    cells = cells_of(line, header.separator)
    if len(cells) < header.width or any(cells[header.width :]):
        raise DamagedRecordError(f"the row has {len(cells)} cells for {header.width} columns")
    try:
        moment = parse_time(time, day_first)
        stamp = to_utc(moment, header.zone or options.zone)
    except ValueError as error:
        raise DamagedRecordError(f"the time {time[:40]!r} {error}") from None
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
    return ParsedRecord(
        stamp=stamp,
        period_s=options.period_s or PERIOD_S,
        height_m=np.array(header.height_m),
        by_gate={name: np.array(values) for name, values in by_gate.items()},
        by_period=by_period,
        instrument=header.instrument,
        beams="three-leaning",
        notes=[*clock_notes("Triton files", options, zoned=zoned), GEOMETRY_NOTE],
    )


def _value(cell: str, column: TritonColumn) -> float:
    value = number_in(cell)
    if value is None and not column.name.startswith("triton_"):  # which may well hold words
        raise DamagedRecordError(f"{column.title} {cell[:20]!r} is not a number")
    return math.nan if value is None or value in MISSING_CODES else column.unit.convert(value)
