"""Analyses an archived tilt calibration, audit or beam scan, with the command line's own code."""

from dataclasses import replace
from statistics import fmean

from sodarcal.analysis import beam_scan
from sodarcal.analysis.audit import AuditSetup, audit
from sodarcal.analysis.tilt import calibrate
from sodarcal.contract import records
from sodarcal.contract.config import Config
from sodarcal.contract.messages import AnalysisRequest
from sodarcal.conversions import audit_steps
from sodarcal.conversions.array_model import array_model
from sodarcal.conversions.profile_records import from_records
from sodarcal.errors import NoResultError
from sodarcal.formats.logs import write_scan, write_tilt_log
from sodarcal.profiles import Stand
from sodarcal.storage.archive import Archive, station_flags
from sodarcal_station.analyzer.archived_data import ArchivedData
from sodarcal_station.analyzer.certificate import AnalysisOutput, json_lines

MAX_DROPPED_SHARE = 0.05
DROPPED_WARNING = "{} pulses overloaded the meter or were captured in part: check its range."


def analyse_audit(
    request: AnalysisRequest, archive: Archive, config: Config
) -> AnalysisOutput | None:
    """Evaluate the audit, or return None while the archive lacks some of its records."""
    data = ArchivedData.load(archive, request.since, request.until)
    echoes = archive.spans(records.EchoRecord, request.since, request.until)
    if data is None or echoes is None:
        return None
    spans, rainy = [span for span in echoes if span.clean], data.rainy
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
    inputs = {"echoes.jsonl": json_lines(echoes)}
    return AnalysisOutput(figures, data, inputs, "audit", {"audit": result})


def analyse_beam_scan(
    request: AnalysisRequest, archive: Archive, config: Config
) -> AnalysisOutput | None:
    """Evaluate the beam scan, or return None while the archive lacks some of its records."""
    stands = archive.spans(records.StandRecord, request.since, request.until)
    if stands is None or not (last := archive.first_from(records.PulsesRecord, request.until)):
        return None
    for event in archive.between(records.EventRecord, request.since, request.until):
        if event.code == "beam-order":
            raise NoResultError(event.text)
    found = archive.between(records.PulsesRecord, request.since, request.until) + last
    batches = {record.id: record for record in found if record.scan_id == request.id}
    rows = [
        (stand.angle_deg, pulse.beam, pulse.level_db)
        for batch in batches.values()
        for pulse in batch.pulses
        for stand in stands
        if stand.start <= pulse.earliest <= pulse.latest <= stand.time
    ]
    if not rows or (settings := config.beam_scan) is None:
        raise NoResultError("no pulse was measured while the platform stood still")
    # A scan may be shorter than a period, so the SODAR's name comes from the period before it.
    before = archive.last_before(records.ProfileRecord, request.since)
    since = before[0].earliest if before else request.since
    data = ArchivedData.gather(archive, since, request.until)
    pulses = beam_scan.Pulses(*zip(*rows, strict=True))
    geometry = beam_scan.ScanGeometry(settings.distance_m, settings.height_m, settings.arm_m)
    model = array_model(config, data.conditions.get("temperature_c"))
    dropped = sum(batch.dropped for batch in batches.values())
    notes = [DROPPED_WARNING.format(dropped)] if dropped > MAX_DROPPED_SHARE * len(rows) else []
    try:
        scan = beam_scan.analyse(pulses, geometry, model=model)
    except NoResultError as error:
        raise NoResultError(" ".join([*notes, str(error)])) from None
    scan = replace(scan, warnings=[*notes, *scan.warnings])
    inputs = {"scan.csv": write_scan(pulses)}
    return AnalysisOutput(scan.summary(), data, inputs, "beam_scan", {"scan": scan})


def analyse_calibration(
    request: AnalysisRequest, archive: Archive, config: Config
) -> AnalysisOutput | None:
    """Evaluate the calibration, or return None while the archive lacks some of its records."""
    data = ArchivedData.load(archive, request.since, request.until)
    spans = archive.spans(records.StandRecord, request.since, request.until)
    if data is None or spans is None:
        return None
    if not (stands := _tilt_log(spans, data)):
        raise NoResultError("the platform stood still through no whole period")
    profiles = from_records(data.profiles)
    if config.tilt is None:
        raise NoResultError("this station has no tilt platform: there is no [tilt] section")
    calibration = calibrate(
        profiles,
        stands,
        tilt_toward=config.tilt.toward,
        beams=config.sodar.beams,
        first_beam_azimuth_deg=config.sodar.first_beam_azimuth_deg,
        rain=[(profile.start, profile.end) for profile in data.rainy],
        target_sigma_deg=request.target_sigma_deg,
        row_spacing_m=config.sodar.row_spacing_m,
        temperature_c=data.conditions.get("temperature_c"),
        skew_sigma_deg=config.tilt.skew_sigma_deg,
        inclinometer_gain_percent=config.tilt.inclinometer.gain_percent,
        ground_echo_percent=config.calibration.ground_echo_percent,
        doppler_limit_ms=config.sodar.doppler_limit_ms,
        vertical_doppler_limit_ms=config.sodar.vertical_doppler_limit_ms,
        w_corrected=config.sodar.w_corrected,
    )
    inputs = {"tilt.csv": write_tilt_log(stands)}
    arguments = {
        "calibration": calibration,
        "profiles": profiles,
        "first_beam_azimuth_deg": config.sodar.first_beam_azimuth_deg,
    }
    return AnalysisOutput(calibration.summary(), data, inputs, "calibration", arguments)


def _tilt_log(stands: list[records.StandRecord], data: ArchivedData) -> list[Stand]:
    """The stands on the SODAR's clock, each cut to the periods that certainly lay inside it."""
    log: list[Stand] = []
    for stand in stands:
        inside = data.within(stand.start, stand.time)
        if inside and (not log or log[-1].end <= inside[0].start):
            log.append(Stand(inside[0].start, inside[-1].end, stand.angle_deg))
    return log
