"""`sodarcal report`: one page on the wind that SODAR files show."""

from pathlib import Path
from typing import Annotated, Literal

from sodarcal import atomic_write
from sodarcal.errors import InputError
from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_json, print_table, printable, tell, tell_reading

MOST_SECTORS = 4
BESIDE = "Measurements from beside the SODAR"


@reads_sodar_files
def report(
    source: InputOptions,
    out: Annotated[Path, option("FILE.html", "The page to write.")] = Path("report.html"),
    as_json: Annotated[bool, switch("--json", "Print every figure as JSON.")] = False,
    site: Annotated[str, option("NAME", "For the page's title.")] = "",
    height: Annotated[
        float | None, option("M", "Of the rose and the mean speed.", min=0, show_default="near 100")
    ] = None,
    layer: Annotated[
        tuple[float, float] | None,
        option("LOW HIGH", "Of the shear and the log law, in m.", show_default="20 to 200"),
    ] = None,
    sector: Annotated[
        list[str] | None,
        option(
            "FROM-TO", "Up to four, for profiles and the diurnal cycle.", show_default="N, E, S, W"
        ),
    ] = None,
    utc_offset: Annotated[
        float, option("HOURS", "Of the time of day in the plots.", min=-12, max=14)
    ] = 0.0,
    weather_log: Annotated[
        Path | None, option("FILE", "Air and surface temperatures, for stability.", BESIDE)
    ] = None,
    air_column: Annotated[str | None, option("NAME", "Of --weather-log.", BESIDE)] = None,
    surface_column: Annotated[str | None, option("NAME", "Of --weather-log.", BESIDE)] = None,
    air_height: Annotated[
        float, option("M", "Of the air's thermometer.", BESIDE, min=0.5, max=200)
    ] = 2.0,
    roughness: Annotated[
        float | None,
        option("M", "The length, for stability.", BESIDE, min=1e-5, max=3, show_default="fitted"),
    ] = None,
    sea: Annotated[bool, switch("--sea", "The roughness is the sea's.", BESIDE)] = False,
    noise_log: Annotated[Path | None, option("FILE", "An XL2 log, or a CSV of dB.", BESIDE)] = None,
    noise_column: Annotated[str | None, option("NAME", "Of --noise-log.", BESIDE)] = None,
    log_timezone: Annotated[
        str | None, option("ZONE", "Of these files.", BESIDE, show_default="--timezone")
    ] = None,
    log_stamp: Annotated[
        Literal["start", "end"] | None,
        option("start|end", "Which end of its period their stamps mark.", BESIDE),
    ] = None,
    log_date_order: Annotated[
        Literal["dmy", "mdy"] | None, option("dmy|mdy", "Of their dates.", BESIDE)
    ] = None,
) -> None:
    """Write one HTML page on the wind in SODAR files: availability, profiles, rose, shear.

    What the data cannot support is left out, and the page says why.

    Example:
      sodarcal report march/ --height 80 --weather-log mast.dat --out march.html
    """
    from sodarcal.analysis.climate import ClimateSettings, ancillary, describe
    from sodarcal.analysis.sectors import Sector
    from sodarcal.formats.mast import read_series
    from sodarcal.formats.reader import ReadResult
    from sodarcal.reports.climate import page, summary
    from sodarcal.reports.climate_wording import headlines
    from sodarcal.reports.provenance import Provenance, hash_files

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: the page's name must end in .html")
    if len(sector or ()) > MOST_SECTORS:
        raise InputError(f"the page has room for {MOST_SECTORS} of --sector")
    if sea and roughness:
        raise InputError("give --sea or --roughness, not both")
    if not weather_log and (air_column or surface_column or roughness or sea):
        raise InputError("--air-column, --surface-column, --roughness and --sea need --weather-log")
    if noise_column and not noise_log:
        raise InputError("--noise-column needs --noise-log")
    sectors = tuple(map(Sector.parse, sector)) if sector else ClimateSettings.sectors
    settings = ClimateSettings(height, layer, sectors, utc_offset, roughness, sea)

    source.protect_from(out, also=(weather_log, noise_log))
    zone = log_timezone or source.timezone
    logs = {
        path: read_series(
            path, timezone=zone, stamp=log_stamp, date_order=log_date_order, options="--log-"
        )
        for path in filter(None, (weather_log, noise_log))
    }
    reading = source.read_flagged()
    profiles = reading.profiles
    notes = [note for log in logs.values() for note in log.notes]
    problems = [problem for log in logs.values() for problem in log.problems]
    temperatures = None
    if weather_log:
        temperatures, taken = ancillary.temperatures(
            profiles, logs[weather_log].series, air_column, surface_column, air_height
        )
        notes.append(taken)
    levels = ancillary.noise(profiles, logs[noise_log].series, noise_column) if noise_log else None
    tell_reading(ReadResult(notes=notes, problems=problems))

    climate = describe(profiles, settings, temperatures, levels)
    inputs = source.hashes() | hash_files(logs)
    provenance = Provenance(
        profiles.instrument, site, inputs=inputs, notes=[*reading.notes, *notes]
    )
    figures = summary(climate, provenance, [*reading.problems, *problems])
    atomic_write.write_all({out: atomic_write.text([page(climate, profiles, figures)])})

    tell("Warning", figures["warnings"])
    if weather_log and "stability" in climate.missing:
        tell("No stability", [climate.missing["stability"]])
    if noise_log and "noise" in climate.missing:
        tell("No availability against noise", [climate.missing["noise"]])
    if as_json:
        print_json(figures | {"report": out})
        return
    print_table((line.label, f"{line.value}  ({line.remark})") for line in headlines(climate))
    if "main" in climate.missing:
        print(climate.missing["main"])
    print(printable(f"\nReport: {out}"))
