"""The process behind a download: some days of the archive, as `sodarcal read` prints them."""

import gzip
import os
import sqlite3
import sys
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from sodarcal.analysis.quality import check
from sodarcal.contract.records import ProfileRecord, WeatherRecord
from sodarcal.errors import InputError
from sodarcal.formats.reading import join
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Profiles
from sodarcal.runtime.archive import Archive
from sodarcal.runtime.labels import station_flags
from sodarcal.runtime.profile_records import from_records
from sodarcal_station.dashboard.past import reading

MOST_ROWS = 300_000
"""A month of ten-minute periods at 65 heights. More would not fit in a Pi's spare memory."""
BATCH = timedelta(hours=6)


def extract(data_dir: Path, first: date, last: date) -> Profiles:
    since, until = (datetime.combine(day, time(), UTC) for day in (first, last + timedelta(days=1)))
    with reading(data_dir) as archive:
        batches = list(_batches(archive, since, until)) if archive else []
        if not archive or not batches:
            raise InputError(f"the archive has no wind from {first} to {last}")
        weather = archive.between(WeatherRecord, since, until + BATCH)
    rain = [(record.start, record.end) for record in weather if record.rain_mm]
    return check(join(batches, "the archive").profiles, rain=rain, now=datetime.now(UTC)).profiles


def _batches(archive: Archive, since: datetime, until: datetime) -> Iterator[Profiles]:
    """A period belongs to the day in which its middle lay, on the station's clock."""
    count = 0
    for start in (since + n * BATCH for n in range((until - since) // BATCH + 1)):
        records = [
            _labelled(record, archive)
            for record in archive.between(ProfileRecord, start, start + BATCH)
            if since <= record.earliest + (record.time - record.earliest) / 2 < until
        ]
        if (count := count + sum(len(record.height_m) for record in records)) > MOST_ROWS:
            raise InputError(f"the limit is {MOST_ROWS:,} rows: ask for fewer days")
        if records:
            yield from_records(records)


def _labelled(record: ProfileRecord, archive: Archive) -> ProfileRecord:
    labels = " ".join(station_flags(record, archive))
    return record.model_copy(update={"flags": [f"{flags} {labels}" for flags in record.flags]})


def main(data_dir: str, first: str, last: str, coding: str) -> None:
    os.nice(10)  # the motor's service comes first
    try:
        profiles = extract(Path(data_dir), date.fromisoformat(first), date.fromisoformat(last))
    except (InputError, sqlite3.Error, OverflowError) as error:
        sys.exit(str(error))
    out = sys.stdout.buffer
    with gzip.GzipFile("", "wb", 6, out) if coding == "gzip" else out as file:
        file.writelines(text.encode() for text in write_tidy(profiles))


if __name__ == "__main__":
    main(*sys.argv[1:])
