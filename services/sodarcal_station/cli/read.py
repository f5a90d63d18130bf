"""`sodarcal read`, and the arguments that every command on SODAR files shares."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from sodarcal_station.cli.output import tell_reading

SodarFiles = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="SODAR files, in any order.")
]
Timezone = Annotated[
    str | None,
    typer.Option(
        metavar="ZONE",
        help="Zone of times that name none, such as Europe/London or +01:00.",
        show_default="UTC",
    ),
]


def read(files: SodarFiles, timezone: Timezone = None) -> None:
    """Print SODAR files as tidy CSV.

    There is a row for each period and height. Times are UTC, and missing is an empty cell.

    Example:
      sodarcal read march/*.dat --timezone +01:00 > march.csv
    """
    from sodarcal.formats import read_profiles
    from sodarcal.formats.tidy import write_tidy

    reading = read_profiles(files, timezone=timezone)
    tell_reading(reading)
    with suppress(BrokenPipeError):  # `| head` has seen enough
        sys.stdout.writelines(write_tidy(reading.profiles))
