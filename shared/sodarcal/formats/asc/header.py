"""Parses the header of an ASC wind table. The maker publishes no format: see docs/files.md."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from sodarcal.formats.records import MAX_PERIOD_S
from sodarcal.formats.times import full_year, to_utc

STAMP = r"(\d\d?/\d\d?/(?:\d{4}|\d\d)[ \t]+\d\d?:\d\d:\d\d)"
PERIOD = re.compile(rf"{STAMP}[ \t]+TO[ \t]+{STAMP}")
DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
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


class AscHeader(NamedTuple):
    """The station, period and settings above one wind table."""

    station: str
    start: float  # Unix seconds
    end: float
    heights: int  # the number of rows that the header announces
    names: tuple[str, ...]  # of the labelled values, for `Profiles.by_period`
    values: list[float]
    settings: tuple[tuple[str, float], ...]  # values without a label in the file, named by position


class _Layout(NamedTuple):
    """Where a header has its parts."""

    station: slice
    start: slice
    end: slice
    settings: slice
    heights: slice
    names: tuple[str, ...]
    numbers: Callable[[str], tuple[str, ...]]
    faults: list[float]


def parse_header(text: str, zone: tzinfo | None) -> AscHeader:
    """Parse the lines before the column names, or raise `ValueError`."""
    at = _layout(text.encode("ascii", "replace").translate(DIGITS_AS_ZEROS))
    start, end = _stamp(text[at.start], zone), _stamp(text[at.end], zone)
    if not start < end <= start + MAX_PERIOD_S:
        period = text[at.start.start : at.end.stop]
        raise ValueError(f"the period {period} must end after its start and within a day")
    *numbers, components = map(float, at.numbers(text))
    values = [*numbers, *at.faults, components]
    station, settings = text[at.station].strip(), _settings(text[at.settings])
    return AscHeader(station, start, end, int(text[at.heights]), at.names, values, settings)


@lru_cache(maxsize=256)
def _layout(shape: bytes) -> _Layout:
    """Search a header whose digits are all 0. Most differ only in digits, so few are searched."""
    text = shape.decode()
    # There are two periods if a header broke off, and the next is on the same line.
    *_, period = None, *PERIOD.finditer(text)
    if period is None:
        raise ValueError("the times of the period cannot be read")
    geometry = GEOMETRY.search(text, period.end())
    if geometry is None:
        raise ValueError("the header's 'COMPONENT … HTS ZENITH … ARA' is missing or damaged")
    components, heights, *angles = (slice(*geometry.span(group)) for group in range(1, 6))
    numbers = dict(zip(("zenith_u_deg", "zenith_v_deg", "azimuth_deg"), angles, strict=True))
    for found in LABELLED.finditer(text, geometry.start()):
        numbers[LABELS[found[1]]] = slice(*found.span(2))
    states = STATUS.findall(text, geometry.start())
    faults = {f"{part.lower()}_fault": float(state == "FAULT") for part, state in states}
    return _Layout(
        slice(period.start()),
        slice(*period.span(1)),
        slice(*period.span(2)),
        slice(period.end(), geometry.start()),
        heights,
        (*numbers, *faults, "components"),
        itemgetter(*numbers.values(), components),
        [*faults.values()],
    )


@lru_cache(maxsize=4)  # a period's end is the next one's start
def _stamp(text: str, zone: tzinfo | None) -> float:
    """The time as Unix seconds."""
    fields = text.replace("/", " ").replace(":", " ").split()
    month, day, year, hour, minute, second = map(int, fields)
    label = None if zone else UTC  # which spares `to_utc` a slow step
    try:
        local = datetime(full_year(year), month, day, hour, minute, second, 0, label)
    except ValueError:
        raise ValueError(f"{text} is not a month/day/year and a time of day") from None
    try:
        return to_utc(local, zone).timestamp()
    except ValueError as error:
        raise ValueError(f"{text} {error}") from None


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
