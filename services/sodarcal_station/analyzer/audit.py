"""Analyses an archived audit: the wind that the SODAR reported against the wind played."""

from statistics import fmean

from sodarcal.analysis.audit import AuditSetup, audit
from sodarcal.contract.config import Config
from sodarcal.contract.messages import AnalysisRequest
from sodarcal.contract.records import EchoRecord
from sodarcal.conversions import audit_steps
from sodarcal.conversions.profile_records import from_records
from sodarcal.errors import NoResultError
from sodarcal.storage.archive import Archive
from sodarcal.storage.period_flags import station_flags
from sodarcal_station.analyzer.archived_data import ArchivedData
from sodarcal_station.analyzer.certificate import AnalysisOutput, json_lines


def analyse(request: AnalysisRequest, archive: Archive, config: Config) -> AnalysisOutput | None:
    """Evaluate the audit, or return None while the archive lacks some of its records."""
    data = ArchivedData.load(archive, request.since, request.until)
    records = archive.spans(EchoRecord, request.since, request.until)
    if data is None or records is None:
        return None
    spans, rainy = [span for span in records if span.clean], data.rainy
    held = {
        profile.start: audit_steps.from_echo_step(span.echo)
        for span in spans
        for profile in data.within(span.start, span.time)[request.settle_periods :]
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
    result = audit(from_records(data.profiles), held, setup, audit_steps.pass_marks(config))
    figures = {**result.summary(), "pulses": spans[-1].pulses}
    inputs = {"echoes.jsonl": json_lines(records)}
    return AnalysisOutput(figures, data, inputs, "audit", {"audit": result})
