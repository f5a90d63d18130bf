"""Finds the columns and the times of a tilt or rain log, as people name and write them."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

from sodarcal.errors import InputError
from sodarcal.formats import times
from sodarcal.formats.table import Row, Table, column_name, read_table

Note = Callable[[str], None]
RowTimes = list[datetime | None]
"""A row's start and end, or its one time, in UTC. A blank cell is None."""

SPELLINGS = {  # of a heading without its brackets, spaces and qualifiers
    "date": "date",
    "start_date": "(start|from)date",
    "end_date": "(end|to)date",
    "time": "(date(and)?)?time(stamp|reached|ofday)?|(angle)?reached",
    "start": "(time)?(start(ed)?|begin|from)((date)?time)?",
    "end": "(time)?(end(ed)?|to|until|till|stop(ped)?|finish(ed)?)((date)?time)?",
    "duration": "duration|hold|held",
    "angle_deg": "(platform|antenna)?(tilt|inclination|inclinometer|level)?(angle)?(reading)?",
    "rain_mm": "(rain(fall)?|precip(itation)?)",
}
PLANNED = "planned"
PLANNED_WORDS = {PLANNED, "plan", "target", "nominal", "set", "intended", "scheduled"}
MEASURED_WORDS = {"measured", "actual", "observed"}
DEGREES = {"deg", "degree", "degrees"}
OTHER_UNITS = {"percent", "pct", "rad", "radians", "mrad", "gon", "grad", "mm", "m"}
QUALIFIERS = PLANNED_WORDS | MEASURED_WORDS | DEGREES | {"in", "at", "utc", "gmt", "local"}
BRACKETS = re.compile(r"[(\[].*")
ZONE = re.compile(r"[(\[]([A-Z][a-z]+/[\w/-]+|[+-]\d[\d:]*|[A-Z]{2,3}[TZ])[)\]]")
DATE = re.compile(
    r"\b(\d{1,4}([-/.])\d\d?\2\d{2,4}|(?:\d\d?\W{1,2}[A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,)\W\d{4})\b"
)
HALF_DAY = timedelta(hours=12)


def read_log(
    path: str | Path,
    forms: Sequence[Sequence[str]],
    timezone: str | None,
    note: Note,
    **limits: Any,
) -> tuple[Table, list[RowTimes]]:
    """Read a log that has the columns of one of `forms`, and the times in each of its rows."""
    optional = ("date", "start_date", "end_date", PLANNED)
    table = read_table(path, *forms, optional=optional, name_columns=_name_columns, **limits)
    return table, _read_times(table, _zone(table, timezone), note)


def span(
    table: Table, row: Row, start: datetime | None, end: datetime | None
) -> tuple[datetime, datetime]:
    """A row's start and end, which must both be there and in order."""
    if not (start and end):
        raise table.bad_cell(row, "end" if start else "start", "is not a time")
    if end <= start:
        raise table.error(row, f"the row ends at {times.iso(end)}, not after {times.iso(start)}")
    return start, end


def require_degrees(table: Table) -> None:
    """Refuse a column of angles whose heading has words that could be another unit."""
    heading = table.headings["angle_deg"]
    words = column_name(heading).split("_")
    rest = "".join(word for word in words if word not in QUALIFIERS)
    if DEGREES.isdisjoint(words) and not re.fullmatch(SPELLINGS["angle_deg"], rest):
        raise InputError(
            f"{table.source}: the column {heading!r} does not seem to be in degrees; "
            "give the angles in degrees, under a heading such as angle_deg"
        )


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds only a dash, a ditto mark or a line to write on."""
    return not any(map(str.isalnum, cell))


def _name_columns(headings: Sequence[str]) -> list[str]:
    """Each column's name. Of several for one quantity, only the best ranked keep the name."""
    ranked = [_identify(heading) for heading in headings]
    best = dict(sorted(ranked))
    names = [name if rank == best[name] else "" for name, rank in ranked]
    renamed = {f"{edge}_date": edge for edge in ("start", "end") if edge not in names}
    if best.keys() & {"start", "start_date", "duration"}:
        renamed["time"] = ""
    elif "end" in names:
        renamed["time"] = "start"
    if PLANNED in names:  # one is enough to show that the log is a timetable
        names = [
            name if name != PLANNED or i == names.index(name) else ""
            for i, name in enumerate(names)
        ]
    return [renamed.get(name, name) for name in names]


def _identify(heading: str) -> tuple[str, int]:
    """A heading's column and its rank: measured, then our own name, then any other spelling."""
    name, outside = column_name(heading), column_name(BRACKETS.sub("", heading))
    words = set(name.split("_"))
    core = "".join(
        word for word in re.findall(r"[^\W\d_]+", outside) if word not in QUALIFIERS | OTHER_UNITS
    )
    if core or words & (PLANNED_WORDS | MEASURED_WORDS | DEGREES):
        for column, spelling in SPELLINGS.items():
            if re.fullmatch(spelling, core):
                rank = 2 if words & MEASURED_WORDS else int(name == column)
                return (PLANNED, 0) if words & PLANNED_WORDS else (column, rank)
    return name, 0


def _zone(table: Table, timezone: str | None) -> tzinfo | None:
    """The zone in the header, else the one given, else one that the title states for the times."""
    given, header = times.time_zone(timezone), " ".join(table.headings.values())
    if named := ZONE.search(header):
        try:
            return times.time_zone(named[1])
        except InputError as error:
            if not given:
                raise InputError(f"{table.source} has in its header the {error}") from None
    title = " ".join(line for line in table.title if "time" in line.lower())
    return times.stated_zone(header) or given or times.stated_zone(title)


def _read_times(table: Table, zone: tzinfo | None, note: Note) -> list[RowTimes]:
    """A time of day is on the last date written, or later if the times have passed midnight."""
    columns = [column for column in ("start", "end", "time") if column in table.headings]
    day_first = times.day_comes_first(cell for row in table.rows for cell in row.cells.values())
    in_title = {found[1] for line in table.title for found in DATE.finditer(line)}
    date = in_title.pop() if len(in_title) == 1 and "date" not in table.headings else ""
    day_first = times.day_comes_first([date]) if day_first is None else day_first
    rows: list[RowTimes] = []
    previous, zoneless = None, False
    for row in table.rows:
        rows.append([])
        for column in columns:
            written = row.cells.get(f"{column}_date") or row.cells.get("date", "")
            written = re.sub(r"[ T]00?:00(:00)?$", "", written)  # as a spreadsheet saves a date
            if not is_blank(written) and written != date:
                date, previous = written, None
            if is_blank(cell := row.cells[column]):
                rows[-1].append(None)
                continue
            clock = re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", cell.lower())
            try:
                if times.TIME_OF_DAY.fullmatch(clock):
                    moment = _next_time(clock, date, day_first, previous)
                else:
                    moment = times.parse_time(cell, day_first)
                    date = date if written else f"{moment:%Y-%m-%d}"
                rows[-1].append(times.to_utc(moment, zone))
            except ValueError as error:
                raise table.bad_cell(row, column, str(error)) from None
            previous, zoneless = moment.replace(tzinfo=None), zoneless or not moment.tzinfo
    if zoneless and zone is None:
        note(times.assumed_utc(table.source))
    return rows


def _next_time(
    clock: str, date: str, day_first: bool | None, previous: datetime | None
) -> datetime:
    """A time of day on `date`, or on the day that puts it within 12 hours after `previous`."""
    if not date:
        raise ValueError("has no date; add a column named Date")
    if re.fullmatch(r"\d{5}", date):  # a spreadsheet's count of days
        date = f"{times.parse_time(date):%Y-%m-%d}"
    try:
        moment = times.parse_time(f"{date} {clock}", day_first)
    except ValueError as error:
        raise ValueError(f"on {date[:40]!r} {error}") from None
    if previous and (step := moment.replace(tzinfo=None) - previous) < timedelta():
        moment -= timedelta(days=step.days)
        if step % timedelta(days=1) >= HALF_DAY:
            raise ValueError(
                f"is earlier than the {previous:%H:%M} before it; use a 24-hour clock, "
                "and if it is on another day, write its date"
            )
    return moment
