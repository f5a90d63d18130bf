"""Checks of the SODAR's newest files: readable, fresh, of good quality, and as configured."""

from contextlib import closing
from statistics import median_high

import numpy as np

from sodarcal.analysis.quality import check
from sodarcal.contract.config import Config, SodarConfig
from sodarcal.contract.records import SILENT_PERIODS
from sodarcal.formats.merging import merge
from sodarcal.profiles import Flag, Profiles, to_datetime
from sodarcal.reports.wording import duration
from sodarcal.runtime.machine import Machine
from sodarcal.storage.store import Store
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, problem, warning
from sodarcal_station.slm.meter import BAND_SHARE
from sodarcal_station.sodar.file_follower import FileFollower
from sodarcal_station.sodar.quality import CLOCK_TOLERANCE_S, FAULT_FLAGS, RECENT_PERIODS

MAX_FILES = 2 * RECENT_PERIODS
ZONE_STEP_S, ZONES_SPAN_S = 1800, 26 * 3600
PERSISTENT_FLAG_REMEDIES = {
    Flag.FIXED_ECHO: "Turn or move the SODAR away from what reflects: `sodarcal siting` helps.",
    Flag.STUCK: "Restart the SODAR, and look for a steady tone near its frequency.",
}
UNREADABLE = "files that cannot be read"
PERIOD_TOLERANCE = 0.1
ROUNDING_DEG = 0.5  # some files give the beam angle in whole degrees


class _NewestFiles:
    """Reads the newest files, and keeps their records and what could not be read."""

    def __init__(self, follower: FileFollower) -> None:
        self.file: str | None = None
        self.modified_s, self.files = 0.0, 0
        self.parts: list[Profiles] = []
        self.damaged: list[str] = []
        self.unreadable: list[str] = []
        while sum(map(len, self.parts)) < RECENT_PERIODS and self.files < MAX_FILES:
            if (records := follower.read_new(self.file, 0.0)) is None:
                break
            self.files += 1
            (self.damaged if records.profiles else self.unreadable).extend(records.problems)
            if parts := [part for part in reversed(records.profiles) if len(part)]:
                self.parts += parts
                if self.file in (None, records.file):
                    self.file, self.modified_s = records.file, records.modified_s


def check_files(config: Config, machine: Machine, *, service_is_online: bool) -> Findings:
    """Read the files as the sodar service does, and check them.

    Quality is left to that service if it is online, because it knows about tilts and rain.
    """
    settings = config.sodar
    with closing(Store.in_memory()) as store:
        follower = FileFollower(settings, store)
        newest = _NewestFiles(follower)
    if follower.problem:
        yield problem("sodar", "folder", follower.problem)
        return
    if newest.file is None:
        yield _explain_no_records(settings, newest)
        return
    profiles = merge(newest.parts).select(slice(-RECENT_PERIODS, None))
    period_s = median_high(((profiles.end - profiles.start) / np.timedelta64(1, "s")).tolist())
    yield ok(
        f"{newest.file} is readable: {profiles.instrument or 'a SODAR'}, {len(profiles.height_m)} "
        f"heights up to {profiles.height_m[-1]:g} m, periods of {duration(period_s)}"
    )
    if newest.unreadable:
        remedy = "Narrow sodar.pattern to the SODAR's wind files."
        yield warning(_summarize(newest.unreadable, UNREADABLE), remedy)
    if newest.damaged:
        remedy = "They are left out. If more come, check the SODAR's power and the copying."
        yield warning(_summarize(newest.damaged, "damaged records"), remedy)
    yield from _check_timing(settings, machine, newest.modified_s, profiles, period_s)
    yield from _check_against_settings(config, profiles, period_s)
    if not service_is_online:
        yield from _check_quality(settings, profiles)


def _explain_no_records(settings: SodarConfig, newest: _NewestFiles) -> Finding:
    if newest.unreadable:
        remedy = "Check sodar.folder and sodar.pattern, and what the SODAR is set to write."
        return fault(_summarize(newest.unreadable, UNREADABLE), remedy)
    if newest.damaged:
        remedy = "Check what the SODAR is set to write, and how its files are copied."
        return fault(_summarize(newest.damaged, "damaged records, and no good one"), remedy)
    if newest.files:
        return problem("sodar", "silent", f"no file in {settings.folder} has a whole record")
    if other := next((path for path in settings.folder.rglob("[!.]*") if path.is_file()), None):
        remedy = 'Correct sodar.pattern. "**/*" also looks in subfolders.'
        return fault(f"no file matches {settings.pattern!r}, but there is {other}", remedy)
    return fault(f"{settings.folder} is empty", "Mount it, and have the SODAR write to it.")


def _summarize(texts: list[str], what: str) -> str:
    return f"{len(texts)} {what}; the first: {texts[0]}" if len(texts) > 1 else texts[0]


def _check_timing(
    settings: SodarConfig, machine: Machine, modified_s: float, profiles: Profiles, period_s: float
) -> Findings:
    """A record is written as its period ends, so the file's own time shows the SODAR's offset."""
    now_s = machine.now().timestamp()
    written_s = min(modified_s, now_s)  # a network share may stamp files by the SODAR's clock
    if (age_s := now_s - written_s) > SILENT_PERIODS * period_s + settings.write_delay_s:
        yield problem("sodar", "silent", f"nothing has been written for {duration(age_s)}")
        return
    lag_s = written_s - to_datetime(profiles.end[-1]).timestamp()
    text = (
        f"the newest record was written {duration(abs(lag_s))} "
        f"{'after' if lag_s >= 0 else 'before'} its stamped end"
    )
    zone_s = round(lag_s / ZONE_STEP_S) * ZONE_STEP_S
    if abs(lag_s) <= CLOCK_TOLERANCE_S:
        if lag_s > settings.write_delay_s + 1:  # stamps are in whole seconds
            remedy = "Set the SODAR's clock. If copying is slow instead, raise sodar.write_delay_s."
            yield warning(text, remedy)
        else:
            yield ok(f"fresh: the newest record came {duration(age_s)} ago, and its stamp agrees")
        return
    if zone_s and abs(zone_s) <= ZONES_SPAN_S and abs(lag_s - zone_s) <= CLOCK_TOLERANCE_S:
        text += ", which looks like a wrong time zone"
        remedy = (
            f"Set sodar.timezone to the zone of the SODAR's clock: {abs(zone_s) / 3600:g} h "
            f"{'west' if zone_s > 0 else 'east'} of {settings.timezone or 'UTC'}."
        )
    elif settings.stamp != "start" and 0 <= lag_s - period_s <= settings.write_delay_s:
        remedy = 'Set the SODAR\'s clock, or sodar.stamp = "start" if it stamps period starts.'
    else:
        remedy = "Set the SODAR's clock, unless these are old files that have just been copied."
    if machine.synced():
        yield fault(text, remedy)
    else:
        yield warning(text, f"This computer's clock may be wrong. If it is right: {remedy}")


def _check_quality(settings: SodarConfig, profiles: Profiles) -> Findings:
    checked = check(profiles)
    newest_flags = Flag(int(np.bitwise_or.reduce(checked.profiles.flags[-1], initial=0)))
    for finding in checked.findings:
        if finding.flag in newest_flags and finding.flag in FAULT_FLAGS:
            yield problem("sodar", finding.flag.text, finding.text)
        elif finding.flag in PERSISTENT_FLAG_REMEDIES:
            yield warning(finding.text, PERSISTENT_FLAG_REMEDIES[finding.flag])
    if not np.isfinite(profiles.gates("speed_ms")[-SILENT_PERIODS:]).any():
        yield warning(
            "the newest periods have no wind at any height, so the platform would not tilt",
            "Look for snow or water in the antenna, loud noise, or a silent transmitter.",
        )
    if (volts := profiles.periods("battery_v")[-1]) < settings.low_battery_v:
        yield problem("sodar", "battery", f"the SODAR's battery is low: {volts:.1f} V")


def _check_against_settings(config: Config, profiles: Profiles, length_s: float) -> Findings:
    sodar, transponder = config.sodar, config.transponder
    steps_s = np.diff(profiles.start) / np.timedelta64(1, "s")
    # With one stamp per record, the length is just the configured one, so use the stamps' spacing.
    is_configured = "period_s" in sodar.model_fields_set and len(steps_s) > 1
    period_s = max(length_s, float(steps_s.min())) if is_configured else length_s
    if abs(period_s / sodar.period_s - 1) > PERIOD_TOLERANCE:
        text = f"the files' periods are {period_s:g} s, and sodar.period_s is {sodar.period_s:g}"
        yield warning(text, f"Set sodar.period_s = {period_s:g}.")
    if sodar.beams and profiles.beams and sodar.beams != profiles.beams:
        text = f'the format implies "{profiles.beams}" beams, and sodar.beams is "{sodar.beams}"'
        yield warning(text, "Leave sodar.beams out, unless you know better.")

    axis = config.tilt.toward[-1] if config.tilt else "u"
    zenith_deg = profiles.periods(f"zenith_{axis}_deg")[-1]
    if config.tilt and np.isnan(zenith_deg):
        text = "the files do not say what beam angle the SODAR assumes, which a calibration needs"
        yield warning(text, "Set sodar.zenith_deg from the SODAR's settings.")
    if transponder:
        angles_deg = [beam.zenith_deg for beam in transponder.scenario.beams]
        if np.abs(np.array(angles_deg) - zenith_deg).min() > ROUNDING_DEG:
            yield warning(
                f"the SODAR assumes a beam at {zenith_deg:g}°, and the transponder's scenario "
                "has none there: an audit would wrongly fail",
                "Correct transponder.scenario.beams.",
            )

    pulse_hz = profiles.periods("frequency_hz")[-1]
    set_hz = {
        "slm": config.slm.frequencies_hz if config.slm else [],
        "transponder.scenario": transponder.scenario.frequencies_hz if transponder else [],
    }
    for section, values_hz in set_hz.items():
        if values_hz and all(abs(pulse_hz - hz) > BAND_SHARE * hz for hz in values_hz):
            yield warning(
                f"the SODAR pulses at {pulse_hz:g} Hz, and [{section}] expects {values_hz[0]:g} Hz",
                f"Set {section}.frequency_hz = {pulse_hz:g}.",
            )
