"""Records as InfluxDB line protocol. Every number is written as a float, so types never clash."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta

from sodarcal.contract import records
from sodarcal.contract.records import ProfileRecord, Record, StandRecord
from sodarcal.runtime.archive import Archive

EPOCH = datetime.fromtimestamp(0, UTC)
_IN_NAMES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": "_", "\\": "_"})
_IN_TEXT = str.maketrans({'"': r"\"", "\\": "\\\\", "\n": " ", "\r": " "})


def lines(record: Record, station: str, archive: Archive) -> Iterator[str]:
    def point(
        name: str, time: datetime, fields: Mapping[str, object], **tags: str
    ) -> Iterator[str]:
        return _line(name, {"station": station, **tags}, fields, time)

    def fields(*names: str) -> dict[str, object]:
        return {name: getattr(record, name) for name in names}

    match record:
        case records.ProfileRecord():
            yield from point("sodar", record.start, {**record.by_period, "file": record.file})
            yield from _wind(record, station, archive)
        case records.StandRecord():
            for time in (record.start, record.time):
                yield from point("platform", time, fields("angle_deg", "level"))
            for profile in _profiles_relabelled_by(record, archive):
                yield from _wind(profile, station, archive)
        case records.PeriodRecord():
            yield from point(
                "period", record.start, fields("clock_offset_s", "locked", "procedure")
            )
        case records.WeatherRecord():
            values = fields("rain_mm", "temperature_c", "humidity_percent")
            yield from point("weather", record.start, values)
        case records.EventRecord():
            tags = {"service": record.service, "level": record.level, "code": record.code}
            yield from point("event", record.time, fields("text"), **tags)
        case records.ResultRecord():
            values = {**record.figures, "certificate": record.certificate}
            yield from point("result", record.time, values, procedure=record.procedure)


def platform_flags(profile: ProfileRecord, archive: Archive) -> list[str]:
    """What the inclinometer says of a period. A platform that nobody watched stayed as it was."""
    before = archive.last_before(StandRecord, profile.earliest)
    during = archive.between(StandRecord, profile.earliest, profile.time)
    after = archive.first_from(StandRecord, profile.time)
    if any(stand.start <= profile.earliest for stand in after):
        return [] if after[0].level else ["tilted"]
    if any(stand.moved for stand in before + during):
        return ["tilted", "moving"]
    overlapping = before + during + [stand for stand in after if stand.start < profile.time]
    return [] if all(stand.level for stand in overlapping) else ["tilted"]


def _profiles_relabelled_by(stand: StandRecord, archive: Archive) -> list[ProfileRecord]:
    """A stand can reach the archive after the periods that it covers have been forwarded."""
    previous = archive.last_before(StandRecord, stand.time)
    if all(one.level and not one.moved for one in (*previous, stand)):
        return []
    since = previous[0].time if previous else stand.start
    profiles = archive.between(ProfileRecord, since, stand.time)
    return profiles + archive.first_from(ProfileRecord, stand.time)


def _wind(profile: ProfileRecord, station: str, archive: Archive) -> Iterator[str]:
    platform = platform_flags(profile, archive)
    for gate, (height_m, flags) in enumerate(zip(profile.height_m, profile.flags, strict=True)):
        fields: dict[str, object] = {name: row[gate] for name, row in profile.by_gate.items()}
        fields["flags"] = " ".join([*flags.split(), *platform])
        tags = {"station": station, "height_m": f"{height_m:g}"}
        yield from _line("wind", tags, fields, profile.start)


def _line(
    measurement: str, tags: Mapping[str, str], fields: Mapping[str, object], time: datetime
) -> Iterator[str]:
    """One line, or none if there is no value to write."""
    tag_set = "".join(
        f",{key}={tags[key].translate(_IN_NAMES)}" for key in sorted(tags) if tags[key]
    )
    field_set = ",".join(
        f"{key.translate(_IN_NAMES)}={text}"
        for key, value in fields.items()
        if (text := _field(value)) is not None
    )
    if field_set:
        yield f"{measurement}{tag_set} {field_set} {(time - EPOCH) // timedelta(microseconds=1)}000"


def _field(value: object) -> str | None:
    match value:
        case bool():
            return str(value).lower()
        case int() | float() if math.isfinite(value):
            return repr(float(value))
        case str():
            return f'"{value.translate(_IN_TEXT)}"'
    return None
