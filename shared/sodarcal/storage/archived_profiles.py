"""Reads a station's archive as `Profiles`, with flags for tilts, transponder playback and rain."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np

from sodarcal.contract.records import ProfileRecord, WeatherRecord
from sodarcal.errors import InputError
from sodarcal.formats.merging import join
from sodarcal.formats.reader import MAX_GATES, ReadResult
from sodarcal.formats.station_records import period_of
from sodarcal.profiles import Flag, Profiles, to_times
from sodarcal.storage.archive import Archive, station_flags

MAX_DELAY = timedelta(hours=6)
"""From the middle of a period until its profile and its weather are recorded."""

Span = tuple[datetime, datetime]


def read_archive(
    path: Path,
    days: tuple[date, date] | None = None,
    max_gates: int = MAX_GATES,
    sodar: Sequence[str] | None = (),
) -> ReadResult:
    """Read all periods, or those whose middle lay in these UTC days on the station's clock.

    `sodar` picks the instrument, as in `InstrumentFilter`.
    """
    span = days and (_midnight(days[0]), _midnight(days[1] + timedelta(days=1)))
    no_wind = "the archive has no wind " + (f"from {days[0]} to {days[1]}" if days else "yet")
    with opened(path, no_wind if days else None) as archive:
        result = join(_periods(archive, span, max_gates), str(path), sodar, last_wins=True)
        weather = archive.each(WeatherRecord, span and (span[0], span[1] + MAX_DELAY))
        middles = to_times(record.middle for record in weather if record.rain_mm)
    if not len(profiles := result.profiles):
        raise InputError(no_wind)
    periods = np.searchsorted(profiles.start, middles, side="right") - 1
    flags = profiles.flags.copy()
    flags[periods[(periods >= 0) & (middles < profiles.end[periods])]] |= np.uint32(Flag.RAIN)
    return replace(result, profiles=replace(profiles, flags=flags))


@contextmanager
def opened(path: Path, if_missing: str | None = None) -> Iterator[Archive]:
    """The archive at `path`, for reading. Raises `InputError` if it is missing or damaged."""
    try:
        if (archive := Archive.for_reading(path)) is None:
            raise InputError(if_missing or f"there is no station's archive at {path}")
        with closing(archive):
            yield archive
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} cannot be read as a station's archive: {error}") from None


def with_station_flags(record: ProfileRecord, archive: Archive) -> ProfileRecord:
    """The record with the flags that the archived stands and echoes give it."""
    added = " ".join(station_flags(record, archive))
    return record.model_copy(update={"flags": [f"{own} {added}".strip() for own in record.flags]})


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)


def _periods(archive: Archive, span: Span | None, max_gates: int) -> Iterator[Profiles]:
    gates = 0
    for record in archive.each(ProfileRecord, span and (span[0], span[1] + MAX_DELAY)):
        if span and not span[0] <= record.earliest + (record.time - record.earliest) / 2 < span[1]:
            continue
        if (gates := gates + len(record.height_m)) > max_gates:
            raise InputError(f"the limit is {max_gates:,} rows: ask for fewer days")
        yield period_of(vars(with_station_flags(record, archive)))
