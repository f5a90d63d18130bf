"""`sodarcal report`: one page of wind statistics from SODAR files."""

from pathlib import Path
from typing import Annotated, Literal

from sodarcal.errors import InputError
from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.analyse.input_options import InputOptions, Stamp
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_json, print_stderr, print_table

MAX_SECTORS = 4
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
    from sodarcal.analysis.climate import ClimateSettings
    from sodarcal.analysis.sectors import Sector
    from sodarcal.pipelines.wind_report import AncillaryLogs, write_wind_report
    from sodarcal.reports.climate_wording import headlines

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out {out}: the page's name must end in .html; a browser prints it to PDF"
        )
    if len(sector or ()) > MAX_SECTORS:
        raise InputError(f"the page has room for {MAX_SECTORS} of --sector")
    if sea and roughness:
        raise InputError("give --sea or --roughness, not both")
    if not weather_log and (air_column or surface_column or roughness or sea):
        raise InputError("--air-column, --surface-column, --roughness and --sea need --weather-log")
    if noise_column and not noise_log:
        raise InputError("--noise-column needs --noise-log")
    sectors = tuple(map(Sector.parse, sector)) if sector else ClimateSettings.sectors
    settings = ClimateSettings(height, layer, sectors, utc_offset, roughness, sea)
    weather = weather_log, air_column, surface_column, air_height
    times = log_timezone or source.timezone, log_stamp, log_date_order
    logs = AncillaryLogs(*weather, noise_log, noise_column, *times)
    climate, figures = write_wind_report(source.inputs(), logs, settings, site, out)

    print_stderr("Warning", figures["warnings"])
    if weather_log and "stability" in climate.missing:
        print_stderr("No stability", [climate.missing["stability"]])
    if noise_log and "noise" in climate.missing:
        print_stderr("No availability against noise", [climate.missing["noise"]])
    if as_json:
        print_json(figures | {"report": out})
        return
    print_table((line.label, f"{line.value}  ({line.remark})") for line in headlines(climate))
    if "main" in climate.missing:
        print(climate.missing["main"])
    print(printable(f"\nReport: {out}"))
