"""Parses the header of an ASC wind table. The maker publishes no format: see docs/files.md."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

from sodarcal.formats.times import full_year, to_utc

STAMP = r"(\d\d?)/(\d\d?)/(\d{4}|\d\d)[ \t]+(\d\d?):(\d\d):(\d\d)"
PERIOD = re.compile(rf"{STAMP}[ \t]+TO[ \t]+{STAMP}")
MAX_PERIOD = timedelta(days=1)
MAX_SETTINGS = 100
"""A real line has 41 settings. Each becomes a column, so a damaged line needs a limit."""

NUMBER = r"(-?\d{1,9}(?:\.\d+)?)"
GEOMETRY = re.compile(
    rf"(\d)\s*COMPONENT\s*(\d{{1,4}})\s*HTS\s+ZENITH\s*{NUMBER}\s*-\s*{NUMBER}\s+ARA\s*{NUMBER}\s"
)
VERSION = re.compile(rf"\s*VR{NUMBER}\S*\s+{NUMBER}[A-Z]?\s")
LABELS = {
    "SEPANG": "beam_separation_deg",
    "MXHT": "mixing_height_m",
    "UNOISE": "noise_u_mv",
    "VNOISE": "noise_v_mv",
    "WNOISE": "noise_w_mv",
    "BATTV": "battery_v",
    "TEMPC": "temperature_c",
}
LABELLED = re.compile(rf"({'|'.join(LABELS)}):?[ \t]*{NUMBER}(?!\S)")
STATUS = re.compile(r"(ANTENNA|AC)[ \t]+STATUS:[ \t]*(OK|FAULT)")


@dataclass(frozen=True)
class AscHeader:
    """The station, period and settings above one wind table."""

    station: str
    start: datetime
    end: datetime
    heights: int  # the number of rows that the header announces
    values: dict[str, float]  # labelled values, for `Profiles.by_period`
    settings: tuple[tuple[str, float], ...]  # values without a label in the file, named by position


def parse_header(text: str, zone: tzinfo | None) -> AscHeader:
    """Parse the lines before the column names, or raise `ValueError`."""
    period = PERIOD.search(text)
    if period is None:
        raise ValueError("the times of the period cannot be read")
    if text.count("TO", period.end()):  # a header broke off, and the next is on the same line
        *_, period = PERIOD.finditer(text)
    # For speed, start just before COMPONENT: the pattern would be tried at every earlier digit.
    geometry = GEOMETRY.search(text, max(period.end(), text.find("COMPONENT") - 8))
    if geometry is None:
        raise ValueError("the header's 'COMPONENT … HTS ZENITH … ARA' is missing or damaged")
    start, end = _stamp(period.groups()[:6], zone), _stamp(period.groups()[6:], zone)
    if not start < end <= start + MAX_PERIOD:
        raise ValueError(f"the period {period[0]} must end after its start and within a day")
    components, heights, zenith_u, zenith_v, azimuth = map(float, geometry.groups())
    values = {"zenith_u_deg": zenith_u, "zenith_v_deg": zenith_v, "azimuth_deg": azimuth}
    for label, value in LABELLED.findall(text, geometry.start()):
        values[LABELS[label]] = float(value)
    for part, state in STATUS.findall(text, geometry.start()):
        values[f"{part.lower()}_fault"] = float(state == "FAULT")
    values["components"] = components
    settings = _settings(text[period.end() : geometry.start()])
    return AscHeader(text[: period.start()].strip(), start, end, int(heights), values, settings)


@lru_cache(maxsize=4)  # a period's end is the next one's start
def _stamp(fields: tuple[str, ...], zone: tzinfo | None) -> datetime:
    month, day, year, hour, minute, second = map(int, fields)
    try:
        local = datetime(full_year(year), month, day, hour, minute, second)  # noqa: DTZ001
    except ValueError:
        fault = "is not a month/day/year and a time of day"
    else:
        try:
            return to_utc(local, zone)
        except ValueError as error:
            fault = str(error)
    raise ValueError(f"{'/'.join(fields[:3])} {':'.join(fields[3:])} {fault}")


@lru_cache(maxsize=64)
def _settings(text: str) -> tuple[tuple[str, float], ...]:
    """Parse the text between the period and the geometry. Cached, as it seldom changes."""
    settings = {}
    if version := VERSION.match(text):
        settings = {"frequency_hz": float(version[2]), "software_version": float(version[1])}
        text = text[version.end() :]
    rest_of_line, _, next_lines = text.partition("\n")
    for name, words in (("asc_parameter", rest_of_line), ("asc_setting", next_lines)):
        for position, word in enumerate(words.split()[:MAX_SETTINGS], 1):
            if re.fullmatch(NUMBER, word):
                settings[f"{name}_{position}"] = float(word)
    return tuple(settings.items())
