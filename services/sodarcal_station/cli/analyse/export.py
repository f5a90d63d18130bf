"""`sodarcal export`: SODAR data in the forms that wind analysts' programs load."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import printable, tell

if TYPE_CHECKING:
    from sodarcal.atomic_write import Writer
    from sodarcal.formats.export.metadata import ExportMetadata
    from sodarcal.profiles import Profiles

Format = Literal["csv", "netcdf", "iea43", "tidy"]
BY_SUFFIX: dict[str, Format] = {".csv": "csv", ".nc": "netcdf", ".json": "iea43"}
MAX_MINUTES = 31 * 24 * 60
SITE = "The site, for the metadata"


@reads_sodar_files
def export(
    source: InputOptions,
    out: Annotated[Path, option("PATH", "The file to write.")],
    form: Annotated[
        Format | None,
        typer.Option(
            "--format",
            help="csv is wide, for brightwind; tidy is as `read` prints it.",
            show_default="by the ending of PATH: .csv, .nc or .json",
            case_sensitive=False,
        ),
    ] = None,
    average: Annotated[
        int | None, option("MINUTES", "Average to longer periods.", min=1, max=MAX_MINUTES)
    ] = None,
    min_coverage: Annotated[
        float | None,
        option(
            "PERCENT",
            "How much of a longer period must be usable.",
            min=0,
            max=100,
            show_default="75",
        ),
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
    site: Annotated[str, option("NAME", "Its name.", SITE)] = "",
    latitude: Annotated[float | None, option("DEG", "North.", SITE, min=-90, max=90)] = None,
    longitude: Annotated[float | None, option("DEG", "East.", SITE, min=-180, max=180)] = None,
    organisation: Annotated[str, option("NAME", "Whose data it is.", SITE)] = "",
) -> None:
    """Write SODAR data as CSV for brightwind, CF netCDF, or IEA Task 43 metadata.

    Flagged values are marked and kept. A wide CSV comes with its cleaning file,
    and, given a position, with its metadata. Times are UTC.

    Examples:
      sodarcal export march/ --out march.csv --latitude 53.49 --longitude -2.27
      sodarcal export archive.sqlite --config station.toml --out hourly.nc --average 60
    """
    from sodarcal import atomic_write
    from sodarcal.analysis import averaging
    from sodarcal.formats.export.metadata import ExportMetadata

    if config:
        from sodarcal.runtime.runner import load_config

        station = load_config(config)
        site = site or station.station.site
        if latitude is None and longitude is None:
            latitude, longitude = station.site.latitude_deg, station.site.longitude_deg
    position_deg = _position(latitude, longitude)
    targets = _targets(out, form, has_position=position_deg is not None)
    source.protect_from(*targets.values(), also=[config])
    if min_coverage is not None and average is None:
        raise InputError("--min-coverage goes with --average")

    reading = source.read_flagged()
    profiles, done = reading.profiles, []
    if fill_gaps:
        from sodarcal.analysis import quality

        profiles = quality.fill_gaps(profiles)
        done.append("Short gaps are filled, and flagged as filled.")
    if average:
        least = averaging.LEAST_COVERAGE if min_coverage is None else min_coverage / 100
        profiles = averaging.average(profiles, average, least)
        done.append(
            f"Usable values are averaged to {average} minutes, where they cover {least:.0%} or "
            "more. Speed is the scalar mean of the SODAR's speeds; vector speed and direction are "
            "of the mean wind vector."
        )
    elif "tidy" not in targets:
        profiles, said = _calibration_wind(profiles, keep_calibration_wind)
        done += said
    tell("Note", done)

    period_s, *others = set(averaging.nominal_length_s(profiles).tolist())
    about = ExportMetadata(site, organisation, position_deg, notes=[*reading.notes, *done])
    about = about if others else replace(about, period_s=period_s)
    atomic_write.write_all({path: _writer(kind, profiles, about) for kind, path in targets.items()})
    print(
        f"{len(profiles):,} periods at {len(profiles.height_m)} heights; "
        f"{profiles.usable.mean():.0%} of the gates are usable."
    )
    for path in targets.values():
        print(printable(f"Wrote {path}"))
    if "cleaning" in targets:
        tell("Note", [f"Flagged values are in {out} until {targets['cleaning']} is applied."])
        if position_deg is None:
            tell("Note", ["--latitude and --longitude would add IEA Task 43 metadata."])


def _position(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    if latitude is None and longitude is None:
        return None
    if latitude is None or longitude is None:
        raise InputError("a position takes two numbers: give both --latitude and --longitude")
    return latitude, longitude


def _targets(out: Path, form: Format | None, has_position: bool) -> dict[str, Path]:
    """The files to write, by kind."""
    from sodarcal.formats.export.iea43 import NEEDS_POSITION

    form = form or BY_SUFFIX.get(out.suffix.lower())
    if form is None:
        raise InputError(f"{out} does not end in .csv, .nc or .json; rename it, or give --format")
    if form == "iea43" and not has_position:
        raise InputError(NEEDS_POSITION)
    targets: dict[str, Path] = {form: out}
    if form == "csv":
        targets["cleaning"] = out.parent / f"{out.stem}.cleaning.csv"
        if has_position:
            targets["iea43"] = out.parent / f"{out.stem}.iea43.json"
    return targets


def _calibration_wind(profiles: "Profiles", keep: bool) -> tuple["Profiles", list[str]]:
    """Without it unless it is to be kept, and a sentence that says so if there is any."""
    from sodarcal.formats.export.metadata import without_calibration_wind
    from sodarcal.profiles import NOT_WIND

    periods = (profiles.flags & NOT_WIND.value).any(axis=1).sum()
    if not periods:
        return profiles, []
    what = f"Periods with the SODAR tilted or hearing the transponder ({periods:,})"
    if keep:
        return profiles, [f"{what} are kept, and flagged: they are not the real wind."]
    said = f"{what} are flagged and left empty; --keep-calibration-wind writes their values."
    return without_calibration_wind(profiles), [said]


def _writer(kind: str, profiles: "Profiles", about: "ExportMetadata") -> "Writer":
    from sodarcal import atomic_write
    from sodarcal.formats import tidy
    from sodarcal.formats.export import iea43, netcdf, wide_csv

    now = datetime.now(UTC)
    if kind == "netcdf":
        return partial(netcdf.write_netcdf, profiles, about, now)
    if kind == "iea43":
        metadata = iea43.metadata(profiles, about, now.date())
        return atomic_write.text([json.dumps(metadata, indent=2, allow_nan=False), "\n"])
    tables = {
        "csv": wide_csv.write_wide,
        "cleaning": wide_csv.write_cleaning,
        "tidy": tidy.write_tidy,
    }
    return atomic_write.text(tables[kind](profiles))
