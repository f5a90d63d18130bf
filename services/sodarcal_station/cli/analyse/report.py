"""`sodarcal report`: one page of wind statistics from SODAR files."""

from pathlib import Path
from typing import Annotated, Literal

from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.analyse.input_options import InputOptions, Stamp
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_json, print_stderr, print_table

LOGS = "Measurements from beside the SODAR"


def report(
    source: InputOptions,
    out: Annotated[Path, option("FILE.html", "The page to write.")] = Path("report.html"),
    as_json: Annotated[bool, switch("--json", "Print every figure as JSON.")] = False,
    site: Annotated[str, option("NAME", "The site's name, for the page's title.")] = "",
    height: Annotated[
        float | None,
        option("M", "The height of the wind rose and mean speed.", min=0, show_default="near 100"),
    ] = None,
    layer: Annotated[
        tuple[float, float] | None,
        option("LOW HIGH", "The heights in m for the shear and log law.", show_default="20 to 200"),
    ] = None,
    sector: Annotated[
        list[str] | None,
        option("FROM-TO", "A sector to plot apart; up to four.", show_default="N, E, S, W"),
    ] = None,
    utc_offset: Annotated[
        float, option("HOURS", "The plots' time of day, ahead of UTC.", min=-12, max=14)
    ] = 0.0,
    weather_log: Annotated[
        Path | None, option("FILE", "Air and surface temperatures, for stability.", LOGS)
    ] = None,
    air_column: Annotated[str | None, option("NAME", "The air temperature's column.", LOGS)] = None,
    surface_column: Annotated[
        str | None, option("NAME", "The surface temperature's column.", LOGS)
    ] = None,
    air_height: Annotated[
        float, option("M", "The air thermometer's height.", LOGS, min=0.5, max=200)
    ] = 2.0,
    roughness: Annotated[
        float | None,
        option("M", "The roughness length.", LOGS, min=1e-5, max=3, show_default="fitted"),
    ] = None,
    sea: Annotated[bool, switch("--sea", "Use the roughness of the sea.", LOGS)] = False,
    noise_log: Annotated[
        Path | None, option("FILE", "Noise: an XL2 log, or a CSV of dB.", LOGS)
    ] = None,
    noise_column: Annotated[str | None, option("NAME", "The noise level's column.", LOGS)] = None,
    log_timezone: Annotated[
        str | None, option("ZONE", "The logs' time zone.", LOGS, show_default="--timezone")
    ] = None,
    log_stamp: Annotated[
        Stamp, option("start|end", "Which end of its period a log's time stamp marks.", LOGS)
    ] = None,
    log_date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        option("dmy|mdy", "The order of day and month in the logs.", LOGS),
    ] = None,
) -> None:
    """Write one HTML page on the wind in SODAR files: availability, profiles, rose, shear.

    What the data cannot support is left out, and the page says why.

    Example:
      sodarcal report march/ --height 80 --weather-log mast.dat --out march.html
    """
    from sodarcal.pipelines.wind_report import report

    result = report(
        source.inputs(),
        out,
        site=site,
        height_m=height,
        layer_m=layer,
        sector=sector,
        utc_offset_h=utc_offset,
        weather_log=weather_log,
        air_column=air_column,
        surface_column=surface_column,
        air_height_m=air_height,
        roughness_m=roughness,
        sea=sea,
        noise_log=noise_log,
        noise_column=noise_column,
        log_timezone=log_timezone,
        log_stamp=log_stamp,
        log_date_order=log_date_order,
    )
    print_stderr("Warning", result.warnings)
    if as_json:
        print_json(result.figures)
    else:
        print_table(result._rows() or [[result.climate.missing["main"]]])
        print(printable(f"\nReport: {out}"))
