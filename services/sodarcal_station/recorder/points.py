"""Records as InfluxDB line protocol. Every number is written as a float, so types never clash."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from sodarcal.contract import records
from sodarcal.contract.records import ProfileRecord, Record
from sodarcal.runtime.archive import Archive
from sodarcal.runtime.labels import relabelled_by, station_flags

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

    lead = timedelta(seconds=record.clock.lead_s)
    match record:
        case records.ProfileRecord():
            yield from point("sodar", record.start, {**record.by_period, "file": record.file})
            yield from _wind(record, station, archive)
        case records.StandRecord():
            for time in (record.start, record.time):
                yield from point("platform", time - lead, fields("angle_deg", "level"))
        case records.EchoRecord():
            values = {**fields("clean", "delay_s", "overruns"), "step": record.echo.name}
            yield from point("transponder", record.time - lead, values)
        case records.PeriodRecord():
            yield from point(
                "period",
                record.start,
                fields("clock_offset_s", "locked", "procedure")
                | {"clock_synced": record.clock.synced},
            )
        case records.WeatherRecord():
            values = fields("rain_mm", "temperature_c", "humidity_percent")
            yield from point("weather", record.start, values)
        case records.NoiseRecord():
            yield from point("noise", record.start, fields("laeq_db", "band_db", "tone_hz"))
        case records.PulsesRecord():
            for pulse in record.pulses:
                level = {"level_db": pulse.level_db}
                yield from point("pulse", pulse.latest - lead, level, beam=pulse.beam)
        case records.EventRecord():
            tags = {"service": record.service, "level": record.level, "code": record.code}
            yield from point("event", record.time - lead, fields("text"), **tags)
        case records.ResultRecord():
            values = {**record.figures, "certificate": record.certificate}
            yield from point("result", record.time - lead, values, procedure=record.procedure)
    for profile in relabelled_by(record, archive):
        yield from _wind(profile, station, archive)


def _wind(profile: ProfileRecord, station: str, archive: Archive) -> Iterator[str]:
    labels = station_flags(profile, archive)
    for gate, (height_m, flags) in enumerate(zip(profile.height_m, profile.flags, strict=True)):
        fields: dict[str, object] = {name: row[gate] for name, row in profile.by_gate.items()}
        fields["flags"] = " ".join([*flags.split(), *labels])
        tags = {"station": station, "height_m": f"{height_m:g}"}
        yield from _line("wind", tags, fields, profile.start)


def _line(
    measurement: str, tags: Mapping[str, str], fields: Mapping[str, object], time: datetime
) -> Iterator[str]:
    """One line, or none if there is no value to write."""
    tag_set = "".join(f",{key}={_name(tags[key])}" for key in sorted(tags) if tags[key])
    field_set = ",".join(
        f"{_name(key)}={text}"
        for key, value in fields.items()
        if (text := _field(value)) is not None
    )
    if field_set:
        yield f"{measurement}{tag_set} {field_set} {(time - EPOCH) // timedelta(microseconds=1)}000"


@lru_cache(maxsize=1024)  # a backlog repeats the same few names millions of times
def _name(text: str) -> str:
    return text.translate(_IN_NAMES)


def _field(value: object) -> str | None:
    match value:
        case bool():
            return str(value).lower()
        case int() | float() if math.isfinite(value):
            return repr(float(value))
        case str():
            return f'"{value.translate(_IN_TEXT)}"'
    return None
