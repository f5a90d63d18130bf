"""Analyses an archived calibration, audit or beam scan, and writes its certificate or tilt log."""

import json
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sodarcal import atomic_write
from sodarcal.analysis.tilt.runs import MAX_RUNS
from sodarcal.contract import records
from sodarcal.contract.config import Config
from sodarcal.contract.messages import AnalysisRequest
from sodarcal.contract.results import CalibrationFigures
from sodarcal.conversions import audit_steps
from sodarcal.conversions.array_model import array_model
from sodarcal.conversions.profile_records import from_records
from sodarcal.errors import InputError, NoResultError
from sodarcal.formats.instruments import joint_name
from sodarcal.formats.logs import write_scan, write_tilt_log
from sodarcal.pipelines import history
from sodarcal.pipelines.certify import evaluate_and_write
from sodarcal.pipelines.evaluate import evaluate_audit, evaluate_calibration, evaluate_scan
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.profiles import Stand
from sodarcal.pulses import MARKER, Pulses
from sodarcal.reports.provenance import NAMES, is_simulator, provenance_of
from sodarcal.reports.sanitize import json_safe
from sodarcal.storage.archive import Archive
from sodarcal.storage.archived_data import ArchivedData, conditions_of, json_lines

MAX_DROPPED_SHARE = 0.05
DROPPED_WARNING = "{} pulses overloaded the meter or were captured in part: check its range."
ADDED_WARNING = (
    "The operator stated that the mounting has not changed since {:%Y-%m-%d %H:%M %Z}. "
    "Earlier runs added: {} of {}."
)
SODAR_SETTINGS = (
    "beams",
    "first_beam_azimuth_deg",
    "row_spacing_m",
    "doppler_limit_ms",
    "vertical_doppler_limit_ms",
    "w_corrected",
)
Run = tuple[ArchivedData, list[Stand]]


@dataclass(frozen=True)
class AnalysisOutput:
    """An analysis's figures, and the inputs and settings for its certificate."""

    kind: str
    figures: dict[str, Any]
    data: ArchivedData
    texts: dict[str, str]
    """The content of each input file, by name."""
    settings: dict[str, Any]


def save_certificate(output: AnalysisOutput, config: Config, folder: Path) -> Path | None:
    """Work out the certificate from its stored inputs, as `verify` will, and return its page."""
    name = ", ".join(dict.fromkeys(profile.instrument for profile in output.data.profiles))
    stated = replace(provenance_of(config), name_in_files=name)
    folder.parent.mkdir(parents=True, exist_ok=True)
    # In a process of its own, or Matplotlib would stay in the Pi's memory until the service ends.
    with (
        TemporaryDirectory(prefix=".", dir=folder.parent) as scratch,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        sources = [SodarInputs.written(Path(scratch), output.texts)]
        job = pool.submit(evaluate_and_write, output.kind, sources, output.settings, stated, folder)
        return job.result().page


def save_tilt_log(run: records.UnfinishedRecord, archive: Archive, config: Config) -> bool:
    """Write the folder of a run without a result. False while the archive lacks its records."""
    if not (config.tilt and (loaded := _load_run(archive, run.start, run.time))):
        return False
    (data, stands), folder = loaded, config.station.data_dir / run.folder
    names = {name: getattr(provenance_of(config), name) for name in NAMES}
    values = {"names": names, **_calibration_settings(config)}
    texts = data.texts() | {"tilt.csv": write_tilt_log(stands), "run.json": json.dumps(values)}
    atomic_write.write_all({folder / name: atomic_write.text([one]) for name, one in texts.items()})
    return True


def analyse_audit(
    request: AnalysisRequest, archive: Archive, config: Config
) -> AnalysisOutput | None:
    """Evaluate the audit, or return None while the archive lacks some of its records."""
    data = ArchivedData.load(archive, request.since, request.until)
    echoes = _load_echoes(request, archive)
    if data is None or echoes is None:
        return None
    if config.transponder is None:
        raise NoResultError("this station has no transponder: there is no [transponder] section")
    scenario = config.transponder.scenario
    settings = {
        "beams": [[beam.zenith_deg, beam.azimuth_deg] for beam in scenario.beams],
        "equation": scenario.doppler,
        "settle_periods": request.settle_periods,
        "ended_early": request.ended_early,
        "doubt": request.doubt,
        "pass_marks": asdict(audit_steps.pass_marks(config)),
        **scenario.model_dump(include={"frequency_hz", "max_height_m", "steering"}),
    }
    figures = evaluate_audit(data, echoes, settings).summary()
    figures["pulses"] = ([span for span in echoes if span.clean] or echoes)[-1].pulses
    texts = data.texts() | {"echoes.jsonl": json_lines(echoes)}
    return AnalysisOutput("audit", figures, data, texts, settings)


def _load_echoes(request: AnalysisRequest, archive: Archive) -> list[records.EchoRecord] | None:
    """The spans, once they include the judgement of the last period, which follows its end."""
    until = request.until
    while spans := archive.spans(records.EchoRecord, request.since, until):
        last = spans[-1]
        is_judged = last.periods is None or any(one.time >= request.until for one in last.periods)
        if is_judged or last.ended or last.start > request.until or request.doubt:
            return spans
        until = last.time + timedelta(milliseconds=1)
    return None


def analyse_beam_scan(
    request: AnalysisRequest, archive: Archive, config: Config
) -> AnalysisOutput | None:
    """Evaluate the beam scan, or return None while the archive lacks some of its records."""
    stands = archive.spans(records.StandRecord, request.since, request.until)
    if stands is None or not (last := archive.first_from(records.PulsesRecord, request.until)):
        return None
    for event in archive.between(records.EventRecord, request.since, request.until):
        if event.code == "beam-order":  # from a scan that release 0.1.0 began
            raise NoResultError(event.text)
    found = archive.between(records.PulsesRecord, request.since, request.until) + last
    batches = {record.id: record for record in found if record.scan_id == request.id}
    rows = [
        (stand.angle_deg, pulse.beam, pulse.level_db, pulse.frequency_hz)
        for batch in batches.values()
        for pulse in batch.pulses
        for stand in stands
        if stand.start <= pulse.earliest <= pulse.latest <= stand.time
    ]
    if not (rows and config.beam_scan and config.slm):
        raise NoResultError("no pulse was measured while the platform stood still")
    # A scan may be shorter than a period, so the SODAR's name comes from the period before it.
    before = archive.last_before(records.ProfileRecord, request.since)
    since = before[0].earliest if before else request.since
    data = ArchivedData.gather(archive, since, request.until)
    angles_deg, beams, levels_db, tones_hz = zip(*rows, strict=True)
    if None in tones_hz and any(tones_hz):
        raise NoResultError("the tones in [slm] were changed during the scan")
    pulses = Pulses(angles_deg, beams, levels_db, tones_hz if any(tones_hz) else ())
    model = array_model(config, conditions_of(data.weather).get("temperature_c"))
    dropped = sum(batch.dropped for batch in batches.values())
    count = (len(beams) - beams.count(MARKER)) / len(set(tones_hz))
    warnings = [DROPPED_WARNING.format(dropped)] * (dropped > MAX_DROPPED_SHARE * count)
    unheard_hz = [hz for hz in config.slm.frequencies_hz if any(tones_hz) and hz not in tones_hz]
    settings = {
        "geometry": config.beam_scan.model_dump(include={"distance_m", "height_m", "arm_m"}),
        "measured": json_safe({"start": request.since, "end": request.until}),
        "ended_early": request.ended_early,
        "array": model and json_safe(asdict(model)),
        "warnings": warnings + [f"No pulse was heard at {hz:g} Hz." for hz in unheard_hz],
        "frequency_hz": config.slm.frequency_hz,
    }
    figures = evaluate_scan(pulses, settings).summary()
    texts = {"scan.csv": write_scan(pulses)} | data.texts()
    return AnalysisOutput("beam-scan", figures, data, texts, settings)


def analyse_calibration(
    request: AnalysisRequest, archive: Archive, config: Config
) -> AnalysisOutput | None:
    """Evaluate the calibration, or return None while the archive lacks some of its records."""
    if not (loaded := _load_run(archive, request.since, request.until)):
        return None
    data, stands = loaded
    if not stands:
        raise NoResultError("the platform stood still through no whole period")
    settings = _calibration_settings(config) | {
        "target_sigma_deg": request.target_sigma_deg,
        "ended_early": request.ended_early,
    }
    if since := request.add_runs_since:
        (data, stands), settings["warnings"] = _add_runs(loaded, archive, since, request.since)
    if request.final:
        earlier = _earlier_results(archive, request.since, config, data)
        settings["earlier"] = list(islice(earlier, history.MAX_EARLIER))
    calibration = evaluate_calibration(
        from_records(data.profiles),
        stands,
        settings,
        rain=[(profile.start, profile.end) for profile in data.rainy],
        temperature_c=conditions_of(data.weather).get("temperature_c"),
    )
    texts = data.texts() | {"tilt.csv": write_tilt_log(stands)}
    return AnalysisOutput("calibration", calibration.summary(), data, texts, settings)


def _load_run(archive: Archive, since: datetime, until: datetime) -> Run | None:
    data = ArchivedData.load(archive, since, until)
    spans = archive.spans(records.StandRecord, since, until)
    return (data, data.stands(spans)) if data and spans else None


def _add_runs(
    own: Run, archive: Archive, since: datetime, until: datetime
) -> tuple[Run, list[str]]:
    """Join the same SODAR's earlier runs to this one, without the time between them."""
    results = archive.between(records.ResultRecord, since, until)
    spans = {one.span for one in results if one.span and one.procedure == "calibration"}
    spans |= {(r.start, r.time) for r in archive.between(records.UnfinishedRecord, since, until)}
    newest_first = sorted((span for span in spans if span[0] >= since), reverse=True)
    (data, stands), added = own, 0
    for old, old_stands in filter(None, (_load_run(archive, *span) for span in newest_first)):
        is_same_sodar = {one.instrument for one in old.profiles} == {data.profiles[0].instrument}
        if old_stands and is_same_sodar and old.profiles[-1].end <= data.profiles[0].start:
            data = ArchivedData(old.profiles + data.profiles, old.weather + data.weather)
            stands, added = old_stands + stands, added + 1
        if added + 1 == MAX_RUNS:
            break
    return (data, stands), [ADDED_WARNING.format(since, added, len(newest_first))]


def _earlier_results(
    archive: Archive, until: datetime, config: Config, data: ArchivedData
) -> Iterator[history.Earlier]:
    """The archive's calibrations, newest first, apart from those of other instruments."""
    name = joint_name(profile.instrument for profile in data.profiles)
    own = replace(provenance_of(config), name_in_files=name, simulated=is_simulator(name))
    results = {one.certificate: one for one in archive.each(records.ResultRecord)}.values()
    for one in reversed(results):
        if one.time >= until or not CalibrationFigures.parse(one.figures):
            continue
        folder = config.station.data_dir / "certificates" / Path(one.certificate).parent.name
        try:
            earlier = history.read_earlier(folder)
        except InputError:
            known = one.figures | {"number": "unknown", "measured": json_safe(one.time)}
            earlier = {key: known[key] for key in history.SHOWN}
        if not history.other_instrument(earlier, own):
            yield earlier


def _calibration_settings(config: Config) -> dict[str, Any]:
    if config.tilt is None:
        raise NoResultError("this station has no tilt platform: there is no [tilt] section")
    accuracy_deg, inclinometer = config.site.inclinometer_accuracy_deg, config.tilt.inclinometer
    from_accuracy = accuracy_deg and "gain_percent" not in inclinometer.model_fields_set
    return {
        "tilt_toward": config.tilt.toward,
        "target_sigma_deg": config.calibration.target_sigma_deg,
        "skew_sigma_deg": config.tilt.skew_sigma_deg,
        "inclinometer_gain_percent": 0.0 if from_accuracy else inclinometer.gain_percent,
        "inclinometer_accuracy_deg": accuracy_deg,
        "ground_echo_percent": config.calibration.ground_echo_percent,
        **{name: getattr(config.sodar, name) for name in SODAR_SETTINGS},
    }
