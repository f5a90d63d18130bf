"""Masts' and sound level meters' files: TOA5, NRG, Windographer, XL2 and plain CSV."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Literal

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.cells import cut_notes
from sodarcal.formats.mast import xl2
from sodarcal.formats.mast.layout import Stamp, TableLayout, find_table
from sodarcal.formats.mast.rows import Rows, read_rows
from sodarcal.formats.reader import Problem
from sodarcal.formats.text import read_text
from sodarcal.formats.times import (
    YEAR_LAST,
    assumed_utc,
    day_comes_first,
    day_runs_on_first,
    parse_time,
    stated_zone,
    time_zone,
    to_utc,
)
from sodarcal.profiles import Floats, Times
from sodarcal.series import Series

HEAD_CHARACTERS = 4096
USUAL_PERIOD_S = 600.0
STAMP_JITTER = 0.05
"""A spacing within this share of a whole number of minutes is that number."""
SHARE_BEFORE_STAMP = {"start": 0.0, "middle": 0.5, "end": 1.0}
STATED_STAMP = r"stamps? (?:indicates?|marks?|are at|is at) the (beginning|start|middle|end)\b"
"""As Windographer writes it, and people."""
STAMPS: dict[str, Stamp] = {"middle": "middle", "end": "end"}


@dataclass(frozen=True)
class SeriesReadResult:
    series: Series
    problems: Sequence[Problem] = ()
    notes: Sequence[str] = ()
    """What was assumed, in sentences for the user."""


def read_series(
    path: str | Path,
    *,
    timezone: str | None = None,
    stamp: Literal["start", "end"] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    options: str = "--",
) -> SeriesReadResult:
    """A logger's file of any kind, told by its content.

    `timezone` is that of times whose file names none. Messages point to the options `timezone`,
    `stamp` and `date-order`, each with `options` before it.
    """
    source, lines = str(path), read_text(path).split("\n")
    layout = _layout(lines, source)
    rows = read_rows(lines, layout, source)
    notes = [*rows.notes, *cut_notes("\n".join(lines[-2:]), layout.separator, source)]
    day_first = date_order == "dmy" if date_order else _day_first(rows, source, options, notes)

    zone = time_zone(timezone)
    zone, damage = layout.zone or zone, dict(rows.damage)
    stamps_s, zoneless = _seconds(rows.stamps, rows.lines, day_first, zone, damage)
    ends_s, _ = _seconds(rows.end_stamps, rows.lines, day_first, zone, damage)
    if layout.end_time:
        for row in np.flatnonzero(ends_s <= stamps_s).tolist():
            damage[rows.lines[row]] = "the period does not end after its start"
    problems = [
        Problem(source, line, what.replace("--timezone", f"{options}timezone"))
        for line, what in sorted(damage.items())
    ]
    sound = np.flatnonzero(~np.isin(rows.lines, list(damage)))[::-1]
    if not len(sound) or not rows.columns:
        raise InputError(str(problems[0]) if problems else f"{source} has no column of numbers")
    kept = sound[np.unique(stamps_s[sound], return_index=True)[1]]
    if repeats := len(sound) - len(kept):
        notes.append(f"{source}: {repeats:,} rows repeat an earlier time and replace its row.")
    if zoneless and zone is None:
        notes.append(assumed_utc(source, f"{options}timezone"))

    if layout.end_time:
        starts_s, ends_s = stamps_s[kept], ends_s[kept]
    else:
        period_s = layout.period_s or _spacing_s(stamps_s[kept])
        marks = stamp or layout.stamp or layout.usual_stamp
        if not (stamp or layout.stamp):
            notes.append(
                f"Each stamp in {source} was taken as the {marks} of a period of "
                f"{period_s / 60:g} min; {options}stamp says otherwise."
            )
        if crowded := np.sum(np.diff(stamps_s[kept]) < period_s / 2):
            notes.append(
                f"{source}: {crowded:,} rows follow sooner than its usual {period_s:g} s. "
                "If the logger's period changed, split the file there."
            )
        starts_s = stamps_s[kept] - SHARE_BEFORE_STAMP[marks] * period_s
        ends_s = starts_s + period_s

    names = _distinct({at: layout.names[at] for at in rows.columns})
    columns = {name: rows.columns[at][kept] for at, name in names.items()}
    units = {name: layout.units[at] for at, name in names.items() if layout.units[at]}
    series = Series(_times(starts_s), _times(ends_s), columns, units, source)
    return SeriesReadResult(series, problems, notes)


def _layout(lines: Sequence[str], source: str) -> TableLayout:
    """The table, with what its maker's preamble says."""
    head = "\n".join(lines[:100])[:HEAD_CHARACTERS]
    if xl2.recognises(head):
        return xl2.layout(lines, source)
    layout = find_table(lines, source)
    preamble = "\n".join(lines[: layout.rows.start]).lower()
    if re.search(r"(?m)^\W*toa5\b", preamble):  # Campbell's loggers write when a period is over
        return replace(layout, usual_stamp="end")
    said = re.search(STATED_STAMP, preamble)
    minutes = re.search(r"statistical interval \(min\)\W+(\d{1,4})\b", preamble)
    zones = re.findall(r"(?m)^\W*time ?(?:zone|offset).*", preamble)
    return replace(
        layout,
        zone=layout.zone or stated_zone("\n".join(zones)),
        stamp=STAMPS.get(said[1], "start") if said else layout.stamp,
        period_s=60.0 * int(minutes[1]) if minutes else None,
    )


def _day_first(rows: Rows, source: str, options: str, notes: list[str]) -> bool | None:
    """The order in 03/04/2026: by a day over 12, or else by rows that run on through midnight."""
    settled, runs_on = day_comes_first(rows.stamps), day_runs_on_first(rows.stamps)
    if runs_on not in (None, settled):
        settled = runs_on
        notes.append(
            f"The dates in {source} were read with the {'day' if settled else 'month'} first, "
            f"as its rows then run on through midnight; {options}date-order says otherwise."
        )
    for line, text in zip(rows.lines, rows.stamps, strict=True) if settled is None else ():
        if (found := YEAR_LAST.match(text)) and found[2] != "." and int(found[1]) != int(found[3]):
            raise InputError(
                f"{source}, line {line}: {text[:40]!r} may have its day or its month first; "
                f"give {options}date-order dmy or mdy"
            )
    return settled


def _seconds(
    stamps: Sequence[str],
    lines: Sequence[int],
    day_first: bool | None,
    zone: tzinfo | None,
    damage: dict[int, str],
) -> tuple[Floats, bool]:
    """Unix times, and whether any left its zone to `zone`. What fails is added to `damage`."""
    seconds, zoneless = np.full(len(stamps), np.nan), False
    for row, text in enumerate(stamps):
        try:
            moment = parse_time(text, day_first)
            seconds[row] = to_utc(moment, zone).timestamp()
            zoneless |= moment.tzinfo is None
        except ValueError as error:
            damage.setdefault(lines[row], f"the time {text[:40]!r} {error}")
    return seconds, zoneless


def _spacing_s(stamps_s: Floats) -> float:
    """The usual step between stamps, among gaps and stamps that are a few seconds off."""
    steps = np.diff(stamps_s)
    if not len(steps):
        return USUAL_PERIOD_S
    short = np.quantile(steps, 0.25, method="lower")
    step = float(np.median(steps[(steps > short / 2) & (steps < 1.5 * short)]))
    whole = 60.0 * round(step / 60)
    return whole if abs(step - whole) <= STAMP_JITTER * step else round(step, 3)


def _distinct(names: dict[int, str]) -> dict[int, str]:
    """Columns that share a name get their position, so that neither passes for the other."""
    counts = Counter(names.values())
    return {
        at: name if counts[name] == 1 else f"{name} (column {at + 1})" for at, name in names.items()
    }


def _times(seconds: Floats) -> Times:
    return np.round(seconds * 1000).astype(np.int64).astype("datetime64[ms]")
