"""`sodarcal read`, `correct` and `export`, which write the data of SODAR files in other forms."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from sodarcal.display import Rows
from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.analyse.input_options import InputOptions
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_json, print_stderr, print_tidy

MAX_MINUTES = 31 * 24 * 60
SITE = "The site, for the metadata"


def read(source: InputOptions) -> None:
    """Print SODAR files as tidy CSV, with flags on what is suspect.

    There is a row for each period and height. Times are UTC, and a missing value is empty.

    Example:
      sodarcal read march/ --timezone +01:00 > march.csv
    """
    print_tidy(source.inputs().read_flagged().profiles)


def correct(
    source: InputOptions,
    certificate: Annotated[
        list[Path], option("JSON", "A calibration's or audit's certificate. Repeat for both.")
    ],
    site_factor: Annotated[
        float | None, option("F", "A flow model's speed at the turbine over the SODAR's.")
    ] = None,
    site_factor_sigma: Annotated[
        float | None, option("S", "The site factor's σ: 0.002 for 0.2 %.")
    ] = None,
    level: Annotated[
        bool, switch("--level", "Convert periods held at a tilt to true wind at true heights.")
    ] = False,
    fill_gaps: Annotated[
        bool, switch("--fill-gaps", "Interpolate up to three periods, and flag them.")
    ] = False,
    simulated: Annotated[
        bool, switch("--simulated", "The data are simulated, as the certificate's were.")
    ] = False,
    out: Annotated[
        Path | None,
        option("CSV", "The file to write.", dir_okay=False, show_default="standard output"),
    ] = None,
    as_json: Annotated[
        bool, switch("--json", "Print the budget as one JSON object, not the CSV.")
    ] = False,
) -> None:
    """Correct SODAR files by their certificates, with an uncertainty for each speed.

    Examples:
      sodarcal correct march/ --certificate report/certificate.json --level --out march.csv
      sodarcal correct march/ --certificate tilt.json --certificate audit.json \\
          --site-factor 1.02 --site-factor-sigma 0.002 --out march.csv
    """
    from sodarcal.pipelines.convert import correct

    # In `--certificate a.json b.json` the second arrives among the files.
    paths = [*certificate, *(path for path in source.files if path.suffix.lower() == ".json")]
    inputs = replace(source, files=[one for one in source.files if one not in paths]).inputs()
    result = correct(
        inputs,
        paths,
        out=out,
        level=level,
        fill_gaps=fill_gaps,
        site_factor=site_factor,
        site_factor_sigma=site_factor_sigma,
        simulated=simulated,
    )
    print_stderr("Warning", result.warnings)
    if as_json:
        print_json(result.figures)
    elif out:
        print(f"{_budget(result._rows())}\n\nCorrected data: {out}")
    else:
        print(_budget(result._rows()), file=sys.stderr)
        print_tidy(result.profiles)


def _budget(rows: Rows) -> str:
    lines = ["{:18}{:>8}{:>14}".format(*row) for row in [("", "factor", "uncertainty"), *rows]]
    lines += [
        "",
        "For the mean of the usable speeds when level; one standard deviation. It does not",
        "average out, and leaves out a single period's scatter and the bias of complex flow.",
    ]
    return "\n".join(lines)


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
    from sodarcal.pipelines.convert import export

    inputs = source.inputs()

    def notify(label: str, messages: Iterable[object]) -> None:
        if label == "Exported":  # the result, which belongs on standard output
            print(*messages)
        else:
            inputs.notify(label, messages)

    written = export(
        replace(inputs, notify=notify),
        out,
        format=file_format,
        average_min=average,
        min_coverage_percent=min_coverage,
        fill_gaps=fill_gaps,
        keep_calibration_wind=keep_calibration_wind,
        config=config,
        site=site,
        latitude_deg=latitude,
        longitude_deg=longitude,
        organisation=organisation,
    )
    for path in written:
        print(printable(f"Wrote {path}"))
