"""A station's archive as `Profiles`, flagged with what the station did and what its gauge saw."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from sodarcal.contract.records import ProfileRecord, WeatherRecord
from sodarcal.errors import InputError
from sodarcal.formats.reading import Reading, join
from sodarcal.profiles import Flag, Profiles, to_times
from sodarcal.runtime.archive import Archive
from sodarcal.runtime.labels import station_flags
from sodarcal.runtime.profile_records import from_records

BATCH = 2000


def read_archive(path: Path) -> Reading:
    try:
        if (archive := Archive.for_reading(path)) is None:
            raise InputError(f"there is no station's archive at {path}")
        with closing(archive):
            reading = join(list(_batches(archive)), str(path))
            wet = [record for record in archive.each(WeatherRecord) if record.rain_mm]
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} cannot be read as a station's archive: {error}") from None
    if not len(profiles := reading.profiles):
        raise InputError(f"{path} holds no SODAR data yet")
    middles = to_times(record.start + (record.end - record.start) / 2 for record in wet)
    periods = np.searchsorted(profiles.start, middles, side="right") - 1
    flags = profiles.flags.copy()
    flags[periods[(periods >= 0) & (middles < profiles.end[periods])]] |= np.uint32(Flag.RAIN)
    return replace(reading, profiles=replace(profiles, flags=flags))


def _batches(archive: Archive) -> Iterator[Profiles]:
    """A year of records would not fit in memory at once."""
    records: list[ProfileRecord] = []
    for record in archive.each(ProfileRecord):
        labels = " ".join(station_flags(record, archive))
        records.append(record.model_copy(update={"flags": [f"{f} {labels}" for f in record.flags]}))
        if len(records) == BATCH:
            yield from_records(records)
            records = []
    if records:
        yield from_records(records)
