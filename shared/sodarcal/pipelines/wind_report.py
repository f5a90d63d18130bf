"""Writes the wind report from SODAR files, and from logs of temperature and noise."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sodarcal import atomic_write
from sodarcal.analysis.climate import ClimateSettings, WindClimate, ancillary, describe
from sodarcal.analysis.sectors import Sector
from sodarcal.display import Rows
from sodarcal.errors import InputError
from sodarcal.formats.mast import read_series
from sodarcal.pipelines.inputs import Data, SodarInputs, listed
from sodarcal.pipelines.result import CommandResult
from sodarcal.reports.climate import page, summary
from sodarcal.reports.climate_wording import headlines
from sodarcal.reports.provenance import Provenance, hash_files

MAX_SECTORS = 4


@dataclass(frozen=True, eq=False, repr=False)
class WindReport(CommandResult):
    """A site's wind statistics."""

    climate: WindClimate

    def _headline(self) -> str:
        main = self.climate.main
        return f"{main.mean_ms:.2f} m/s at {main.height_m:g} m" if main else "no gate is usable"

    def _rows(self) -> Rows:
        return [(one.label, f"{one.value}  ({one.remark})") for one in headlines(self.climate)]


def report(
    data: Data | SodarInputs,
    out: str | Path | None = None,
    *,
    site: str = "",
    height_m: float | None = None,
    layer_m: tuple[float, float] | None = None,
    sector: str | Iterable[str] | None = None,
    utc_offset_h: float = 0.0,
    weather_log: str | Path | None = None,
    air_column: str | None = None,
    surface_column: str | None = None,
    air_height_m: float = 2.0,
    roughness_m: float | None = None,
    sea: bool = False,
    noise_log: str | Path | None = None,
    noise_column: str | None = None,
    log_timezone: str | None = None,
    log_stamp: Literal["start", "end"] | None = None,
    log_date_order: Literal["dmy", "mdy"] | None = None,
) -> WindReport:
    """Work out a site's wind statistics, and write their HTML page to `out`.

    `data` is `Profiles`, or paths. A sector is text, such as "340-20".
    `sodarcal report --help` explains the rest.
    """
    out, weather_log, noise_log = (Path(p) if p else None for p in (out, weather_log, noise_log))
    sectors = tuple(Sector.parse(str(text)) for text in listed(sector)) or ClimateSettings.sectors
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the page's name must end in .html; a browser prints it to PDF")
    if len(sectors) > MAX_SECTORS:
        raise InputError(f"the page has room for {MAX_SECTORS} of --sector")
    if sea and roughness_m:
        raise InputError("give --sea or --roughness, not both")
    if not weather_log and (air_column or surface_column or roughness_m or sea):
        raise InputError("--air-column, --surface-column, --roughness and --sea need --weather-log")
    if noise_column and not noise_log:
        raise InputError("--noise-column needs --noise-log")
    inputs = SodarInputs.of(data)
    inputs.check_outputs(*listed(out), other_inputs=(weather_log, noise_log))

    zone, order = log_timezone or inputs.options.get("timezone"), log_date_order
    logs = {
        path: read_series(path, timezone=zone, stamp=log_stamp, date_order=order, options="--log-")
        for path in filter(None, (weather_log, noise_log))
    }
    profiles = (reading := inputs.read_flagged()).profiles
    notes = [note for log in logs.values() for note in log.notes]
    problems = [problem for log in logs.values() for problem in log.problems]
    temperatures = noise = None
    if weather_log:
        weather, columns = logs[weather_log].series, (air_column, surface_column)
        temperatures, note = ancillary.temperatures(profiles, weather, *columns, air_height_m)
        notes.append(note)
    if noise_log:
        noise = ancillary.noise(profiles, logs[noise_log].series, noise_column)
    inputs.notify_reading(notes, problems)

    settings = ClimateSettings(height_m, layer_m, sectors, utc_offset_h, roughness_m, sea)
    climate = describe(profiles, settings, temperatures, noise)
    if weather_log and "stability" in climate.missing:
        inputs.notify("No stability", [climate.missing["stability"]])
    if noise_log and "noise" in climate.missing:
        inputs.notify("No availability against noise", [climate.missing["noise"]])
    hashes = hash_files(inputs.paths()) | hash_files(logs)
    notes, problems = [*reading.notes, *notes], [*reading.problems, *problems]
    provenance = Provenance(profiles.instrument, site, inputs=hashes, notes=notes)
    figures = summary(climate, provenance, problems)
    figures["correction"] = profiles.correction_note or None
    if out:
        atomic_write.write_all({out: atomic_write.text([page(climate, profiles, figures)])})
    return WindReport(figures | {"report": out}, figures["warnings"], climate)
