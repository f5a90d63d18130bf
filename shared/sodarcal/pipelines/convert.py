"""Corrects SODAR files by their certificates, or exports them for other programs."""

import json
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from sodarcal import atomic_write
from sodarcal.analysis import averaging, correction, quality
from sodarcal.display import Rows
from sodarcal.errors import InputError
from sodarcal.estimate import Estimate
from sodarcal.formats import tidy
from sodarcal.formats.certificates import read_certificate
from sodarcal.formats.export import (
    ExportMetadata,
    iea43,
    netcdf,
    wide_csv,
    without_calibration_wind,
)
from sodarcal.pipelines.inputs import Data, Paths, SodarInputs, path_list, profiles_of
from sodarcal.pipelines.result import CommandResult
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
COVERAGE_PERCENT = 100 * averaging.MIN_COVERAGE
TABLES = {"csv": wide_csv.write_wide, "cleaning": wide_csv.write_cleaning, "tidy": tidy.write_tidy}


@dataclass(frozen=True, eq=False, repr=False)
class Corrected(CommandResult):
    """Corrected profiles, with the factor on their mean speed and its standard uncertainty."""

    profiles: Profiles
    factor: float
    sigma_percent: float

    def _headline(self) -> str:
        return f"speeds × {self.factor:.4f} ± {self.sigma_percent:.2f} % (1σ)"

    def _rows(self) -> Rows:
        for term in [*self.figures["budget"], self.figures | {"name": "Together"}]:
            yield term["name"], f"{term['factor']:.4f}", f"{term['sigma_percent']:.2f} %"


def correct(
    data: Data | SodarInputs,
    certificate: Paths,
    *,
    out: str | Path | None = None,
    level: bool = False,
    fill_gaps: bool = False,
    site_factor: float | None = None,
    site_factor_sigma: float | None = None,
    simulated: bool = False,
) -> Corrected:
    """Correct speeds by one or more certificates, and write them to `out` as tidy CSV.

    `data` is `Profiles`, or paths. It is checked anew, once the certificates have shown which
    periods were tilted. `level` converts those to true wind. `site_factor` is a flow model's ratio
    of speeds, and needs its σ. `simulated` says that the data are, as the certificates' were.
    """
    inputs, out = SodarInputs.of(data), Path(out) if out else None
    site = _site_factor(site_factor, site_factor_sigma)
    certificates = [read_certificate(path) for path in path_list(certificate)]
    if not certificates:
        raise InputError("a correction needs a --certificate")
    if out and _is_misnamed(out, "tidy"):
        raise InputError(
            f"{out}: corrected data are CSV, so end the name in .csv. From that file, "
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
    result = correction.correct(filled, certificates, site)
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

    if out:
        atomic_write.write_all({out: atomic_write.text(tidy.write_tidy(result.profiles))})
    summary = {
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
    total = result.total
    return Corrected(summary, warnings, result.profiles, total.factor, total.sigma_percent)


def _site_factor(value: float | None, sigma: float | None) -> Estimate | None:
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


def _output_files(out: Path, file_format: str | None, has_position: bool) -> dict[str, Path]:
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


def average(
    data: Data, minutes: int, *, min_coverage_percent: float = COVERAGE_PERCENT
) -> Profiles:
    """Average usable gates to longer periods. `speed_ms` is the scalar mean of the speeds."""
    return averaging.average(profiles_of(data), minutes, min_coverage_percent / 100)


def export(
    data: Data | SodarInputs,
    out: str | Path,
    *,
    format: Literal["csv", "netcdf", "iea43", "tidy"] | None = None,
    average_min: int | None = None,
    min_coverage_percent: float | None = None,
    fill_gaps: bool = False,
    keep_calibration_wind: bool = False,
    config: str | Path | None = None,
    site: str = "",
    latitude_deg: float | None = None,
    longitude_deg: float | None = None,
    organisation: str = "",
) -> list[Path]:
    """Write wide CSV, CF netCDF, IEA Task 43 metadata or tidy CSV, and return the files' paths.

    `data` is `Profiles`, or paths. `format` is by default that of the ending of `out`. `config` is
    a station.toml, for the site's name and position. Either all files are written or none.
    """
    config = Path(config) if config else None
    if config:
        from sodarcal.storage.config_file import load_config  # pydantic is slow to import

        station = load_config(config)
        site = site or station.station.site
        if latitude_deg is None and longitude_deg is None:
            latitude_deg, longitude_deg = station.site.latitude_deg, station.site.longitude_deg
    position_deg = None
    if latitude_deg is not None and longitude_deg is not None:
        position_deg = latitude_deg, longitude_deg
    elif latitude_deg is not None or longitude_deg is not None:
        raise InputError("a position takes two numbers: give both --latitude and --longitude")
    inputs, outputs = SodarInputs.of(data), _output_files(Path(out), format, bool(position_deg))
    inputs.check_outputs(*outputs.values(), other_inputs=[config])
    if min_coverage_percent is not None and average_min is None:
        raise InputError("--min-coverage goes with --average")

    reading = inputs.read_flagged()
    profiles, notes = reading.profiles, []
    if fill_gaps:
        profiles = quality.fill_gaps(profiles)
        notes.append("Short gaps are filled, and flagged as filled.")
    if average_min:
        percent = COVERAGE_PERCENT if min_coverage_percent is None else min_coverage_percent
        profiles = average(profiles, average_min, min_coverage_percent=percent)
        notes.append(
            f"Usable values are averaged to {average_min} minutes, where they cover {percent:g}% "
            "or more. Speed is the scalar mean of the SODAR's speeds; vector speed and direction "
            "are of the mean wind vector."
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
    metadata = ExportMetadata(site, organisation, position_deg, None if others else period_s, notes)
    writers = {path: _writer(name, profiles, metadata) for name, path in outputs.items()}
    atomic_write.write_all(writers)
    extent = f"{len(profiles):,} periods at {len(profiles.height_m)} heights"
    inputs.notify("Exported", [f"{extent}; {profiles.usable.mean():.0%} of the gates are usable."])
    if "cleaning" in outputs:
        notes = [f"Flagged values are in {out} until {outputs['cleaning']} is applied."]
        if not position_deg:
            notes.append("--latitude and --longitude would add IEA Task 43 metadata.")
        inputs.notify("Note", notes)
    return list(outputs.values())


def _writer(file_format: str, profiles: Profiles, metadata: ExportMetadata) -> atomic_write.Writer:
    now = datetime.now(UTC)
    if file_format == "netcdf":
        return partial(netcdf.write_netcdf, profiles, metadata, now)
    if file_format == "iea43":
        document = iea43.metadata(profiles, metadata, now.date())
        return atomic_write.text([json.dumps(document, indent=2, allow_nan=False), "\n"])
    return atomic_write.text(TABLES[file_format](profiles))
