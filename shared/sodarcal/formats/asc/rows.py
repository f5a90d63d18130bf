"""Turns the rows of ASC records into `Profiles`, many records at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby

import numpy as np

from sodarcal.formats.asc.header import AscHeader
from sodarcal.formats.asc.numbers import parse_rows
from sodarcal.formats.asc.records import AscRecord, Damage
from sodarcal.formats.quantities import number
from sodarcal.formats.records import MAX_HEIGHT_M, DamagedRecordError
from sodarcal.profiles import Flag, Floats, Profiles, Times

QUANTITIES = {
    "SPD": "speed_ms",
    "DIR": "direction_deg",
    "GSPD": "gust_speed_ms",
    "GDIR": "gust_direction_deg",
    "SDW5": "sigma_w5_ms",
    "SDW10": "sigma_w10_ms",
} | {
    column.format(axis.upper()): name.format(axis)
    for axis in "uvw"
    for column, name in {
        "{}": "{}_ms",
        "SD{}": "sigma_{}_ms",
        "N{}": "samples_{}",
        "I{}": "intensity_{}_mv",
        "SNR{}": "snr_{}",
    }.items()
}
"""A column that is not listed comes out as `asc_` and its name."""
MISSING_BY_UNIT = {"ms": 99.99, "deg": 9999.0}
BATCH_RECORDS = 48
"""Enough to hide the cost of a call to numpy; few enough to redo singly after a bad row."""


def tabulate(
    records: Sequence[AscRecord], progress: Callable[[float], None]
) -> tuple[list[Profiles], list[Damage]]:
    """Profiles for each run of records that are laid out alike, and the records with a bad row."""
    parts: list[Profiles] = []
    damage: list[Damage] = []
    for _, group in groupby(records, lambda r: (r.header.station, r.columns, r.row_count)):
        alike = list(group)
        table = _numbers(alike, lambda record: progress(record.rows_at.stop / len(record.text)))
        height_m = table[:, :, 0]
        steps = np.diff(height_m)
        good = np.asarray(
            np.isfinite(table).all(axis=(1, 2))
            & ((steps < 0).all(axis=1) | (steps > 0).all(axis=1))
            & ((height_m >= 0) & (height_m <= MAX_HEIGHT_M)).all(axis=1)
        )
        damage += [_diagnose(alike[index]) for index in np.flatnonzero(~good)]
        changes = (height_m[1:] != height_m[:-1]).any(axis=1) | ~good[1:] | ~good[:-1]
        parts += [_profiles(alike[run], table[run]) for run in _runs(changes) if good[run.start]]
    return parts, damage


def _runs(changes: np.typing.NDArray[np.bool_]) -> Iterator[slice]:
    edges = [0, *(np.flatnonzero(changes) + 1), len(changes) + 1]
    return map(slice, edges, edges[1:])


def _numbers(records: Sequence[AscRecord], reached: Callable[[AscRecord], None]) -> Floats:
    """Shaped (records, rows, columns). A record with a bad row is all NaN."""
    # Each column lies together in memory, since all later work is on one quantity at a time.
    table = np.moveaxis(
        np.empty((len(records[0].columns), len(records), records[0].row_count)), 0, 2
    )

    def convert(first: int, stop: int) -> None:
        try:
            rows = parse_rows("".join(record.rows for record in records[first:stop]))
            table[first:stop] = rows.reshape(table[first:stop].shape)
        except ValueError:
            table[first:stop] = np.nan
            if stop - first > 1:
                for index in range(first, stop):
                    convert(index, index + 1)

    for first in range(0, len(records), BATCH_RECORDS):
        convert(first, min(first + BATCH_RECORDS, len(records)))
        reached(records[first])
    return table


def _diagnose(record: AscRecord) -> Damage:
    """The slow look at a record that the fast conversion refused."""
    for line, row in enumerate(record.rows.split("\n"), record.first_row_line):
        if not (cells := row.split()):
            continue
        if len(cells) != len(record.columns):
            return line, f"the row has {len(cells)} values for {len(record.columns)} columns"
        try:
            for column, cell in zip(record.columns, cells, strict=True):
                number(cell, column)
        except DamagedRecordError as error:
            return line, str(error)
    return record.first_row_line, "the heights are repeated, out of order or impossible"


def _times(moments: Iterable[datetime]) -> Times:
    """By way of whole seconds, which numpy converts much faster than `datetime`s."""
    seconds = np.array([moment.timestamp() for moment in moments], np.int64)
    return seconds.astype("datetime64[s]").astype("datetime64[ms]")


def _by_period(headers: Sequence[AscHeader]) -> dict[str, Floats]:
    """Filled a run at a time, since labels and settings seldom change."""
    by_period: dict[str, Floats] = defaultdict(lambda: np.full(len(headers), np.nan))
    first = 0
    for (names, settings), run in groupby(headers, lambda each: ([*each.values], each.settings)):
        rows = np.array([[*header.values.values()] for header in run])
        for name, values in [*zip(names, rows.T, strict=True), *settings]:
            by_period[name][first : first + len(rows)] = values
        first += len(rows)
    return dict(by_period)


def _profiles(records: Sequence[AscRecord], table: Floats) -> Profiles:
    if table[0, 0, 0] > table[0, -1, 0]:
        table = table[:, ::-1]
    by_gate = {}
    for index, column in enumerate(records[0].columns[1:], 1):
        name = QUANTITIES.get(column, f"asc_{column.lower()}")
        by_gate[name] = values = table[:, :, index]
        if missing := MISSING_BY_UNIT.get(name.rpartition("_")[2]):
            values[np.abs(values) == missing] = np.nan

    by_period = _by_period([record.header for record in records])
    flags = np.zeros(table.shape[:2], np.uint32)
    if "antenna_fault" in by_period:
        flags[by_period["antenna_fault"] == 1] = Flag.INSTRUMENT_FAULT
    return Profiles(
        start=_times(record.header.start for record in records),
        end=_times(record.header.end for record in records),
        height_m=table[0, :, 0].copy(),
        by_gate=by_gate,
        by_period=by_period,
        flags=flags,
        instrument=records[0].header.station,
    )
