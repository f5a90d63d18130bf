"""Gathers from the archive what an offline calibration gets from files."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean
from typing import Self

from sodarcal.contract.records import ProfileRecord, StandRecord, WeatherRecord
from sodarcal.profiles import Stand
from sodarcal.runtime.archive import Archive

WEATHER_LAG = timedelta(hours=2)
"""The longest by which a period's weather can be recorded after its profile."""


@dataclass(frozen=True)
class Campaign:
    profiles: list[ProfileRecord]
    stands: list[Stand]
    weather: list[WeatherRecord]

    @classmethod
    def load(cls, archive: Archive, since: datetime, until: datetime) -> Self | None:
        """None while the archive still lacks the last period, or the platform's record of it."""
        last_stand = archive.first_from(StandRecord, until)
        profiles = archive.between(ProfileRecord, since, until)
        if not last_stand or not profiles or profiles[-1].time < until:
            return None
        profiles = in_order([profile for profile in profiles if profile.earliest >= since])
        stands = [*archive.between(StandRecord, since, until), *last_stand]
        weather = [
            record
            for record in archive.between(WeatherRecord, since, until + WEATHER_LAG)
            if any(_same_period(record, profile) for profile in profiles)
        ]
        return cls(profiles, tilt_log(stands, profiles), weather)

    @property
    def rain(self) -> list[tuple[datetime, datetime]]:
        wet = [record for record in self.weather if record.rain_mm]
        return [
            (profile.start, profile.end)
            for profile in self.profiles
            if any(_same_period(record, profile) for record in wet)
        ]

    @property
    def conditions(self) -> dict[str, float]:
        """What the station's own sensors measured, as far as it has them."""
        conditions = {}
        for name, combine in (
            ("temperature_c", fmean),
            ("humidity_percent", fmean),
            ("rain_mm", sum),
        ):
            values = [getattr(record, name) for record in self.weather]
            if known := [value for value in values if value is not None]:
                conditions[name] = float(combine(known))
        return conditions


def in_order(profiles: list[ProfileRecord]) -> list[ProfileRecord]:
    """Without those whose stamps came again, as a correction or from a clock that was set back."""
    kept: list[ProfileRecord] = []
    for profile in profiles:
        while kept and kept[-1].start >= profile.start:
            kept.pop()
        kept.append(profile)
    return kept


def tilt_log(stands: list[StandRecord], profiles: list[ProfileRecord]) -> list[Stand]:
    """The stands on the SODAR's clock, each cut to the periods that certainly lay inside it."""
    whole = {stand.start: stand for stand in stands}  # the last record of each is the longest
    log: list[Stand] = []
    for stand in whole.values():
        inside = [one for one in profiles if stand.start <= one.earliest and one.time <= stand.time]
        if inside:
            start, end = min(one.start for one in inside), max(one.end for one in inside)
            if not log or log[-1].end <= start:
                log.append(Stand(start, end, stand.angle_deg))
    return log


def _same_period(weather: WeatherRecord, profile: ProfileRecord) -> bool:
    """The weather's period is a forecast, which may be some seconds off the SODAR's stamps."""
    return profile.start <= weather.start + (weather.end - weather.start) / 2 < profile.end
