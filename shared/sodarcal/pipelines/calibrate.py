"""Calibrates from SODAR files and tilt logs, a station's archive, or earlier certificates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import BaseModel, ValidationError

from sodarcal.analysis.tilt.result import TiltSettings, TiltToward
from sodarcal.atomic_write import check_targets
from sodarcal.errors import InputError
from sodarcal.formats import certificate_folder
from sodarcal.formats.sodar import ReadOptions
from sodarcal.formats.text import MIB, read_text
from sodarcal.pipelines.certify import Outcome, evaluate_and_write, stored_inputs
from sodarcal.pipelines.evaluate import Settings
from sodarcal.pipelines.history import MAX_EARLIER, read_earlier
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.profiles import Beams
from sodarcal.reports.provenance import NAMES, Provenance
from sodarcal.storage import archived_runs

DEFAULTS = {
    "tilt_toward": "u",
    "beams": None,
    "first_beam_azimuth_deg": 0.0,
    "target_sigma_deg": 0.2,
    "row_spacing_m": None,
    "inclinometer_accuracy_deg": None,
    **{name: one for name, one in asdict(TiltSettings()).items() if name != "clock_offset_s"},
}
"""Every setting of a calibration. `tilt.calibrate` explains all but the inclinometer's accuracy."""
MOUNTING = ("tilt_toward", "beams", "first_beam_azimuth_deg", "instrument", "station")
"""Runs that differ in one of these cannot be joined."""
LARGEST_WINS = (
    "target_sigma_deg",
    "skew_sigma_deg",
    "inclinometer_gain_percent",
    "inclinometer_accuracy_deg",
    "ground_echo_percent",
)
TEXT_UNUSED = "The budget uses no uncertainty that is only text: give --inclinometer-accuracy."

Run = tuple[SodarInputs, Mapping[str, Any]]
"""A source, and the settings and names that were stored with it."""


class _KeptSettings(BaseModel, extra="allow", defer_build=True):
    """The `run.json` that a station keeps beside the tilt log of an unfinished run."""

    __pydantic_extra__: dict[str, bool | float | None]
    names: dict[str, str]
    tilt_toward: TiltToward
    beams: Beams | None


def calibrate_files(
    inputs: SodarInputs,
    settings: Settings,
    stated: Provenance,
    out: Path | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    earlier: Sequence[Path] = (),
) -> Outcome:
    """Read and calibrate. With `out`, also write the certificate beside copies of its inputs.

    A setting of `DEFAULTS` that is missing or None, and a name that is empty, comes from the
    certificates or the archive among the inputs. `since` and `until` choose an archive's runs.
    The result is compared with the `earlier` certificates.
    """
    if len(earlier) > MAX_EARLIER:
        raise InputError(f"--earlier takes at most {MAX_EARLIER} certificates")
    check_targets([out / certificate_folder.JSON] if out else [], earlier)
    history = list({one["number"]: one for one in map(read_earlier, earlier)}.values())
    if (since or until) and (inputs.tilt_logs or not inputs.archive()):
        raise InputError("--since and --until choose the runs of an archive, with no --tilt-log")
    given = {name: value for name, value in settings.items() if value is not None}
    if "inclinometer_accuracy_deg" in given:
        given.setdefault("inclinometer_gain_percent", 0.0)  # it replaces a run's allowance too
    with TemporaryDirectory(prefix="sodarcal-") as scratch:
        if inputs.archive():
            runs = list(_archived_runs(inputs, Path(scratch), since, until))
        else:
            runs = list(_runs_in_files(inputs))
        names = {name: getattr(stated, name) for name in NAMES if getattr(stated, name)}
        stored = [values or given | names for _, values in runs]
        values = _agreed(stored, given | names)
        provenance = _inherit(stated, values, stored)
        accuracies = [row.get("accuracy_deg") for row in provenance.equipment]
        if known := [*filter(None, [*accuracies, values.get("inclinometer_accuracy_deg")])]:
            values["inclinometer_accuracy_deg"] = max(known)
            values.setdefault("inclinometer_gain_percent", 0.0)  # so that the accuracy sets it
        elif any(row.get("uncertainty") for row in provenance.equipment):
            inputs.notify("Note", [TEXT_UNUSED])
        chosen = {name: values.get(name, default) for name, default in DEFAULTS.items()}
        chosen["earlier"] = history
        sources = [source for source, _ in runs]
        return evaluate_and_write("calibration", sources, chosen, provenance, out)


def _runs_in_files(inputs: SodarInputs) -> Iterator[Run]:
    """The sources of each certificate's or kept run's folder, then the other files."""
    certified = [path for path in inputs.files if (path / certificate_folder.JSON).is_file()]
    folders = [path for path in inputs.files if path in certified or (path / "run.json").is_file()]
    if inputs.tilt_logs and len(folders) == len(inputs.files):
        folders = []  # the logs belong to the SODAR files in them
    others = [path for path in inputs.files if path not in folders]
    if others and not inputs.tilt_logs:
        raise InputError("a calibration needs --tilt-log CSV: start,end,angle_deg for each stand")
    pick: ReadOptions = {"sodar": names} if (names := inputs.options.get("sodar")) else {}
    if not others and (any({**inputs.options, "sodar": ()}.values()) or inputs.clock_offset_s):
        raise InputError("a run's folder is read as it was then: give no reading options")
    read_as: dict[str, object] = {}
    for folder in folders:
        if folder not in certified:
            yield _kept_run(folder, inputs)
            continue
        document = certificate_folder.load(folder)
        if document["schema"] != "sodarcal.calibration":
            raise InputError(f"{folder} does not hold the certificate of a tilt calibration")
        files, changes = certificate_folder.check(folder, document)
        if changes:
            raise InputError(f"{folder} is not as it was certified. {min(changes.values())}")
        try:
            sources, settings = stored_inputs(document, files)
            beams, record = document["campaign"]["beams"], document.get("site_record") or {}
        except (LookupError, TypeError) as error:
            raise InputError(f"{folder}: its certificate is incomplete ({error})") from None
        values = {"equipment": record.get("equipment") or (), **document, **settings}
        values["beams"] = beams  # as found, where the setting left it to the files
        if document.get("instrument") == document.get("name_in_files"):
            values["instrument"] = ""  # nobody named it, and the files' names are compared later
        for source in sources:
            way = {k: v for k, v in source.options.items() if v}, source.clock_offset_s
            for log in map(certificate_folder.sha256, source.tilt_logs):
                if read_as.setdefault(log, way) != way:
                    raise InputError(f"{folder} repeats a run, and reads it with other options")
            rain_logs = [*source.rain_logs, *inputs.rain_logs]
            yield (
                replace(
                    source, options=source.options | pick, rain_logs=rain_logs, notify=inputs.notify
                ),
                values,
            )
    if others:
        yield replace(inputs, files=others), {}


def _kept_run(folder: Path, inputs: SodarInputs) -> Run:
    try:
        kept = _KeptSettings.model_validate_json(read_text(folder / "run.json", max_bytes=MIB))
    except ValidationError:
        raise InputError(f"{folder / 'run.json'} does not hold a station's settings") from None
    logs, rain_logs = [folder / "tilt.csv"], [folder / "weather.jsonl", *inputs.rain_logs]
    source = SodarInputs([folder / "profiles.jsonl"], tilt_logs=logs, rain_logs=rain_logs)
    values = {name: value for name, value in kept if name in DEFAULTS}
    return replace(source, notify=inputs.notify), kept.names | values


def _archived_runs(
    inputs: SodarInputs, scratch: Path, since: datetime | None, until: datetime | None
) -> Iterator[Run]:
    """Each run's records, written to files as in a station's certificate."""
    offset = timedelta(seconds=inputs.clock_offset_s)
    stands = inputs.stands() if inputs.tilt_logs else None
    logged = (stands[0].start + offset, stands[-1].end + offset) if stands else None
    runs = archived_runs.extract(inputs.files[0], logged, since, until, inputs.notify)
    for number, (texts, settings) in enumerate(runs):
        source = SodarInputs.written(scratch / str(number), texts)
        run = replace(inputs, files=source.files, tilt_logs=inputs.tilt_logs or source.tilt_logs)
        yield replace(run, rain_logs=[*source.rain_logs, *inputs.rain_logs]), settings


def _agreed(stored: Sequence[Mapping[str, Any]], given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings and names for all runs together. Those that are `given` replace the stored."""
    values = dict(given)
    for name in (*DEFAULTS, *NAMES):
        found = [*dict.fromkeys(run[name] for run in stored if run.get(name) not in (None, ""))]
        if len(found) > 1 and (name in MOUNTING or name not in (*given, *LARGEST_WINS)):
            both = " and ".join(map(repr, found))
            remedy = "calibrate them apart" if name in MOUNTING else "state it as an option"
            raise InputError(f"the runs differ in {name}, which is {both}: {remedy}")
        if found:
            values.setdefault(name, max(found))
    return values


def _inherit(
    stated: Provenance, values: Mapping[str, Any], stored: Sequence[Mapping[str, Any]]
) -> Provenance:
    """What the user stated, completed from the runs' certificates.

    Their site record is kept unless a station.toml was given, which always names a station.
    """
    records = [run["site_record"] for run in stored if run.get("site_record")]
    rows = [*(row for run in stored for row in run.get("equipment", ())), *stated.equipment]
    return replace(
        stated,
        **{name: values[name] for name in NAMES if name in values},
        simulated=stated.simulated or any(run.get("simulated") for run in stored),
        site_record=records[-1] if records and not stated.station else stated.site_record,
        equipment=[row for index, row in enumerate(rows) if row not in rows[:index]],
    )
