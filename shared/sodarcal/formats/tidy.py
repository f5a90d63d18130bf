"""Writes and reads tidy CSV: a row for each period and height, and a column for each quantity.

The reader takes the rows in any order, and a file that a spreadsheet has saved again.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.reader import (
    HEAD_CHARACTERS,
    MAX_GATES,
    MAX_HEIGHTS,
    MAX_VALUES,
    Parsed,
    ParseOptions,
    Problem,
)
from sodarcal.formats.table import cells_of, truncation_notes
from sodarcal.formats.text import MIB, read_blocks
from sodarcal.formats.tidy_table import AND, MAX_SOURCES, TidyTable
from sodarcal.formats.times import assumed_utc, day_comes_first
from sodarcal.profiles import Flag, Floats, Profiles, Times

ALWAYS = ("speed_ms", "direction_deg", "w_ms")
BATCH_PERIODS = 500
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

NAME = "sodarcal's tidy CSV"
HEADER = re.compile(
    r"^(?=.*\bend\b)(?=.*\bheight_m\b)(?=.*\bspeed_ms\b)(?=.*\bstart\b)"
    r"""[^\S\n]*[\w"' ]*([,;\t|]).*\n""",
    re.IGNORECASE | re.MULTILINE,
)
DATE = re.compile(r"\b\d\d?[-/]\d\d?[-/]\d{2,4}\b")
MAX_BYTES = 4096 * MIB
"""Enough for `MAX_GATES` lines of an ASC SODAR's 86 columns."""
MAX_DAMAGED_ROWS = 100_000


def write_tidy(profiles: Profiles) -> Iterator[str]:
    """Yield the CSV in batches, so that a year is never in memory at once. Missing is empty."""
    others = [name for name in profiles.by_gate if name not in ALWAYS]
    names = ["start", "end", "height_m", *ALWAYS, "flags", *others, *profiles.by_period]
    texts: dict[str, str] = {"beams": profiles.beams} if profiles.beams else {}
    texts |= {"certificates": AND.join(profiles.certificates)} if profiles.certificates else {}
    yield ",".join([*names, *texts, "instrument"]) + "\n"
    for first in range(0, len(profiles), BATCH_PERIODS):
        part = profiles.select(slice(first, first + BATCH_PERIODS))
        heights = len(part.height_m)
        of_period = [number_cells(values) for values in part.by_period.values()]
        of_period += [[text_cell(text)] * len(part) for text in (*texts.values(), part.instrument)]
        flag_text = {bits: Flag(bits).text for bits in np.unique(part.flags).tolist()}
        columns = [
            _for_each_height([*zip(_times(part.start), _times(part.end), strict=True)], heights),
            number_cells(part.height_m) * len(part),
            *(number_cells(part.gates(name)) for name in ALWAYS),
            [flag_text[bits] for bits in part.flags.ravel().tolist()],
            *(number_cells(part.gates(name)) for name in others),
            _for_each_height([*zip(*of_period, strict=True)], heights),
        ]
        yield "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def text_cell(text: str) -> str:
    """A cell that a spreadsheet shows as text, even if it looks like a formula."""
    if text.startswith(FORMULA_STARTS):
        text = f"'{text}"
    if any(special in text for special in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _for_each_height(periods: list[tuple[str, ...]], heights: int) -> list[str]:
    return [cells for cells in map(",".join, periods) for _ in range(heights)]


def number_cells(values: Floats) -> list[str]:
    """Format numbers as cells. A SODAR's values repeat, so each distinct one is formatted once."""
    distinct, index = np.unique(values.ravel(), return_inverse=True)
    texts = ["" if np.isnan(value) else f"{value + 0.0:.15g}" for value in distinct]
    return list(np.array(texts, object)[index])


def _times(times: Times) -> list[str]:
    return [f"{text.removesuffix('.000')}Z" for text in np.datetime_as_string(times, "ms")]


def recognises(head: str) -> bool:
    """Whether the text holds the tidy CSV's header row."""
    return any(_headers(head))


def _headers(text: str) -> Iterator[re.Match[str]]:
    """The header rows. Trying `HEADER` on every line would take longer than reading them."""
    lower = text.encode("ascii", "replace").decode().lower()
    found = lower.find("height_m")
    while found >= 0 and (end := text.find("\n", found)) >= 0:
        if header := HEADER.match(text, text.rfind("\n", 0, found) + 1):
            yield header
        found = lower.find("height_m", end)


def recognises_file(path: Path) -> bool:
    """Whether the header row is near the file's start."""
    return recognises(next(read_blocks(path, MAX_BYTES), "")[:HEAD_CHARACTERS])


def read(path: Path, options: ParseOptions) -> Parsed:
    """Read a tidy CSV in blocks. A damaged row is reported and left out."""
    return _read(lambda: read_blocks(path, MAX_BYTES, options.progress), options)


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read a tidy CSV that is held in memory, and may be growing."""
    start, headers = options.start, list(_headers(text))
    if options.growing:
        text = text[: _end_of_whole_periods(text, headers[0], start)]
    above = "".join([header[0] for header in headers if header.start() < start][-1:])
    if above:  # empty lines stand in for those already read, and keep the line numbers
        above += "\n" * (text.count("\n", 0, start) - 1)
    result = _read(lambda: [above + text[start:] if above else text], options)
    return replace(result, resume_at=len(text))


def _end_of_whole_periods(text: str, header: re.Match[str], start: int) -> int:
    """The last period of a growing file is whole once it has as many rows as the first had."""
    col = [*cells_of(header[0].lower(), header[1]), "start"].index("start")  # `_read` checks it

    def periods(offset: int) -> Iterator[list[re.Match[str]]]:
        rows = re.compile(r"(?m)^.*\d.*\n").finditer(text, max(offset, header.end()))
        runs = groupby(rows, lambda row: row[0].split(header[1], col + 1)[col : col + 1])
        return (list(run) for _, run in runs)

    first, last = next(periods(0), []), [[], *periods(start)][-1]
    if last and (last[0].start() == first[0].start() or len(last) < len(first)):
        return last[0].start()
    return text.rfind("\n") + 1


def _read(blocks: Callable[[], Iterable[str]], options: ParseOptions) -> Parsed:
    """Read each row by the header above it. `blocks` is called again to settle a date's order."""
    source, count, titles, text, table = options.source, 0, "", "", None
    tables: dict[str, TidyTable] = {}
    problems: list[Problem] = []
    day_first = cache(lambda: day_comes_first({d for one in blocks() for d in DATE.findall(one)}))
    for text in blocks():
        position = 0
        for header in [*_headers(text), None]:
            rows = text[position : header.start() if header else None]
            if table:
                problems += table.add(rows, 1 + count)
            else:
                titles = rows
            count += rows.count("\n")
            if header:
                if header[0] not in tables:
                    tables[header[0]] = TidyTable(header[0], source, options.zone, day_first)
                table, position, count = tables[header[0]], header.end(), count + 1
        _check_limits(source, count, list(tables.values()), problems)
    assert table, "the format was recognised"
    next(iter(tables.values())).add(titles, 1)  # sorting can move rows above the header
    parts = [part for one in tables.values() for part in one.parts()]
    zoneless = options.zone is None and any(one.zoneless for one in tables.values())
    notes = [assumed_utc("the CSV file")] if zoneless else []
    for name in sorted({name for one in tables.values() for name in one.remarks}):
        notes.append(f"{source}: the text in the column {name} was passed over.")
    notes += truncation_notes(text, table.separator, source)
    return Parsed(parts, problems, notes)


def _check_limits(source: str, lines: int, tables: list[TidyTable], damaged: list[Problem]) -> None:
    for what, count, limit in (
        ("heights", max(len(table.heights) for table in tables), MAX_HEIGHTS),
        ("lines", lines, MAX_GATES),
        ("numbers", sum(table.size for table in tables), MAX_VALUES),
        ("different headers", len(tables), MAX_SOURCES),
        ("damaged rows", len(damaged), MAX_DAMAGED_ROWS),
    ):
        if count > limit:
            first = f"; the first damaged row is {damaged[0]}" if damaged else ""
            raise InputError(f"{source} has more than the limit of {limit:,} {what}{first}")
