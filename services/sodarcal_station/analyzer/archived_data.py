"""Loads the profiles and the weather that were archived while a procedure ran."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean
from typing import Self

from sodarcal.contract.records import ProfileRecord, WeatherRecord
from sodarcal.storage.archive import Archive

WEATHER_LAG = timedelta(hours=2)
"""The longest by which a period's weather can be recorded after its profile."""


@dataclass(frozen=True)
class ArchivedData:
    """The profiles of a span of time, in order, and the weather of their periods."""

    profiles: list[ProfileRecord]
    weather: list[WeatherRecord]

    @classmethod
    def load(cls, archive: Archive, since: datetime, until: datetime) -> Self | None:
        """Like `gather`, but None while the archive lacks the period that ended at `until`."""
        is_complete = archive.between(ProfileRecord, until, until)
        return cls.gather(archive, since, until) if is_complete else None

    @classmethod
    def gather(cls, archive: Archive, since: datetime, until: datetime) -> Self:
        """Whatever the archive holds of this span."""
        profiles = archive.between(ProfileRecord, since, until)
        profiles = _in_order([profile for profile in profiles if profile.earliest >= since])
        starts = [profile.start for profile in profiles]
        weather = [
            record
            for record in archive.between(WeatherRecord, since, until + WEATHER_LAG)
            if (begun := bisect_right(starts, _middle(record)))
            and _middle(record) < profiles[begun - 1].end
        ]
        return cls(profiles, weather)

    def within(self, start: datetime, end: datetime) -> list[ProfileRecord]:
        """The periods that certainly lay inside this span of the station's clock."""
        return [one for one in self.profiles if start <= one.earliest and one.time <= end]

    @property
    def rainy(self) -> list[ProfileRecord]:
        """The periods in which the gauge measured rain."""
        wet = sorted(_middle(record) for record in self.weather if record.rain_mm)
        return [
            one for one in self.profiles if bisect_left(wet, one.start) < bisect_left(wet, one.end)
        ]

    @property
    def conditions(self) -> dict[str, float]:
        """Mean temperature and humidity, and total rain, from the sensors that the station has."""
        conditions = {}
        for name in ("temperature_c", "humidity_percent", "rain_mm"):
            values = [getattr(record, name) for record in self.weather]
            if known := [value for value in values if value is not None]:
                conditions[name] = sum(known) if name == "rain_mm" else fmean(known)
        return conditions


def _in_order(profiles: list[ProfileRecord]) -> list[ProfileRecord]:
    """Drop profiles whose stamps were repeated later, by a correction or a clock set back."""
    kept: list[ProfileRecord] = []
    for profile in profiles:
        while kept and kept[-1].start >= profile.start:
            kept.pop()
        kept.append(profile)
    return kept


def _middle(weather: WeatherRecord) -> datetime:
    """The weather's period is a forecast, which may be some seconds off the SODAR's stamps."""
    return weather.start + (weather.end - weather.start) / 2
