"""Reads ASC (formerly AeroVironment) wind tables.

A record is a header, a line of column names, and a row for each height, highest first:

    SITE 03/14/2026 09:00:00 TO 03/14/2026 09:10:00 VR1.48a 4500R 200 90 50 10 0 0
    600 10 29 5 0 0 ...
    3 COMPONENT 19HTS ZENITH 18-18 ARA 288 SEPANG 090 ... ANTENNA STATUS:OK TEMPC: 9.4
      HT    SPD  DIR      W    SDW ...
     200   6.67  177  -0.30   0.36 ...

This module checks each record's shape, `header` parses its header, and `rows` converts its numbers.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import lru_cache

import numpy as np

from sodarcal.formats.asc.header import PERIOD, parse_header
from sodarcal.formats.asc.rows import AscRecord, to_profiles
from sodarcal.formats.reader import MAX_HEIGHTS, Parsed, ParseOptions, Problem, RecordError
from sodarcal.formats.records import Chunk, Lines, is_line_break, lines_of, split_records
from sodarcal.formats.times import assumed_utc

NAME = "ASC/AeroVironment wind tables"

# Both begin with a literal, which the regular expression engine finds fastest.
RECORD_MARK = re.compile(r"TO[ \t]+\d\d?/")
NAMES = re.compile(r"HT(?<!\SHT)[ \t]+[A-Z].*\n?")
NAMES_WITH_SEPARATORS = re.compile(r"^[^\w\n]*HT\W.*", re.MULTILINE)
ROW = re.compile(r"\s*(-?[\d.]+\s+)*-?[\d.]+\s*")
MAX_COLUMNS = 100
SEARCH_CHARACTERS = 65_536
"""How far to search for the first column names, or back for a record: a dozen typical records."""
MIN_PIECE = 1_000_000


def recognises(head: str) -> bool:
    """Whether the text holds an ASC period, `<time> TO <time>`."""
    return PERIOD.search(_undo_spreadsheet(head)) is not None


def parse(text: str, options: ParseOptions) -> Parsed:
    """Split the text into records, then convert all of their rows in bulk."""
    text, source = _undo_spreadsheet(text), options.source
    found = [_record_before(text, options.start, options.zone)]

    def read(chunk: Chunk) -> AscRecord | None:
        found.append(None)  # stays None if the record is damaged or unfinished
        record = _record(text, chunk, options.zone)
        if chunk.may_grow and not _is_finished(record, found[-2]):
            return None
        found[-1] = record
        return record

    starts = _record_starts(text, options.start, len(text))
    _, problems, resume_at = split_records(text, starts, read, options)
    if options.growing and found[1:] and found[-1]:
        resume_at = found[-1].rows_at.stop  # what follows may be the start of the next header
    records, cut_records = _check_against_neighbours(found, source)
    parts, bad_rows = to_profiles(records, source)
    notes = [assumed_utc("ASC wind tables")] if parts and options.zone is None else []
    if odd := next((record for record in records if record.miscounted), None):
        notes.append(
            f"{source}: a header counts {odd.header.heights} heights and the "
            f"table has {odd.row_count}; the table was used."
        )
    problems = sorted(problems + cut_records + bad_rows)
    return Parsed(parts, problems, notes, resume_at)


def parse_blocks(blocks: Iterable[str], options: ParseOptions) -> Iterator[Parsed]:
    """Parse a file as its blocks come, so that a year's text is never in memory at once."""
    text = ""
    for block in blocks:
        text += block
        first = max(options.start, len(text) - SEARCH_CHARACTERS)
        starts = [*_record_starts(_undo_spreadsheet(text), first, len(text))]
        if len(text) > MIN_PIECE and len(starts) > 2:
            before, unfinished = starts[-2:]  # the one before is kept as context
            yield parse(text[:unfinished], options)
            line = options.first_line + int(np.count_nonzero(is_line_break(text)[:before]))
            options = replace(options, start=unfinished - before, first_line=line)
            text = text[before:]
    yield parse(text, options)


def _undo_spreadsheet(text: str) -> str:
    """Replace a spreadsheet's quotes, separators and decimal commas, keeping every offset."""
    names = NAMES_WITH_SEPARATORS.search(text, 0, SEARCH_CHARACTERS)
    if not names or not (marks := set(names[0]) & set("\"',;|\t")):
        return text
    spaces = dict.fromkeys(marks - {"\t"} | {'"'}, " ")
    return text.translate(str.maketrans({",": "."} | spaces))


def _check_against_neighbours(
    found: Sequence[AscRecord | None], source: str
) -> tuple[list[AscRecord], list[Problem]]:
    """Drop cut records and repair station names. `found[0]` was already read, and is context."""
    records, problems, intact = [], [], None
    uses = Counter(record.header.station for record in found if record)
    for before, record, after in zip(found, found[1:], [*found[2:], None], strict=False):
        intact = before or intact
        if record is None:
            continue
        name, usual = record.header.station, _usual_name(record, intact, after, uses)
        if fault := _size_fault(record, before, after):
            problems.append(Problem(source, record.line, fault))
        elif name == usual:
            records.append(record)
        elif name.endswith(usual):  # a power cut in mid-line leaves text in front of the name
            if before and not before.miscounted:
                fault = "the record breaks off in its first line"
                problems.append(Problem(source, record.line, fault))
            records.append(record._replace(header=record.header._replace(station=usual)))
        else:
            fault = f"the record is named {name[:40]!r}, among those of {usual[:40]!r}"
            problems.append(Problem(source, record.line, fault))
    return records, problems


def _usual_name(
    record: AscRecord, before: AscRecord | None, after: AscRecord | None, uses: Counter[str]
) -> str:
    """The name of the record's neighbours if its own looks damaged, and else its own."""
    name, names = record.header.station, [one.header.station for one in (before, after) if one]
    if name.casefold() in map(str.casefold, names):
        return name
    usual = max(names, key=uses.__getitem__, default="")
    if not usual or uses[name] > max(1, uses[usual] // 10):
        return name
    in_turn = before and after and before.header.start < record.header.start < after.header.start
    is_cut = not before and uses[usual] > 1 and usual.endswith(name)
    return usual if name.endswith(usual) or is_cut or (in_turn and names[0] == names[1]) else name


def _record_starts(text: str, start: int, end: int) -> Iterator[int]:
    last = start - 1
    for mark in RECORD_MARK.finditer(text, start, end):
        if (first := max(start, text.rfind("\n", start, mark.start()) + 1)) > last:
            yield (last := first)


def _record_before(text: str, start: int, zone: tzinfo | None) -> AscRecord | None:
    """The last record before `start`, if it is intact: the next one should have its shape."""
    try:
        *_, first = _record_starts(text, max(0, start - SEARCH_CHARACTERS), start)
        return _record(text, Chunk(text[first:start], first), zone)
    except ValueError:  # there is none, or it is damaged
        return None


def _record(text: str, chunk: Chunk, zone: tzinfo | None) -> AscRecord:
    names = NAMES.search(chunk.text, max(0, chunk.text.find("\n")))
    if names is None:
        raise RecordError("the record has no line of column names (HT SPD DIR …)")
    header, columns = parse_header(chunk.text[: names.start()], zone), _columns(names[0])
    header_lines, rows = chunk.text.count("\n", 0, names.end()), chunk.text[names.end() :]
    count, length = _count_rows(rows, header.heights, len(columns))
    stray: Lines = ()
    if length < len(rows) and not chunk.may_grow:
        stray = lines_of(rows[length:], header_lines + rows.count("\n", 0, length))
    first = chunk.offset + names.end()
    rows_at = slice(first, first + length)
    return AscRecord(chunk.line, header, header_lines, columns, text, rows_at, count, stray)


@lru_cache(maxsize=64)
def _columns(line: str) -> tuple[str, ...]:
    columns = tuple(line.split())
    unique = len(set(columns)) == len(columns) <= MAX_COLUMNS
    if not unique or not all(re.fullmatch(r"[A-Z][A-Z\d]*", name) for name in columns):
        raise ValueError("the line of column names is damaged")
    return columns


def _count_rows(rows: str, heights: int, columns: int) -> tuple[int, int]:
    """Count a table's rows and characters. After `heights` rows, any other text ends it."""
    width = rows.find("\n") + 1
    if width > 1 and len(rows) == heights * width and rows[width - 1 :: width] == "\n" * heights:
        return heights, len(rows)  # as the SODAR writes it: all lines have one width
    count = length = 0
    for line in rows.split("\n"):
        if line.strip():
            if count >= heights and not (len(line.split()) == columns and ROW.fullmatch(line)):
                break
            count += 1
        length += len(line) + 1
    return count, min(length, len(rows))


def _is_finished(record: AscRecord, before: AscRecord | None) -> bool:
    """Whether it has the rows that its header announces, and any extra that `before` had."""
    expected = record.header.heights
    if before and before.header.heights == expected:
        expected = max(expected, before.row_count)
    return record.row_count >= max(expected, 1)


def _size_fault(record: AscRecord, *neighbours: AscRecord | None) -> str | None:
    """What is wrong with the table's size. Too few rows pass if a neighbour has the same counts."""
    heights, count = record.header.heights, record.row_count
    shapes = ((other.header.heights, other.row_count) for other in neighbours if other)
    if not count or (count < heights and (heights, count) not in shapes):
        return f"the table has only {count} of its {heights} heights"
    if count > MAX_HEIGHTS:
        return f"the table has {count:,} heights, and the limit is {MAX_HEIGHTS:,}"
    if record.text[record.rows_at.stop - 1] != "\n":
        *above, last = record.rows.split("\n")
        widths = {len(row) for row in above}
        if len(above) > 2 and len(widths) == 1 and len(last) not in widths:
            return "the table's last row is cut short"
    return None
