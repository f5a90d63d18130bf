"""Runs the library's quality checks on each period, with what the rest of the station knows."""

from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import ClassVar

import numpy as np
from pydantic import BaseModel

from sodarcal.analysis.quality import check
from sodarcal.contract.messages import Message, PlatformState, TransponderState, WeatherState
from sodarcal.contract.records import ProfileRecord
from sodarcal.conversions.profile_records import from_records
from sodarcal.profiles import Flag, Profiles, to_times
from sodarcal.runtime.service import ServiceContext

RECENT_PERIODS = 36
PLAYS_ON = timedelta(seconds=1)
"""The transponder says once a second that it plays, and may die just before it does."""
CLOCK_TOLERANCE_S = 300.0
"""Beyond it most of a ten-minute period is stamped as its neighbour."""
AILMENTS = (Flag.INSTRUMENT_FAULT, Flag.OFF_LEVEL, Flag.CLOCK, Flag.THERMOMETER)
"""They last until somebody mends them, so they are the service's problems."""
HAPPENINGS = Flag.RAIN | Flag.FIXED_ECHO | Flag.STUCK | Flag.OUT_OF_RANGE | Flag.SPIKE
"""Each is an event when it has not been seen in the recent periods."""
STATIONS_OWN = Flag.TILTED | Flag.TRANSPONDER
"""Here only a hint to the checks. The archive sets them, from stands and echoes."""


class LastPlayback(BaseModel):
    """On disk, so that no restart lets played wind pass for real."""

    storage_key: ClassVar[str] = "LastSound"
    time: datetime


class ActiveFaults(BaseModel):
    """On disk, so that a restart does not pass for a cure."""

    storage_key: ClassVar[str] = "Ailments"
    problems: dict[str, str] = {}


@dataclass(frozen=True)
class _Seen:
    record: ProfileRecord
    hints: Flag
    raining: bool
    temperature_c: float | None
    found: Flag


class QualityMonitor:
    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._recent: deque[_Seen] = deque(maxlen=RECENT_PERIODS)
        self._weather: WeatherState | None = None
        self._last_tilt: datetime | None = None
        self._last_sound = context.store.load(LastPlayback)
        self.problems = (context.store.load(ActiveFaults) or ActiveFaults()).problems

    def hear(self, message: Message) -> None:
        match message:
            case WeatherState():
                self._weather = message
            case PlatformState() if message.motor_on or message.level is False:
                self._last_tilt = self._context.now()
            case TransponderState():
                now = self._context.now()
                time = now if message.order_id else message.last_sound
                if time and (not self._last_sound or time > self._last_sound.time):
                    self._keep_sound(min(time, now))

    def limit_times(self, now: datetime) -> None:
        """A sound or a tilt that is dated in the future would mark every period until then."""
        self._last_tilt = self._last_tilt and min(self._last_tilt, now)
        if self._last_sound and self._last_sound.time > now:
            self._keep_sound(now)

    def _keep_sound(self, time: datetime) -> None:
        self._last_sound = LastPlayback(time=time)
        self._context.store.save(self._last_sound)

    def was_played(self, record: ProfileRecord) -> bool:
        return _since(self._last_sound.time + PLAYS_ON if self._last_sound else None, record)

    def flag_history(self, records: list[ProfileRecord]) -> list[ProfileRecord]:
        """Periods that the station did not see pass are judged by their data alone."""
        profiles = check(from_records(records)).profiles if records else None
        return [_flagged(record, profiles) for record in records] if profiles else []

    def flag_newest(self, record: ProfileRecord, clock_offset_s: float) -> ProfileRecord:
        weather, hints = self._weather, Flag(0)
        hints |= Flag.TILTED if _since(self._last_tilt, record) else 0
        hints |= Flag.TRANSPONDER if self.was_played(record) else 0
        raining = _since(weather.last_rain if weather else None, record)
        newest = _Seen(record, hints, raining, weather.temperature_c if weather else None, Flag(0))
        seen = [*(one for one in self._recent if one.record.start < record.start), newest]
        seen = sorted(
            {one.record.start: one for one in seen}.values(), key=lambda s: s.record.start
        )

        profiles = from_records([one.record for one in seen])
        profiles.flags[:] |= np.array([[one.hints] for one in seen], np.uint32)
        checked = check(
            profiles,
            rain=[(one.record.start, one.record.end) for one in seen if one.raining],
            temperature_c=np.array([one.temperature_c for one in seen], float),
        )
        texts = {finding.flag: finding.text for finding in checked.findings}
        ours = self._context.clock.quality()
        if ours.synced and abs(clock_offset_s := clock_offset_s - ours.lead_s) > CLOCK_TOLERANCE_S:
            checked.profiles.flags[-1] |= np.uint32(Flag.CLOCK)
            way = "behind" if clock_offset_s > 0 else "ahead of"
            texts[Flag.CLOCK] = (
                f"The SODAR's clock is {abs(clock_offset_s) / 60:.0f} min {way} ours."
            )
        found = Flag(int(np.bitwise_or.reduce(checked.profiles.flags[-1], initial=0)))
        self._tell(found, texts)
        self._recent.append(_Seen(record, hints, raining, newest.temperature_c, found))
        return _flagged(record, checked.profiles)

    def _tell(self, found: Flag, texts: dict[Flag, str]) -> None:
        problems = {flag.text: texts[flag] for flag in AILMENTS if flag in found}
        if problems != self.problems:
            self.problems = problems
            self._context.store.save(ActiveFaults(problems=problems))
        for flag in found & HAPPENINGS:
            if not any(flag in one.found for one in self._recent):
                self._context.event("info", flag.text, texts[flag])


def _since(time: datetime | None, record: ProfileRecord) -> bool:
    return time is not None and time >= record.earliest


def _flagged(record: ProfileRecord, profiles: Profiles) -> ProfileRecord:
    period = np.searchsorted(profiles.start, to_times([record.start])[0])
    bits = profiles.flags[period, np.searchsorted(profiles.height_m, record.height_m)]
    flags = [(Flag(one) & ~STATIONS_OWN).text for one in bits.tolist()]
    return record.model_copy(update={"flags": flags})
