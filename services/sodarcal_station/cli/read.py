"""`sodarcal read`: any SODAR file as tidy CSV."""

import sys
from contextlib import suppress

from sodarcal_station.cli.source import Source, reads_sodar_files


@reads_sodar_files
def read(source: Source) -> None:
    """Print SODAR files as tidy CSV, with flags on what is suspect.

    There is a row for each period and height. Times are UTC, and missing is an empty cell.

    Example:
      sodarcal read march/ --timezone +01:00 > march.csv
    """
    from sodarcal.formats.tidy import write_tidy

    profiles = source.read_flagged().profiles
    with suppress(BrokenPipeError):  # `| head` has seen enough
        sys.stdout.writelines(write_tidy(profiles))
