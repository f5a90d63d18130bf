"""`certify` and `beam_scan`, which find beam angles from files and write their certificates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, cast

from sodarcal.analysis.tilt.result import Calibration, TiltToward
from sodarcal.contract.results import BeamScanFigures, ScannedBeam
from sodarcal.display import Rows
from sodarcal.errors import InputError, notify
from sodarcal.formats.sodar import ReadOptions
from sodarcal.physics import arrays
from sodarcal.pipelines.calibrate import DEFAULTS, calibrate_files
from sodarcal.pipelines.certify import Outcome, evaluate_and_write
from sodarcal.pipelines.inputs import Paths, SodarInputs, listed, path_list
from sodarcal.pipelines.result import CommandResult
from sodarcal.profiles import Beams
from sodarcal.reports import beam_scan_wording
from sodarcal.reports.provenance import NAMES, Provenance, provenance_of
from sodarcal.storage.config_file import load_config

EQUIPMENT = ("name", "serial_number", "uncertainty", "certificate")


class Details(TypedDict, total=False):
    """What a certificate states besides the result."""

    config: str | Path | None
    site: str
    instrument: str
    issuer: str
    customer: str
    signatory: str
    equipment: str | Iterable[str] | None
    simulated: bool


class _TiltArguments(ReadOptions, Details, total=False):
    tilt_toward: TiltToward | None
    beams: Beams | None
    first_beam_azimuth_deg: float | None
    target_sigma_deg: float | None
    row_spacing_m: float | None
    skew_sigma_deg: float | None
    inclinometer_accuracy_deg: float | None
    inclinometer_gain_percent: float | None
    ground_echo_percent: float | None
    doppler_limit_ms: float | None
    vertical_doppler_limit_ms: float | None
    w_corrected: bool | None


@dataclass(frozen=True, eq=False, repr=False)
class CertifiedCalibration(CommandResult):
    """A calibration from files, and its certificate's page if one was written."""

    page: Path | None
    calibration: Calibration

    def _headline(self) -> str:
        return self.calibration._headline()

    def _rows(self) -> Rows:
        return [*self.calibration._rows(), ("Certificate", str(self.page or "not written"))]


@dataclass(frozen=True, eq=False, repr=False)
class CertifiedScan(CommandResult):
    """Each scanned beam by name, and the certificate's page if one was written."""

    page: Path | None
    beams: Mapping[Literal["tilted", "vertical"], ScannedBeam]

    def _headline(self) -> str:
        angle = beam_scan_wording.degrees
        return ", ".join(f"{n} {angle(b.zenith_deg, b.sigma_deg)}" for n, b in self.beams.items())

    def _rows(self) -> Rows:
        table = beam_scan_wording.table(BeamScanFigures(**self.figures))
        return [("", *self.beams), *((label, *cells) for label, cells in table.items())]


def certify(
    paths: Paths | SodarInputs,
    out: str | Path | None = None,
    *,
    tilt_log: Paths = (),
    rain_log: Paths = (),
    clock_offset_s: float = 0.0,
    since: str | datetime | None = None,
    until: str | datetime | None = None,
    earlier: Paths = (),
    **given: Unpack[_TiltArguments],
) -> CertifiedCalibration:
    """Calibrate from files as `sodarcal calibrate` does, and write the certificate to `out`.

    `paths` are SODAR files with a `tilt_log`, folders of runs to join, or an archive, whose runs
    `since` and `until` choose. The result is compared with the `earlier` certificates.
    `read_profiles` and `calibrate` explain the settings; one that is None is taken from the runs.
    `config` is a station.toml, and `equipment` is "name; serial number; uncertainty; certificate".
    """
    inputs = SodarInputs.of_files(paths, given, tilt_log, rain_log)
    outcome = calibrate_files(
        replace(inputs, clock_offset_s=clock_offset_s),
        {name: value for name, value in given.items() if name in DEFAULTS},
        stated_provenance(given, inputs.options.get("azimuth_deg")),
        Path(out) if out else None,
        _utc("since", since),
        _utc("until", until),
        path_list(earlier),
    )
    return CertifiedCalibration(*_common_fields(outcome), cast(Calibration, outcome.result))


def beam_scan(
    path: str | Path,
    out: str | Path | None = None,
    *,
    distance_m: float,
    height_m: float,
    arm_m: float,
    frequency_hz: float | None = None,
    layout: str | None = None,
    spacing_m: float | None = None,
    diameter_m: float | None = None,
    steer_deg: float | None = None,
    sound_speed_ms: float = 340.0,
    **details: Unpack[Details],
) -> CertifiedScan:
    """Find each beam's angle and width from a table of sound levels, as `sodarcal beam-scan` does.

    The microphone is `distance_m` from the hinge and `height_m` above it, and the array's centre is
    `arm_m` from the hinge. `layout` and the sizes after it give a model to show beside the scan.
    """
    geometry, array = {"distance_m": distance_m, "height_m": height_m, "arm_m": arm_m}, None
    if any(value is not None for value in (layout, spacing_m, diameter_m, steer_deg)):
        sizes: Any = spacing_m, diameter_m, frequency_hz, sound_speed_ms, steer_deg
        if not layout or None in sizes:
            raise InputError(
                "the model needs all of --layout, --spacing, --diameter, --frequency and --steer"
            )
        array = asdict(arrays.Array(arrays.layout(layout, sizes[0]), *sizes[1:]))
    settings = {"geometry": geometry, "array": array, "frequency_hz": frequency_hz, "warnings": ()}
    sources, folder = [SodarInputs([Path(path)])], Path(out) if out else None
    outcome = evaluate_and_write("beam-scan", sources, settings, stated_provenance(details), folder)
    return CertifiedScan(*_common_fields(outcome), BeamScanFigures(**outcome.figures).beams)


def stated_provenance(details: Mapping[str, Any], azimuth_deg: float | None = None) -> Provenance:
    """The names and site record in `Details`. Each overrides the settings file."""
    config = details.get("config")
    stated = provenance_of(load_config(Path(config)) if config else None, azimuth_deg)
    notify("Warning", stated.site_record["remarks"] if stated.site_record else [])
    names = {name: details[name] for name in NAMES if details.get(name)}
    rows = [
        {key: cell.strip() for key, cell in zip(EQUIPMENT, text.split(";", 3), strict=False)}
        for text in listed(details.get("equipment"))
    ]
    simulated = bool(details.get("simulated"))
    return replace(stated, **names, equipment=[*stated.equipment, *rows], simulated=simulated)


def _common_fields(outcome: Outcome) -> tuple[dict[str, Any], Sequence[str], Path | None]:
    notify("Note", ["These data are simulated."] if outcome.simulated else [])
    figures = outcome.figures | {"simulated": outcome.simulated, "certificate": outcome.page}
    return figures, outcome.figures["warnings"], outcome.page


def _utc(name: str, time: str | datetime | None) -> datetime | None:
    try:
        time = datetime.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        raise InputError(f"--{name} takes a time such as 2026-05-24T18:00, not {time!r}") from None
    return time.replace(tzinfo=time.tzinfo or UTC) if time else None
