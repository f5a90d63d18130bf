"""Runs the quality checks on each period, using the station's rain, tilt and transponder states."""

from collections import deque
from datetime import datetime, timedelta
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import BaseModel

from sodarcal.analysis.quality import check
from sodarcal.contract.messages import Message, PlatformState, TransponderState, WeatherState
from sodarcal.contract.records import ProfileRecord
from sodarcal.conversions.profile_records import from_records
from sodarcal.profiles import Flag, Profiles, to_times
from sodarcal.runtime.service import ServiceContext

RECENT_PERIODS = 36
PLAYBACK_MARGIN = timedelta(seconds=1)
"""The transponder reports playback once a second, and may crash just before a report."""
CLOCK_TOLERANCE_S = 300.0
"""With a larger offset, most of a ten-minute period is stamped as its neighbour."""
FAULT_FLAGS = (Flag.INSTRUMENT_FAULT, Flag.OFF_LEVEL, Flag.CLOCK, Flag.THERMOMETER)
"""Flags that last until somebody fixes the cause. They are reported as the service's problems."""
EVENT_FLAGS = Flag.RAIN | Flag.FIXED_ECHO | Flag.STUCK | Flag.OUT_OF_RANGE | Flag.SPIKE
"""Flags that cause an event, unless they also occurred in the recent periods."""
STATION_FLAGS = Flag.TILTED | Flag.TRANSPONDER
"""Used here only as hints to the checks. The archive sets them, from stands and echoes."""


class LastPlayback(BaseModel):
    """When the transponder last played, saved so that played wind is known after a restart."""

    storage_key: ClassVar[str] = "LastSound"
    time: datetime


class ActiveFaults(BaseModel):
    """Active faults, saved so that a restart does not clear them."""

    storage_key: ClassVar[str] = "Ailments"
    problems: dict[str, str] = {}


class _CheckedPeriod(NamedTuple):
    """A recent period, with the station's observations of it and the flags that were found."""

    record: ProfileRecord
    hints: Flag
    raining: bool
    temperature_c: float | None
    found: Flag = Flag(0)


class QualityMonitor:
    """Flags each period, and reports lasting faults as problems and others as events."""

    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._recent: deque[_CheckedPeriod] = deque(maxlen=RECENT_PERIODS)
        self._weather: WeatherState | None = None
        self._last_tilt: datetime | None = None
        self._playback = context.store.load(LastPlayback)
        self.problems = (context.store.load(ActiveFaults) or ActiveFaults()).problems

    def on_message(self, message: Message) -> None:
        """Keep track of the weather, tilts and playback."""
        match message:
            case WeatherState():
                self._weather = message
            case PlatformState() if message.motor_on or message.level is False:
                self._last_tilt = self._context.now()
            case TransponderState():
                now = self._context.now()
                time = now if message.order_id else message.last_sound
                if time and (not self._playback or time > self._playback.time):
                    self._save_playback(min(time, now))

    def limit_times(self, now: datetime) -> None:
        """Limit the last playback and tilt to `now`, or every period until then is flagged."""
        self._last_tilt = self._last_tilt and min(self._last_tilt, now)
        if self._playback and self._playback.time > now:
            self._save_playback(now)

    def _save_playback(self, time: datetime) -> None:
        self._playback = LastPlayback(time=time)
        self._context.store.save(self._playback)

    def was_played(self, record: ProfileRecord) -> bool:
        """Whether the transponder may have played during this period."""
        return _since(self._playback.time + PLAYBACK_MARGIN if self._playback else None, record)

    def flag_history(self, records: list[ProfileRecord]) -> list[ProfileRecord]:
        """Flag periods that were not seen to arrive, from their data alone."""
        profiles = check(from_records(records)).profiles if records else None
        return [_flagged(record, profiles) for record in records] if profiles else []

    def flag_newest(self, record: ProfileRecord, clock_offset_s: float) -> ProfileRecord:
        """Flag the newest period, together with the recent ones and the station's observations."""
        weather, hints = self._weather, Flag(0)
        hints |= Flag.TILTED if _since(self._last_tilt, record) else 0
        hints |= Flag.TRANSPONDER if self.was_played(record) else 0
        raining = _since(weather.last_rain if weather else None, record)
        newest = _CheckedPeriod(record, hints, raining, weather.temperature_c if weather else None)
        earlier = {one.record.start: one for one in self._recent if one.record.start < record.start}
        periods = [*(earlier[start] for start in sorted(earlier)), newest]

        profiles = from_records([one.record for one in periods])
        profiles.flags[:] |= np.array([[one.hints] for one in periods], np.uint32)
        checked = check(
            profiles,
            rain=[(one.record.start, one.record.end) for one in periods if one.raining],
            temperature_c=np.array([one.temperature_c for one in periods], float),
        )
        texts = {finding.flag: finding.text for finding in checked.findings}
        clock = self._context.clock.quality()
        if clock.synced and abs(offset_s := clock_offset_s - clock.lead_s) > CLOCK_TOLERANCE_S:
            checked.profiles.flags[-1] |= np.uint32(Flag.CLOCK)
            minutes, way = abs(offset_s) / 60, "behind" if offset_s > 0 else "ahead of"
            texts[Flag.CLOCK] = f"The SODAR's clock is {minutes:.0f} min {way} ours."
        found = Flag(int(np.bitwise_or.reduce(checked.profiles.flags[-1], initial=0)))
        self._report(found, texts)
        self._recent.append(newest._replace(found=found))
        return _flagged(record, checked.profiles)

    def _report(self, found: Flag, texts: dict[Flag, str]) -> None:
        problems = {flag.text: texts[flag] for flag in FAULT_FLAGS if flag in found}
        if problems != self.problems:
            self.problems = problems
            self._context.store.save(ActiveFaults(problems=problems))
        for flag in found & EVENT_FLAGS:
            if not any(flag in one.found for one in self._recent):
                self._context.event("info", flag.text, texts[flag])


def _since(time: datetime | None, record: ProfileRecord) -> bool:
    return time is not None and time >= record.earliest


def _flagged(record: ProfileRecord, profiles: Profiles) -> ProfileRecord:
    period = np.searchsorted(profiles.start, to_times([record.start])[0])
    bits = profiles.flags[period, np.searchsorted(profiles.height_m, record.height_m)]
    flags = [(Flag(one) & ~STATION_FLAGS).text for one in bits.tolist()]
    return record.model_copy(update={"flags": flags})
