"""Converts records to InfluxDB line protocol. All numbers are floats, so types never clash."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from sodarcal.contract import records
from sodarcal.contract.records import ProfileRecord, Record
from sodarcal.storage.archive import Archive, profiles_affected_by, station_flags

Fields = Mapping[str, object]

EPOCH = datetime.fromtimestamp(0, UTC)
ADVISORY = frozenset(
    {"instrument_fault", "maker_warning", "off_level", "clock", "thermometer", "filled", "levelled"}
)
"""The names of `profiles.ADVISORY`, repeated so that the recorder need not load NumPy."""
_IN_NAMES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": "_", "\\": "_"})
_IN_TEXT = str.maketrans({'"': r"\"", "\\": "\\\\", "\n": " ", "\r": " "})


def lines(record: Record, station: str, archive: Archive) -> Iterator[str]:
    """The lines of a record, and of the wind whose flags it changes."""

    def point(name: str, time: datetime, values: Fields, **tags: str) -> Iterator[str]:
        return _line(name, {"station": station, **tags}, values, time)

    def fields(*names: str) -> dict[str, object]:
        return {name: getattr(record, name) for name in names}

    def span(kind: str, start: datetime, end: datetime, text: str) -> Iterator[str]:
        return point("span", start, {"end_ms": _ms(end), "text": text}, kind=kind)

    lead = timedelta(seconds=record.clock.lead_s)
    dated = {"time_ms": _ms(record.time - lead)}  # InfluxQL can do sums on a field, but not on time
    match record:
        case records.ProfileRecord():
            yield from point("sodar", record.start, record.by_period | fields("file") | dated)
            yield from _wind(record, station, archive)
        case records.StandRecord():
            for time in (record.start, record.time):
                yield from point("platform", time - lead, fields("angle_deg", "level"))
            if not record.level:
                text = f"tilted to {record.angle_deg:.1f}°"
                yield from span("tilt", record.start - lead, record.time - lead, text)
        case records.EchoRecord():
            values = {**fields("clean", "delay_s", "overruns"), "step": record.echo.name}
            yield from point("transponder", record.time - lead, values)
            text = f"the transponder played {record.echo.name}"
            yield from span("echo", record.start - lead, record.time - lead, text)
        case records.PeriodRecord():
            values = fields("clock_offset_s", "locked", "procedure") | dated
            values["clock_synced"] = record.clock.synced
            values["length_s"] = round((record.end - record.start).total_seconds())
            yield from point("period", record.start, values)
            if record.procedure:
                yield from span("procedure", record.start, record.end, record.procedure)
        case records.WeatherRecord():
            values = fields("rain_mm", "temperature_c", "humidity_percent")
            yield from point("weather", record.start, values)
        case records.NoiseRecord():
            yield from point("noise", record.start, fields("laeq_db", "band_db", "tone_hz"))
        case records.PulsesRecord():
            for pulse in record.pulses:
                level = {"level_db": pulse.level_db}
                tone = f"{pulse.frequency_hz:g}" if pulse.frequency_hz else ""
                yield from point(
                    "pulse", pulse.latest - lead, level, beam=pulse.beam, frequency_hz=tone
                )
        case records.EventRecord():
            tags = {"service": record.service, "level": record.level, "code": record.code}
            yield from point("event", record.time - lead, fields("text"), **tags)
        case records.ResultRecord():
            values = record.figures | _scanned_beams(record) | fields("certificate") | dated
            yield from point("result", record.time - lead, values, procedure=record.procedure)
    for profile in profiles_affected_by(record, archive):
        yield from _wind(profile, station, archive)


def _wind(profile: ProfileRecord, station: str, archive: Archive) -> Iterator[str]:
    own_flags = station_flags(profile, archive)
    for gate, (height_m, flags) in enumerate(zip(profile.height_m, profile.flags, strict=True)):
        fields: dict[str, object] = {name: row[gate] for name, row in profile.by_gate.items()}
        names = [*flags.split(), *own_flags]
        fields["flags"] = " ".join(names)
        fields["usable"] = float(fields.get("speed_ms") is not None and ADVISORY.issuperset(names))
        tags = {"station": station, "height_m": f"{height_m:g}"}
        yield from _line("wind", tags, fields, profile.start)


def _scanned_beams(result: records.ResultRecord) -> dict[str, object]:
    """A scan's figures for each beam, as `tilted_zenith_deg` and the like."""
    beams = result.figures.get("beams")
    return {
        f"{beam}_{name}": value
        for beam, figures in (beams.items() if isinstance(beams, dict) else ())
        if isinstance(figures, dict)
        for name, value in figures.items()
    }


def _ms(time: datetime) -> int:
    return (time - EPOCH) // timedelta(milliseconds=1)


def _line(measurement: str, tags: dict[str, str], fields: Fields, time: datetime) -> Iterator[str]:
    """One line, or none if there is no value to write."""
    tag_set = "".join(f",{key}={_name(tags[key])}" for key in sorted(tags) if tags[key])
    texts = {key: _field(value) for key, value in fields.items()}
    field_set = ",".join(f"{_name(key)}={text}" for key, text in texts.items() if text is not None)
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
