"""Loads the profiles and the weather that were archived while a procedure ran, or kept as files."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean
from typing import Self

from pydantic import ValidationError

from sodarcal.contract.records import ProfileRecord, Record, StandRecord, WeatherRecord
from sodarcal.errors import InputError
from sodarcal.formats.text import read_text
from sodarcal.profiles import Stand
from sodarcal.storage.archive import Archive, R
from sodarcal.storage.archived_profiles import with_station_flags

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
            if (begun := bisect_right(starts, record.middle))
            and record.middle < profiles[begun - 1].end
        ]
        return cls([with_station_flags(profile, archive) for profile in profiles], weather)

    def within(self, start: datetime, end: datetime) -> list[ProfileRecord]:
        """The periods that certainly lay inside this span of the station's clock."""
        return [one for one in self.profiles if start <= one.earliest and one.time <= end]

    @property
    def rainy(self) -> list[ProfileRecord]:
        """The periods in which the gauge measured rain."""
        wet = sorted(record.middle for record in self.weather if record.rain_mm)
        return [
            one for one in self.profiles if bisect_left(wet, one.start) < bisect_left(wet, one.end)
        ]

    def stands(self, records: Iterable[StandRecord]) -> list[Stand]:
        """The stands on the SODAR's clock, each cut to the periods that certainly lay inside it."""
        log: list[Stand] = []
        for stand in {record.start: record for record in records}.values():
            inside = self.within(stand.start, stand.time)
            if inside and (not log or log[-1].end <= inside[0].start):
                log.append(Stand(inside[0].start, inside[-1].end, stand.angle_deg))
        return log

    def texts(self) -> dict[str, str]:
        """The records as the text of two files, by name."""
        profiles, weather = json_lines(self.profiles), json_lines(self.weather)
        return {"profiles.jsonl": profiles, "weather.jsonl": weather}


def conditions_of(weather: Sequence[WeatherRecord]) -> dict[str, float]:
    """Mean temperature and humidity, and total rain, from the sensors that the station has."""
    conditions = {}
    for name in ("temperature_c", "humidity_percent", "rain_mm"):
        values = [getattr(record, name) for record in weather]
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


def json_lines(records: Iterable[Record]) -> str:
    """Records as JSON, one to a line."""
    return "".join(f"{record.model_dump_json()}\n" for record in records)


def read_records(path: Path, kind: type[R]) -> list[R]:
    """Read a file that holds `json_lines`."""
    try:
        lines = filter(str.strip, read_text(path).split("\n"))
        return [kind.model_validate_json(line) for line in lines]
    except ValidationError:
        raise InputError(f"{path} is not a file of a station's {kind.kind()} records") from None
