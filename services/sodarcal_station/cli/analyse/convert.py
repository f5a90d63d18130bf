"""`sodarcal read`, `correct` and `export`, which write the data of SODAR files in other forms."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sodarcal.errors import InputError
from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.analyse.input_options import InputOptions
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_json, print_stderr, print_tidy

if TYPE_CHECKING:
    from sodarcal.analysis.correction import Correction
    from sodarcal.estimate import Estimate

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
    from sodarcal.pipelines.convert import correct_files

    # In `--certificate a.json b.json` the second arrives among the files.
    paths = [*certificate, *(path for path in source.files if path.suffix.lower() == ".json")]
    inputs = replace(source, files=[one for one in source.files if one not in paths]).inputs()
    site = _site_factor(site_factor, site_factor_sigma)
    result, summary = correct_files(inputs, paths, site, fill_gaps, simulated, out, level)
    if as_json:
        print_json(summary)
    elif out:
        print(f"{_budget(result)}\n\nCorrected data: {out}")
    else:
        print(_budget(result), file=sys.stderr)
        print_tidy(result.profiles)


def _site_factor(value: float | None, sigma: float | None) -> "Estimate | None":
    from sodarcal.estimate import Estimate

    if value is None and sigma is None:
        return None
    if value is None or sigma is None:
        raise InputError("--site-factor and --site-factor-sigma go together: the budget needs both")
    if not (0.5 <= value < 2 and 0 <= sigma < 0.2):
        raise InputError(
            "--site-factor must be from 0.5 to below 2, and --site-factor-sigma from 0 to below "
            "0.2. They are ratios: 2 % ± 0.2 % faster is 1.02 and 0.002"
        )
    return Estimate(value, sigma)


def _budget(result: "Correction") -> str:
    lines = [f"{'':18}{'factor':>8}{'uncertainty':>14}"]
    for term in (*result.terms, result.total):
        lines.append(f"{term.name:18}{term.factor:8.4f}{term.sigma_percent:12.2f} %")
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
    from sodarcal.formats.export import ExportMetadata
    from sodarcal.pipelines.convert import export_files, output_files

    if config:
        from sodarcal.storage.config_file import load_config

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
    extent = f"{len(profiles):,} periods at {len(profiles.height_m)} heights"
    print(f"{extent}; {profiles.usable.mean():.0%} of the gates are usable.")
    for path in outputs.values():
        print(printable(f"Wrote {path}"))
    if "cleaning" in outputs:
        note = f"Flagged values are in {out} until {outputs['cleaning']} is applied."
        print_stderr("Note", [note])
        if position_deg is None:
            print_stderr("Note", ["--latitude and --longitude would add IEA Task 43 metadata."])
