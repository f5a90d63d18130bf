"""`sodarcal export`: SODAR data in the forms that wind analysts' programs load."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sodarcal.errors import InputError
from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_stderr

MAX_MINUTES = 31 * 24 * 60
SITE = "The site, for the metadata"


@reads_sodar_files
def export(
    source: InputOptions,
    out: Annotated[Path, option("PATH", "The file to write.")],
    file_format: Annotated[
        Literal["csv", "netcdf", "iea43", "tidy"] | None,
        typer.Option(
            "--format",
            help="The file format. csv is wide, for brightwind; tidy is as `read` prints it.",
            show_default="by the ending of PATH: .csv, .nc or .json",
            case_sensitive=False,
        ),
    ] = None,
    average: Annotated[
        int | None, option("MINUTES", "Average to longer periods.", min=1, max=MAX_MINUTES)
    ] = None,
    min_coverage: Annotated[
        float | None,
        option("PERCENT", "The coverage that an average needs.", min=0, max=100, show_default="75"),
    ] = None,
    fill_gaps: Annotated[
        bool, switch("--fill-gaps", "Fill short gaps, and flag what was filled.")
    ] = False,
    keep_calibration_wind: Annotated[
        bool, switch("--keep-calibration-wind", "Write tilted and transponder values too, flagged.")
    ] = False,
    config: Annotated[
        Path | None, option("FILE", "A station.toml, for its site's name and position.", SITE)
    ] = None,
    site: Annotated[str, option("NAME", "The site's name.", SITE)] = "",
    latitude: Annotated[
        float | None, option("DEG", "The site's latitude, north.", SITE, min=-90, max=90)
    ] = None,
    longitude: Annotated[
        float | None, option("DEG", "The site's longitude, east.", SITE, min=-180, max=180)
    ] = None,
    organisation: Annotated[str, option("NAME", "The owner of the data.", SITE)] = "",
) -> None:
    """Write SODAR data as CSV for brightwind, CF netCDF, or IEA Task 43 metadata.

    Flagged values are marked and kept. A wide CSV comes with its cleaning file,
    and, given a position, with its metadata. Times are UTC.

    Examples:
      sodarcal export march/ --out march.csv --latitude 53.49 --longitude -2.27
      sodarcal export archive.sqlite --config station.toml --out hourly.nc --average 60
    """
    from sodarcal.formats.export.metadata import ExportMetadata
    from sodarcal.pipelines.export import export_files, output_files

    if config:
        from sodarcal.runtime.runner import load_config

        station = load_config(config)
        site = site or station.station.site
        if latitude is None and longitude is None:
            latitude, longitude = station.site.latitude_deg, station.site.longitude_deg
    position_deg = None
    if latitude is not None and longitude is not None:
        position_deg = latitude, longitude
    elif latitude is not None or longitude is not None:
        raise InputError("a position takes two numbers: give both --latitude and --longitude")
    inputs, outputs = source.inputs(), output_files(out, file_format, position_deg is not None)
    inputs.check_outputs(*outputs.values(), other_inputs=[config])
    if min_coverage is not None and average is None:
        raise InputError("--min-coverage goes with --average")

    metadata = ExportMetadata(site, organisation, position_deg)
    profiles = export_files(
        inputs, outputs, metadata, average, min_coverage, fill_gaps, keep_calibration_wind
    )
    print(
        f"{len(profiles):,} periods at {len(profiles.height_m)} heights; "
        f"{profiles.usable.mean():.0%} of the gates are usable."
    )
    for path in outputs.values():
        print(printable(f"Wrote {path}"))
    if "cleaning" in outputs:
        print_stderr(
            "Note", [f"Flagged values are in {out} until {outputs['cleaning']} is applied."]
        )
        if position_deg is None:
            print_stderr("Note", ["--latitude and --longitude would add IEA Task 43 metadata."])
