"""Corrects SODAR files by their certificates, or exports them for other programs."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sodarcal import atomic_write
from sodarcal.analysis import averaging, correction, quality
from sodarcal.errors import InputError
from sodarcal.estimate import Estimate
from sodarcal.formats import export, tidy
from sodarcal.formats.certificates import read_certificate
from sodarcal.formats.export import ExportMetadata, iea43, netcdf, wide_csv
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.profiles import NOT_LEVEL, NOT_WIND, Flag, Profiles
from sodarcal.reports.provenance import is_simulator

FORMAT_BY_SUFFIX = {".csv": "csv", ".json": "iea43"}
FORMAT_BY_SUFFIX |= dict.fromkeys((".nc", ".nc4", ".cdf"), "netcdf")
OTHER_SUFFIXES = {
    *(".xlsx", ".xls", ".ods", ".docx", ".pdf", ".html", ".htm", ".xml", ".png", ".svg"),
    *(".h5", ".hdf5", ".mat", ".parquet", ".sqlite", ".db", ".zip", ".gz"),
}
"""The endings of formats that are not written."""
NOT_LEVELLED = (
    "{:,} of the {:,} periods held at a tilt could not be levelled. The calibration left them out, "
    "too few gates are sound, or the wind did not come out horizontal: rain or a wrong tilt log."
)
TABLES = {"csv": wide_csv.write_wide, "cleaning": wide_csv.write_cleaning, "tidy": tidy.write_tidy}


def correct_files(
    inputs: SodarInputs,
    certificate_paths: Sequence[Path],
    site_factor: Estimate | None = None,
    fill_gaps: bool = False,
    simulated: bool = False,
    out: Path | None = None,
    level: bool = False,
) -> tuple[correction.Correction, dict[str, Any]]:
    """Return the correction and its summary. With `out`, also write the data as tidy CSV."""
    certificates = [read_certificate(path) for path in certificate_paths]
    if out and _is_misnamed(out, "tidy"):
        raise InputError(
            f"--out {out}: corrected data are CSV, so end the name in .csv. From that file, "
            "`sodarcal export` writes netCDF or IEA Task 43 metadata, and `sodarcal report` a page"
        )
    if out:
        inputs.check_outputs(out, other_inputs=[Path(one.source) for one in certificates])

    stands, rain, profiles = inputs.stands(), inputs.rain(), inputs.read().profiles
    simulated = simulated or is_simulator(profiles.instrument)
    warnings = correction.check_applicability(profiles, certificates, simulated=simulated)
    profiles, angle_deg = correction.flag_procedures(profiles, certificates, stands)
    check = partial(quality.check, rain=rain, now=datetime.now(UTC))
    profiles = (checked := check(profiles)).profiles
    filled = quality.fill_gaps(profiles) if fill_gaps else profiles
    gates_filled = int((filled.flags != profiles.flags).sum())
    result = correction.correct(filled, certificates, site_factor)
    if level:
        result = correction.level(result, profiles, angle_deg, certificates)
        checked = check(result.profiles)
        result = replace(result, profiles=checked.profiles)
    inputs.notify("Flagged", [finding.text for finding in checked.findings])
    platform = np.bitwise_or.reduce(result.profiles.flags & NOT_LEVEL.value, axis=1)
    levelled, tilted = (int(np.sum(platform == flag)) for flag in (Flag.LEVELLED, Flag.TILTED))
    warnings += result.warnings
    if tilted and level:
        warnings.append(NOT_LEVELLED.format(tilted, tilted + levelled))
    elif tilted:
        inputs.notify("Note", ["--level would convert the tilted periods to true wind."])
    if fill_gaps:
        inputs.notify("Note", [f"Gates filled by interpolation: {gates_filled:,}."])
    inputs.notify("Note", ["These data are simulated."] if simulated else [])
    inputs.notify("Warning", warnings)

    if out:
        atomic_write.write_all({out: atomic_write.text(tidy.write_tidy(result.profiles))})
    return result, {
        "instrument": profiles.instrument,
        "simulated": simulated,
        "certificates": [one.source for one in certificates],
        "certificate_numbers": result.profiles.certificates,
        "periods": len(profiles),
        "gates_usable": int(result.profiles.usable.sum()),
        "gates_filled": gates_filled,
        "periods_levelled": levelled,
        "factor": result.total.factor,
        "sigma_percent": result.total.sigma_percent,
        "budget": [asdict(term) for term in result.terms],
        "warnings": warnings,
        "out": out,
    }


def output_files(out: Path, file_format: str | None, has_position: bool) -> dict[str, Path]:
    """The files to write, by format. A wide CSV comes with a cleaning file and metadata."""
    file_format = file_format or FORMAT_BY_SUFFIX.get(out.suffix.lower())
    if file_format is None:
        remedy = "rename it" if _is_misnamed(out, "csv") else "rename it, or give --format"
        raise InputError(f"{out} does not end in .csv, .nc or .json; {remedy}")
    if _is_misnamed(out, file_format):
        raise InputError(f"--format {file_format} does not write a {out.suffix} file; rename {out}")
    if file_format == "iea43" and not has_position:
        raise InputError(iea43.NEEDS_POSITION)
    outputs = {file_format: out}
    if file_format == "csv":
        outputs["cleaning"] = out.parent / f"{out.stem}.cleaning.csv"
        if has_position:
            outputs["iea43"] = out.parent / f"{out.stem}.iea43.json"
    return outputs


def _is_misnamed(out: Path, file_format: str) -> bool:
    """Whether the name's ending belongs to another format. One such as .txt belongs to none."""
    suffix, written = out.suffix.lower(), "csv" if file_format in TABLES else file_format
    return suffix in OTHER_SUFFIXES or FORMAT_BY_SUFFIX.get(suffix, written) != written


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
            profiles = export.without_calibration_wind(profiles)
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
