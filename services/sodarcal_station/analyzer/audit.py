"""The audit from the archive: what the transponder really played, against what the SODAR said."""

from functools import partial
from pathlib import Path
from statistics import fmean

from sodarcal.analysis.audit import AuditEvaluation, AuditSetup, audit
from sodarcal.contract.config import Config
from sodarcal.contract.messages import AnalysisRequest
from sodarcal.contract.records import EchoRecord
from sodarcal.conversions import audit_steps
from sodarcal.conversions.profile_records import from_records
from sodarcal.errors import NoResultError
from sodarcal.reports.provenance import Provenance
from sodarcal.storage.archive import Archive
from sodarcal.storage.period_flags import station_flags
from sodarcal_station.analyzer.archived_data import AnalysisOutput, ArchivedData, json_lines


def analyse(request: AnalysisRequest, archive: Archive, config: Config) -> AnalysisOutput | None:
    evidence = ArchivedData.load(archive, request.since, request.until)
    records = archive.spans(EchoRecord, request.since, request.until)
    if evidence is None or records is None:
        return None
    spans, rainy = [span for span in records if span.clean], evidence.rainy
    held = {
        profile.start: audit_steps.step_of(span.echo)
        for span in spans
        for profile in evidence.within(span.start, span.time)[request.settle_periods :]
        if profile not in rainy and "tilted" not in station_flags(profile, archive)
    }
    if not held or config.transponder is None:
        raise NoResultError("the transponder played no step through a whole period")
    scenario = config.transponder.scenario
    setup = AuditSetup(
        beams=tuple((beam.zenith_deg, beam.azimuth_deg) for beam in scenario.beams),
        frequency_hz=scenario.frequency_hz,
        sound_speed_ms=fmean(span.sound_speed_ms for span in spans),
        equation=scenario.doppler,
        max_height_m=scenario.max_height_m,
    )
    result = audit(from_records(evidence.profiles), held, setup, audit_steps.pass_marks(config))
    figures = {**result.summary(), "pulses": spans[-1].pulses}
    return AnalysisOutput(
        figures, evidence, {"echoes.jsonl": json_lines(records)}, partial(_draw, result)
    )


def _draw(result: AuditEvaluation, provenance: Provenance, folder: Path) -> Path:
    from sodarcal.reports.audit import write_certificate

    return write_certificate(result, provenance, folder)
