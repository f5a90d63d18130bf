"""Exports SODAR files: reads and flags them, fills gaps, averages, and writes the chosen format."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from sodarcal import atomic_write
from sodarcal.analysis import averaging, quality
from sodarcal.errors import InputError
from sodarcal.formats import tidy
from sodarcal.formats.export import iea43, netcdf, wide_csv
from sodarcal.formats.export.metadata import ExportMetadata, without_calibration_wind
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.profiles import NOT_WIND, Profiles

FORMAT_BY_SUFFIX = {".csv": "csv", ".nc": "netcdf", ".json": "iea43"}
TABLES = {"csv": wide_csv.write_wide, "cleaning": wide_csv.write_cleaning, "tidy": tidy.write_tidy}


def output_files(out: Path, file_format: str | None, has_position: bool) -> dict[str, Path]:
    """The files to write, by format. A wide CSV comes with a cleaning file and metadata."""
    file_format = file_format or FORMAT_BY_SUFFIX.get(out.suffix.lower())
    if file_format is None:
        raise InputError(f"{out} does not end in .csv, .nc or .json; rename it, or give --format")
    if file_format == "iea43" and not has_position:
        raise InputError(iea43.NEEDS_POSITION)
    outputs = {file_format: out}
    if file_format == "csv":
        outputs["cleaning"] = out.parent / f"{out.stem}.cleaning.csv"
        if has_position:
            outputs["iea43"] = out.parent / f"{out.stem}.iea43.json"
    return outputs


def export_files(
    inputs: SodarInputs,
    outputs: dict[str, Path],
    metadata: ExportMetadata,
    average_min: int | None = None,
    min_coverage_percent: float | None = None,
    fill_gaps: bool = False,
    keep_calibration_wind: bool = False,
) -> Profiles:
    """Write all of the `outputs` or none, and return the profiles that they hold."""
    reading = inputs.read_flagged()
    profiles, notes = reading.profiles, []
    if fill_gaps:
        profiles = quality.fill_gaps(profiles)
        notes.append("Short gaps are filled, and flagged as filled.")
    if average_min:
        percent = min_coverage_percent
        share = averaging.MIN_COVERAGE if percent is None else percent / 100
        profiles = averaging.average(profiles, average_min, share)
        notes.append(
            f"Usable values are averaged to {average_min} minutes, where they cover {share:.0%} or "
            "more. Speed is the scalar mean of the SODAR's speeds; vector speed and direction are "
            "of the mean wind vector."
        )
    elif "tidy" not in outputs and (count := (profiles.flags & NOT_WIND.value).any(axis=1).sum()):
        action = "are kept, and flagged: they are not the real wind"
        if not keep_calibration_wind:
            action = "are flagged and left empty; --keep-calibration-wind writes their values"
            profiles = without_calibration_wind(profiles)
        notes.append(f"Periods with the SODAR tilted or the transponder on ({count:,}) {action}.")
    inputs.notify("Note", notes)

    period_s, *others = set(averaging.nominal_length_s(profiles).tolist())
    notes = [*reading.notes, *notes]
    metadata = replace(metadata, notes=notes, period_s=None if others else period_s)
    writers = {path: _writer(name, profiles, metadata) for name, path in outputs.items()}
    atomic_write.write_all(writers)
    return profiles


def _writer(file_format: str, profiles: Profiles, metadata: ExportMetadata) -> atomic_write.Writer:
    now = datetime.now(UTC)
    if file_format == "netcdf":
        return partial(netcdf.write_netcdf, profiles, metadata, now)
    if file_format == "iea43":
        document = iea43.metadata(profiles, metadata, now.date())
        return atomic_write.text([json.dumps(document, indent=2, allow_nan=False), "\n"])
    return atomic_write.text(TABLES[file_format](profiles))
