"""The SODAR's newest files, read as the sodar service reads them."""

from contextlib import closing
from dataclasses import dataclass, field
from statistics import median_high

import numpy as np

from sodarcal.analysis.quality import check
from sodarcal.contract.config import Config, SodarConfig
from sodarcal.formats.reader import join
from sodarcal.profiles import Flag, Profiles, to_datetime
from sodarcal.reports.wording import duration
from sodarcal.runtime.machine import Machine
from sodarcal.storage.store import Store
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, warning
from sodarcal_station.doctor.remedies import REMEDIES, problem
from sodarcal_station.doctor.sodar_settings import check_agreement
from sodarcal_station.sodar.file_follower import FileFollower
from sodarcal_station.sodar.quality import AILMENTS, CLOCK_TOLERANCE_S, RECENT_PERIODS
from sodarcal_station.sodar.service import SILENT_PERIODS

MOST_FILES = 2 * RECENT_PERIODS
ZONE_STEP_S, ZONES_SPAN_S = 1800, 26 * 3600
LASTING = {
    Flag.FIXED_ECHO: "Turn or move the SODAR away from what reflects: `sodarcal siting` helps.",
    Flag.STUCK: "Restart the SODAR, and look for a steady tone near its frequency.",
}


@dataclass
class _Newest:
    file: str | None = None
    modified_s: float = 0.0
    parts: list[Profiles] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    files: int = 0


def check_files(config: Config, machine: Machine, *, is_followed: bool) -> Findings:
    """A sodar service that follows them judges their quality better: it knows of tilts and rain."""
    settings = config.sodar
    with closing(Store.in_memory()) as store:
        follower = FileFollower(settings, store)
        newest = _read_newest(follower)
    if follower.trouble:
        yield problem("sodar", "folder", follower.trouble)
        return
    if newest.file is None:
        yield _why_none(settings, newest)
        return
    profiles = join(newest.parts[::-1], newest.file).profiles.select(slice(-RECENT_PERIODS, None))
    period_s = median_high(((profiles.end - profiles.start) / np.timedelta64(1, "s")).tolist())
    yield ok(
        f"{newest.file} is readable: {profiles.instrument or 'a SODAR'}, {len(profiles.height_m)} "
        f"heights up to {profiles.height_m[-1]:g} m, periods of {duration(period_s)}"
    )
    if newest.refused:
        remedy = "Narrow sodar.pattern to the SODAR's wind files."
        yield warning(_first_of(newest.refused, "files that cannot be read"), remedy)
    if newest.damaged:
        remedy = "They are left out. If more come, check the SODAR's power and the copying."
        yield warning(_first_of(newest.damaged, "damaged records"), remedy)
    yield from _timing(settings, machine, newest.modified_s, profiles, period_s)
    yield from check_agreement(config, profiles, period_s)
    if not is_followed:
        yield from _quality(settings, profiles)


def _read_newest(follower: FileFollower) -> _Newest:
    newest = _Newest()
    while sum(map(len, newest.parts)) < RECENT_PERIODS and newest.files < MOST_FILES:
        if (news := follower.next_news(newest.file, 0.0)) is None:
            break
        newest.files += 1
        (newest.damaged if news.profiles else newest.refused).extend(news.problems)
        if parts := [part for part in reversed(news.profiles) if len(part)]:
            newest.parts += parts
            if newest.file in (None, news.file):
                newest.file, newest.modified_s = news.file, news.modified_s
    return newest


def _why_none(settings: SodarConfig, newest: _Newest) -> Finding:
    if newest.refused:
        remedy = "Check sodar.folder and sodar.pattern, and what the SODAR is set to write."
        return fault(_first_of(newest.refused, "files that cannot be read"), remedy)
    if newest.damaged:
        remedy = "Check what the SODAR is set to write, and how its files are copied."
        return fault(_first_of(newest.damaged, "damaged records, and no good one"), remedy)
    if newest.files:
        return fault(f"no file in {settings.folder} has a whole record", REMEDIES["sodar/silent"])
    if other := next((path for path in settings.folder.rglob("[!.]*") if path.is_file()), None):
        return fault(
            f"no file matches {settings.pattern!r}, but there is {other}",
            'Correct sodar.pattern. "**/*" also looks in subfolders.',
        )
    return fault(
        f"{settings.folder} is empty", "Mount it, and have the SODAR write its files there."
    )


def _first_of(texts: list[str], what: str) -> str:
    return f"{len(texts)} {what}; the first: {texts[0]}" if len(texts) > 1 else texts[0]


def _timing(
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
            remedy = (
                "Set the SODAR's clock. If it is right, copying is slow: raise sodar.write_delay_s."
            )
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
        remedy = 'Set its clock, or sodar.stamp = "start" if its stamps mark the starts.'
    else:
        remedy = "Set the SODAR's clock, unless these are old files that have just been copied."
    if machine.synced():
        yield fault(text, remedy)
    else:
        yield warning(text, f"Our own clock may be the wrong one. If it is right: {remedy}")


def _quality(settings: SodarConfig, profiles: Profiles) -> Findings:
    checked = check(profiles)
    now = Flag(int(np.bitwise_or.reduce(checked.profiles.flags[-1], initial=0)))
    for finding in checked.findings:
        if finding.flag in now and finding.flag in AILMENTS:
            yield problem("sodar", finding.flag.text, finding.text)
        elif finding.flag in LASTING:
            yield warning(finding.text, LASTING[finding.flag])
    if not np.isfinite(profiles.gates("speed_ms")[-SILENT_PERIODS:]).any():
        yield warning(
            "the newest periods have no wind at any height, so the platform would not tilt",
            "Look for snow or water in the antenna, loud noise, or a silent transmitter.",
        )
    if (volts := profiles.periods("battery_v")[-1]) < settings.low_battery_v:
        yield problem("sodar", "battery", f"the SODAR's battery is low: {volts:.1f} V")
