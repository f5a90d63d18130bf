"""What the archive holds of the time that a procedure took, and what is made of it."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any, Self

from sodarcal.contract.records import ProfileRecord, Record, WeatherRecord
from sodarcal.reports.provenance import Provenance
from sodarcal.storage.archive import Archive

WEATHER_LAG = timedelta(hours=2)
"""The longest by which a period's weather can be recorded after its profile."""


@dataclass(frozen=True)
class ArchivedData:
    profiles: list[ProfileRecord]
    weather: list[WeatherRecord]

    @classmethod
    def load(cls, archive: Archive, since: datetime, until: datetime) -> Self | None:
        """None while the archive still lacks the period that ended at `until`."""
        return (
            cls.gather(archive, since, until)
            if archive.between(ProfileRecord, until, until)
            else None
        )

    @classmethod
    def gather(cls, archive: Archive, since: datetime, until: datetime) -> Self:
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
        wet = sorted(_middle(record) for record in self.weather if record.rain_mm)
        return [
            one for one in self.profiles if bisect_left(wet, one.start) < bisect_left(wet, one.end)
        ]

    @property
    def conditions(self) -> dict[str, float]:
        """What the station's own sensors measured, as far as it has them."""
        conditions = {}
        for name in ("temperature_c", "humidity_percent", "rain_mm"):
            values = [getattr(record, name) for record in self.weather]
            if known := [value for value in values if value is not None]:
                conditions[name] = sum(known) if name == "rain_mm" else fmean(known)
        return conditions


@dataclass(frozen=True)
class AnalysisOutput:
    figures: dict[str, Any]
    evidence: ArchivedData
    inputs: dict[str, str]
    """Further files to keep beside the certificate, by name."""
    draw: Callable[[Provenance, Path], Path]
    """Writes the certificate. It runs in another process, so it must be picklable."""


def json_lines(records: Iterable[Record]) -> str:
    return "".join(f"{record.model_dump_json()}\n" for record in records)


def _in_order(profiles: list[ProfileRecord]) -> list[ProfileRecord]:
    """Without those whose stamps came again, as a correction or from a clock that was set back."""
    kept: list[ProfileRecord] = []
    for profile in profiles:
        while kept and kept[-1].start >= profile.start:
            kept.pop()
        kept.append(profile)
    return kept


def _middle(weather: WeatherRecord) -> datetime:
    """The weather's period is a forecast, which may be some seconds off the SODAR's stamps."""
    return weather.start + (weather.end - weather.start) / 2
