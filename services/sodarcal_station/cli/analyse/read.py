"""`sodarcal read`: any SODAR file as tidy CSV."""

from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.output import print_tidy


@reads_sodar_files
def read(source: InputOptions) -> None:
    """Print SODAR files as tidy CSV, with flags on what is suspect.

    There is a row for each period and height. Times are UTC, and a missing value is empty.

    Example:
      sodarcal read march/ --timezone +01:00 > march.csv
    """
    print_tidy(source.inputs().read_flagged().profiles)
