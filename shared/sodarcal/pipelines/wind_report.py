"""Writes the wind report from SODAR files, and from logs of temperature and noise."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sodarcal import atomic_write
from sodarcal.analysis.climate import ClimateSettings, WindClimate, ancillary, describe
from sodarcal.formats.mast import SeriesReadResult, read_series
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.reports.climate import page, summary
from sodarcal.reports.provenance import Provenance, hash_files


@dataclass(frozen=True)
class AncillaryLogs:
    """Logs of measurements made beside the SODAR, and how to read them."""

    weather: Path | None = None
    air_column: str | None = None
    surface_column: str | None = None
    air_height_m: float = 2.0
    noise: Path | None = None
    noise_column: str | None = None
    timezone: str | None = None
    stamp: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None

    def read(self) -> dict[Path, SeriesReadResult]:
        """Each of the logs that are given, by its path."""
        zone, stamp, order = self.timezone, self.stamp, self.date_order
        return {
            path: read_series(path, timezone=zone, stamp=stamp, date_order=order, options="--log-")
            for path in filter(None, (self.weather, self.noise))
        }


def write_wind_report(
    inputs: SodarInputs, logs: AncillaryLogs, settings: ClimateSettings, site: str, out: Path
) -> tuple[WindClimate, dict[str, Any]]:
    """Write the page to `out`, and return the statistics and their summary in JSON's types."""
    inputs.check_outputs(out, other_inputs=(logs.weather, logs.noise))
    log_readings, reading = logs.read(), inputs.read_flagged()
    profiles = reading.profiles
    notes = [note for log in log_readings.values() for note in log.notes]
    problems = [problem for log in log_readings.values() for problem in log.problems]
    temperatures = noise = None
    if logs.weather:
        weather, columns = log_readings[logs.weather].series, (logs.air_column, logs.surface_column)
        temperatures, note = ancillary.temperatures(profiles, weather, *columns, logs.air_height_m)
        notes.append(note)
    if logs.noise:
        noise = ancillary.noise(profiles, log_readings[logs.noise].series, logs.noise_column)
    inputs.notify_reading(notes, problems)

    climate = describe(profiles, settings, temperatures, noise)
    hashes = hash_files(inputs.paths()) | hash_files(log_readings)
    notes, problems = [*reading.notes, *notes], [*reading.problems, *problems]
    provenance = Provenance(profiles.instrument, site, inputs=hashes, notes=notes)
    figures = summary(climate, provenance, problems)
    figures["correction"] = profiles.correction_note or None
    atomic_write.write_all({out: atomic_write.text([page(climate, profiles, figures)])})
    return climate, figures
