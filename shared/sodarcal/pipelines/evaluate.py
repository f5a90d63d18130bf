"""Works out a calibration, an audit or a beam scan from the files and settings of a certificate.

The commands, the analyzer and `verify` all call `evaluate`. For its estimates, the analyzer gives
the same records to the three functions beneath it, without writing them to files.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

from sodarcal.analysis import audit, beam_scan, tilt
from sodarcal.analysis.audit.evaluate import void_audit
from sodarcal.analysis.audit.result import Verdict
from sodarcal.analysis.periods import in_intervals
from sodarcal.analysis.tilt.schedule import MIN_SWING_DEG
from sodarcal.contract.records import EchoRecord, ProfileRecord
from sodarcal.conversions.audit_steps import from_echo_step, to_setup
from sodarcal.conversions.profile_records import from_records
from sodarcal.errors import NoResultError
from sodarcal.formats.files import merge_files
from sodarcal.formats.logs import read_scan
from sodarcal.formats.reader import Parsed, ReadResult
from sodarcal.physics.arrays import Array
from sodarcal.pipelines.history import compare
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.profiles import Profiles, Stand
from sodarcal.storage.archived_data import ArchivedData, conditions_of, read_records

Settings = Mapping[str, Any]
"""An analysis's settings in JSON's types, as a certificate stores them."""


@dataclass(frozen=True)
class Evaluation:
    """A result, and what went into it."""

    result: tilt.Calibration | audit.AuditEvaluation | beam_scan.BeamScan
    sources: Sequence[SodarInputs]
    """In place of a folder, they name those of its files that were used."""
    reading: ReadResult = field(default_factory=ReadResult)
    conditions: Mapping[str, float] = field(default_factory=dict)


def evaluate(kind: str, sources: Sequence[SodarInputs], settings: Settings) -> Evaluation:
    """Read the sources, and analyse them as a `calibration`, an `audit` or a `beam-scan`.

    A calibration has a source for each way of reading its files. The others have one, whose files
    are an audit's profiles and echoes, or begin with a scan's table.
    """
    weather = list({one.id: one for source in sources for one in source.weather()}.values())
    conditions, files = conditions_of(weather), sources[0].files
    if kind == "calibration":
        return _join_and_calibrate(sources, conditions, settings)
    if kind == "audit":
        data = ArchivedData(read_records(files[0], ProfileRecord), weather)
        result = evaluate_audit(data, read_records(files[1], EchoRecord), settings)
        return Evaluation(result, sources, conditions=conditions)
    return Evaluation(evaluate_scan(read_scan(files[0]), settings), sources, conditions=conditions)


def evaluate_calibration(
    profiles: Profiles, stands: Sequence[Stand], settings: Settings, **measured: Any
) -> tilt.Calibration:
    """Call `tilt.calibrate`, with a gain allowance that covers `inclinometer_accuracy_deg`."""
    arguments, warnings = {**settings, **measured}, _if_ended_early(settings)
    arguments.pop("ended_early", None)
    warnings += arguments.pop("warnings", ())
    earlier = sorted(arguments.pop("earlier", ()), key=lambda one: one["measured"], reverse=True)
    accuracy_deg = arguments.pop("inclinometer_accuracy_deg", None)
    angles_deg = [stand.angle_deg for stand in stands] or [0]
    if accuracy_deg and (swing_deg := max(angles_deg) - min(angles_deg)) >= MIN_SWING_DEG:
        # The errors at the two ends of the swing are independent, and rectangular within ±accuracy.
        implied = float(f"{100 * math.sqrt(2 / 3) * accuracy_deg / swing_deg:.2g}")
        stated = arguments["inclinometer_gain_percent"]
        arguments["inclinometer_gain_percent"] = max(stated, implied)
        if 0 < stated < implied:
            warnings.append(
                f"The allowance for the inclinometer's gain was raised from {stated:g} % to "
                f"{implied:g} %, to cover its ±{accuracy_deg:g}° over a swing of {swing_deg:.0f}°."
            )
    result = tilt.calibrate(profiles, stands, **arguments)
    history = tuple(compare(one, result, settings.get("first_beam_azimuth_deg")) for one in earlier)
    return replace(result, warnings=(*result.warnings, *warnings), history=history)


def evaluate_audit(
    data: ArchivedData, echoes: Sequence[EchoRecord], settings: Settings
) -> audit.AuditEvaluation:
    """Evaluate the dry, level periods through which the transponder played one step cleanly."""
    profiles, marks = from_records(data.profiles), audit.AuditPassMarks(**settings["pass_marks"])
    if doubt := settings.get("doubt"):
        last = {data.profiles[-1].start: from_echo_step(echoes[-1].echo)}
        return void_audit(profiles, last, to_setup(settings, echoes), marks, doubt)
    spans, rainy = [span for span in echoes if span.clean], data.rainy
    held = {
        profile.start: from_echo_step(span.echo)
        for span in spans
        for profile in _settled(data, span, settings["settle_periods"])
        if profile not in rainy and not any("tilted" in flags for flags in profile.flags)
    }
    if not held:
        raise NoResultError("the transponder played no step through a whole period")
    result = audit.audit(profiles, held, to_setup(settings, spans), marks)
    if (warnings := _if_ended_early(settings)) and result.verdict is Verdict.PASS:
        result = replace(result, verdict=Verdict.CANNOT_TELL)  # the other steps might have failed
    return replace(result, warnings=(*warnings, *result.warnings))


def _settled(data: ArchivedData, span: EchoRecord, settle_periods: int) -> Iterator[ProfileRecord]:
    """The span's clean periods that follow `settle_periods` clean ones."""
    clean, in_a_row = {period.time for period in span.periods or ()}, 0
    for profile in data.within(span.start, span.time):
        in_a_row = in_a_row + 1 if span.periods is None or profile.time in clean else 0
        if in_a_row > settle_periods:
            yield profile


def evaluate_scan(pulses: beam_scan.Pulses, settings: Settings) -> beam_scan.BeamScan:
    """Analyse a scan with its `geometry`, and any `array` model and `warnings` of the meter."""
    geometry, warnings = beam_scan.ScanGeometry(**settings["geometry"]), settings["warnings"]
    try:
        model = settings["array"] and Array(**settings["array"])
        scan = beam_scan.analyse(
            pulses, geometry, model=model, frequency_hz=settings.get("frequency_hz")
        )
    except NoResultError as error:
        raise NoResultError(" ".join([*warnings, str(error)])) from None
    return replace(scan, warnings=[*_if_ended_early(settings), *warnings, *scan.warnings])


def _if_ended_early(settings: Settings) -> list[str]:
    reason = settings.get("ended_early")
    return [f"The run was ended early: {reason}."] if reason else []


def _join_and_calibrate(
    sources: Sequence[SodarInputs], conditions: Mapping[str, float], settings: Settings
) -> Evaluation:
    """Calibrate from all sources. A period or a stand that several of them hold counts once."""
    offsets_s = {source.clock_offset_s for source in sources}
    common_s = offsets_s.pop() if len(offsets_s) == 1 else 0.0
    stands, rain, readings, used = set(), [], [], []
    for source in sources:
        own = source.stands()
        offset, shift = (timedelta(seconds=source.clock_offset_s - s) for s in (0, common_s))
        stands |= {Stand(one.start + shift, one.end + shift, one.angle_deg) for one in own}
        rain += source.rain()
        span = [(own[0].start + offset, own[-1].end + offset)] if own else []
        files, reading = source.read_during(span)
        if len(sources) > 1:  # its files may also hold another source's days
            inside = reading.profiles.select(in_intervals(reading.profiles, span))
            reading = replace(reading, profiles=inside)
        readings.append(reading)
        used.append(replace(source, files=files))
    picks = {frozenset(source.options.get("sodar") or ()) for source in sources}
    names = [one.profiles.instrument for one in readings] if len(picks) == 1 and all(picks) else []
    pieces = (Parsed([one.profiles], one.problems, one.notes) for one in readings)
    reading = merge_files(pieces, {"sodar": names})
    result = evaluate_calibration(
        reading.profiles,
        sorted(stands, key=lambda stand: stand.start),
        settings,
        rain=rain,
        temperature_c=conditions.get("temperature_c"),
        clock_offset_s=common_s,
    )
    return Evaluation(result, used, reading, conditions)
