"""Cuts ASC text into records, and tells the whole from the damaged and the unfinished."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import lru_cache
from itertools import pairwise

from sodarcal.formats.asc.header import AscHeader, parse_header
from sodarcal.formats.records import MAX_HEIGHTS

Damage = tuple[int, str]
"""A line number, and what is wrong there."""

# Both begin with a literal, which the regular expression engine finds fastest.
RECORD_MARK = re.compile(r"TO[ \t]+\d\d?/")
NAMES = re.compile(r"HT(?<!\SHT)[ \t]+[A-Z].*\n?")
ROW = re.compile(r"\s*(-?[\d.]+\s+)*-?[\d.]+\s*")
MAX_COLUMNS = 100
LOOK_BACK = 65_536
"""Characters before `start` in which to find the record before: a dozen of the usual size."""


@dataclass(frozen=True)
class AscRecord:
    """Its rows stay in the file's text until they are converted, which halves the memory."""

    line: int
    header: AscHeader
    columns: tuple[str, ...]
    text: str
    rows_at: slice
    row_count: int
    first_row_line: int

    @property
    def rows(self) -> str:
        return self.text[self.rows_at]

    @property
    def miscounted(self) -> bool:
        return self.row_count != self.header.heights

    def is_shaped_like(self, other: "AscRecord | Damage | None") -> bool:
        shape = (self.header.heights, self.row_count)
        return isinstance(other, AscRecord) and (other.header.heights, other.row_count) == shape


def split(
    text: str, zone: tzinfo | None, start: int, growing: bool, progress: Callable[[float], None]
) -> tuple[list[AscRecord], list[Damage], int]:
    """The whole records from `start` on, the damage among them, and where to resume."""
    end = max(start, text.rfind("\n") + 1) if growing else len(text)
    bounds = [*_record_starts(text, start, end), end]
    found = [_record_before(text, zone, start)]
    damage = _stray(text, start, bounds[0]) if len(bounds) > 1 or not growing else []
    resume_at = end if len(bounds) > 1 or not growing else start
    line = 1 + text.count("\n", 0, bounds[0])
    for first, stop in pairwise(bounds):
        record = _record(text, first, stop, line, zone)
        if growing and stop == end:
            if isinstance(record, AscRecord) and _is_finished(record, found[-1]):
                found.append(record)
                resume_at = record.rows_at.stop
            else:
                resume_at = first
            break
        found.append(record)
        if len(found) % 1000 == 0:
            progress(stop / end)
        lines = text.count("\n", first, stop)
        if isinstance(record, AscRecord) and text[record.rows_at.stop : stop].strip():
            damage += _stray(text, record.rows_at.stop, stop, line, first)
        line += lines

    records, more_damage = _sift(found)
    return records, damage + more_damage, resume_at


def _sift(found: list[AscRecord | Damage | None]) -> tuple[list[AscRecord], list[Damage]]:
    """Judge each record but the first, which was judged earlier, beside its neighbours."""
    records, damage, station = [], [], ""
    for before, this, after in zip(found, found[1:], [*found[2:], None], strict=False):
        if isinstance(before, AscRecord) and not _runs_on(before.header.station, station):
            station = before.header.station
        if not isinstance(this, AscRecord):
            damage += [this] if this else []
        elif fault := _shortfall(this, this.is_shaped_like(before) or this.is_shaped_like(after)):
            damage.append((this.line, fault))
        elif _runs_on(this.header.station, station):
            if isinstance(before, AscRecord) and not before.miscounted:
                damage.append((this.line, "the record breaks off in its first line"))
            records.append(replace(this, header=replace(this.header, station=station)))
        else:
            records.append(this)
    return records, damage


def _runs_on(name: str, station: str) -> bool:
    """After a power cut, a header begins on the line that the SODAR was writing."""
    return bool(station) and name != station and name.endswith(station)


def _record_starts(text: str, start: int, end: int) -> Iterator[int]:
    last = start - 1
    for mark in RECORD_MARK.finditer(text, start, end):
        if (first := max(start, text.rfind("\n", start, mark.start()) + 1)) > last:
            yield (last := first)


def _record_before(text: str, zone: tzinfo | None, start: int) -> AscRecord | Damage | None:
    """The last record before `start`, which shows what to expect of the next."""
    earlier = list(_record_starts(text, max(0, start - LOOK_BACK), start))
    return _record(text, earlier[-1], start, 0, zone) if earlier else None


def _record(text: str, first: int, stop: int, line: int, zone: tzinfo | None) -> AscRecord | Damage:
    names = NAMES.search(text, max(first, text.find("\n", first, stop)), stop)
    if names is None:
        return line, "the record has no line of column names (HT SPD DIR …)"
    try:
        header = parse_header(text[first : names.start()], zone)
        columns = _columns(names[0])
    except ValueError as error:
        return line, str(error)
    rows_at = slice(names.end(), stop)
    first_row_line = line + text.count("\n", first, names.end())
    record = AscRecord(line, header, columns, text, rows_at, header.heights, first_row_line)
    rows = record.rows
    if len(rows) == header.heights * (rows.find("\n") + 1) > header.heights == rows.count("\n"):
        return record  # as the SODAR writes it: the right number of lines, all of one width
    lines = rows.split("\n")
    return record if sum(map(bool, map(str.strip, lines))) == header.heights else _recount(record)


@lru_cache(maxsize=64)
def _columns(line: str) -> tuple[str, ...]:
    columns = tuple(line.split())
    unique = len(set(columns)) == len(columns) <= MAX_COLUMNS
    if not unique or not all(re.fullmatch(r"[A-Z][A-Z\d]*", name) for name in columns):
        raise ValueError("the line of column names is damaged")
    return columns


def _recount(record: AscRecord) -> AscRecord:
    """Past the header's count, the table goes on only as long as its lines look like rows."""
    rows, stop = 0, record.rows_at.start
    for line in record.rows.split("\n"):
        if cells := len(line.split()):
            is_row = cells == len(record.columns) and ROW.fullmatch(line)
            if rows >= record.header.heights and not is_row:
                break
            rows += 1
        stop += len(line) + 1
    rows_at = slice(record.rows_at.start, min(stop, record.rows_at.stop))
    return replace(record, rows_at=rows_at, row_count=rows)


def _is_finished(record: AscRecord, before: AscRecord | Damage | None) -> bool:
    """If the record before had more rows than the same count announced, so will this one."""
    expected = record.header.heights
    if isinstance(before, AscRecord) and before.header.heights == expected:
        expected = max(expected, before.row_count)
    return record.row_count >= max(expected, 1)


def _shortfall(record: AscRecord, like_a_neighbour: bool) -> str | None:
    """Too few rows are a cut, unless the record beside it shows that the count is what is wrong."""
    if not record.row_count or (record.row_count < record.header.heights and not like_a_neighbour):
        return f"the table has only {record.row_count} of its {record.header.heights} heights"
    if record.row_count > MAX_HEIGHTS:
        return f"the table has {record.row_count:,} heights, and the limit is {MAX_HEIGHTS:,}"
    if record.text[record.rows_at.stop - 1] != "\n":
        *above, last = record.rows.split("\n")
        if len(above) > 2 and {len(row) for row in above} == {len(above[0])} != {len(last)}:
            return "the table's last row is cut short"
    return None


def _stray(text: str, start: int, stop: int, line: int = 1, line_at: int = 0) -> list[Damage]:
    """Damage for any text in `start:stop`, given that the offset `line_at` is on `line`."""
    stray = text[start:stop].lstrip()
    if not stray:
        return []
    line += text.count("\n", line_at, stop - len(stray))
    shown = stray.partition("\n")[0].strip()[:40]
    return [(line, f"text that belongs to no record, or a damaged header: {shown!r}")]
