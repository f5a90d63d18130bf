"""The subprocess behind a CSV download: prints days of the archive as `sodarcal read` does."""

import gzip
import os
import sys
from datetime import UTC, date, datetime
from pathlib import Path

from sodarcal.analysis.quality import check
from sodarcal.errors import InputError
from sodarcal.formats.tidy import write_tidy
from sodarcal.storage.archived_profiles import read_archive
from sodarcal_station.dashboard.download import CANNOT_WRITE

MAX_ROWS = 300_000
"""A month of ten-minute periods at 65 heights. More would not fit in a Pi's spare memory."""


def main(data_dir: str, first: str, last: str, encoding: str) -> None:
    """Write the days from `first` to `last` to standard output, as `gzip` or `plain` CSV."""
    os.nice(10)  # the tilt service has priority
    try:
        days = date.fromisoformat(first), date.fromisoformat(last)
        profiles = read_archive(Path(data_dir), days, MAX_ROWS).profiles
    except (InputError, OverflowError) as error:
        sys.exit(str(error))
    profiles = check(profiles, now=datetime.now(UTC)).profiles
    try:
        with (
            os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as out,
            gzip.GzipFile("", "wb", 6, out) if encoding == "gzip" else out as file,
        ):
            file.writelines(text.encode() for text in write_tidy(profiles))
    except OSError as error:
        print(error, file=sys.stderr)
        sys.exit(CANNOT_WRITE)


if __name__ == "__main__":
    main(*sys.argv[1:])
