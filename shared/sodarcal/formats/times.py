"""Parses time zones, and times as people and spreadsheets write them.

An unreadable or ambiguous time raises `ValueError`, whose message is meant to follow the value.
"""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

from sodarcal.errors import InputError

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
YEARS = range(1970, 2200)
TWO_DIGIT_PIVOT = 70
"""A two-digit year below this is in the 2000s, as in POSIX."""
SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 (spreadsheets have no zones)
HOW_TO_WRITE = "write it as 2026-03-14 09:20:00"

OFFSET = r"(?:utc|gmt)?\s*(?P<sign>[+-])(?P<hours>1[0-4]|0?\d)(?::?(?P<minutes>[0-5]\d))?"
ZONE_LETTERS = {"cet": "+1", "mez": "+1", "cest": "+2", "mesz": "+2", "eet": "+2", "eest": "+3"}
ZONE_LETTERS |= {"est": "-5", "edt": "-4", "mst": "-7", "mdt": "-6", "pst": "-8", "pdt": "-7"}
"""CST, IST and BST each mean several zones."""
TIME_OF_DAY = re.compile(
    r"(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|{OFFSET})?"
)
DATE_AND_TIME = re.compile(rf"(?P<date>.+?)(?:t|,? (?:at )?|_){TIME_OF_DAY.pattern}")
YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|(?<!-)\d\d)\b")


def time_zone(name: str | None) -> tzinfo | None:
    """A zone by its IANA name (`Europe/London`) or as a fixed offset (`+01:00`, `UTC-8`)."""
    if name is None:
        return None
    wanted = name.strip().lower()
    if wanted in ("utc", "gmt", "z"):
        return UTC
    if offset := re.fullmatch(OFFSET, wanted):
        ahead = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return timezone(ahead if offset["sign"] == "+" else -ahead)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == wanted:
                return ZoneInfo(known)
    raise InputError(
        f"unknown time zone {name!r}: give a name such as Europe/London or an offset such as +01:00"
    )


def stated_zone(text: str) -> tzinfo | None:
    """The zone in `Time Zone: UTC-5:00`, `Time Zone: -5`, `Time Zone: CET` or `Time (UTC+1)`."""
    text, label = text.lower(), r"(?:time ?zone|time offset)(?: +\(h\w*\))?[\s:=,;\"(]*"
    text = re.sub(rf"({label})(?=\d)", r"\1+", re.sub(r"(?<=\d)\.0+\b", "", text))
    if found := re.search(rf"(?:{label}|(?=utc|gmt))({OFFSET})(?![.,:]?\d)", text):
        return time_zone(found[1])
    if found := re.search(rf"{label}([a-z]+(/[\w/+-]+)?)", text):
        with suppress(InputError):
            return time_zone(found[1] if found[2] else ZONE_LETTERS.get(found[1], "?"))
    return UTC if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", text) else None


def assumed_utc(files: str, option: str = "--timezone") -> str:
    """The note for times that name no zone when the user named none either."""
    return f"The times in {files} name no zone and were read as UTC; {option} names another."


def to_utc(moment: datetime, zone: tzinfo | None) -> datetime:
    """`moment` in UTC. If it names no zone it is in `zone`, or else in UTC."""
    if moment.year not in YEARS:
        raise ValueError(f"is not between the years {YEARS[0]} and {YEARS[-1]}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone or UTC)
        if isinstance(zone, ZoneInfo):
            before, after = moment.utcoffset(), moment.replace(fold=1).utcoffset()
            if before is not None and after is not None and before != after:
                fault = "came twice" if before > after else "never came"
                raise ValueError(
                    f"{fault} in {zone}, as the clocks changed; give --timezone as the offset "
                    f"that the clock kept, such as {moment.isoformat()[-6:]}"
                )
    return moment.astimezone(UTC)


def utc_time(fields: Iterable[int], zone: tzinfo | None) -> datetime:
    """Convert year, month, day, hour, minute and second in `zone` to UTC. Errors name the time."""
    year, month, day, hour, minute, second = fields
    written = f"{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}"
    try:
        local = datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
    except (ValueError, OverflowError):
        raise ValueError(f"there is no such time as {written}") from None
    try:
        return to_utc(local, zone)
    except ValueError as error:
        raise ValueError(f"{written} {error}") from None


def iso(moment: datetime) -> str:
    """Format a time as ISO 8601 in UTC, ending in Z."""
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def full_year(year: int) -> int:
    """Expand a two-digit year to four digits."""
    if year >= 100:
        return year
    return year + (2000 if year < TWO_DIGIT_PIVOT else 1900)


def day_comes_first(values: Iterable[str]) -> bool | None:
    """Whether dates like 03/04/2026 have the day first, if a number over 12 shows it, or None."""
    dates = [found for value in values if (found := YEAR_LAST.match(value))]
    day_first = any(int(found[1]) > len(MONTHS) for found in dates)
    month_first = any(int(found[3]) > len(MONTHS) for found in dates)
    return day_first if day_first != month_first else None


def day_first_by_midnights(stamps: Iterable[str]) -> bool | None:
    """As `day_comes_first`, judged by which order keeps the rows continuous across midnight."""
    dated = [found for stamp in stamps if (found := YEAR_LAST.match(stamp))]
    midnights = [(a.string, b.string) for a, b in pairwise(dated) if a[0] != b[0]]
    runs_on = Counter[bool]()
    for day_first in (True, False):
        for before, after in midnights:
            with suppress(ValueError, TypeError):
                step = parse_time(after, day_first) - parse_time(before, day_first)
                runs_on[day_first] += abs(step) < timedelta(days=2)
    return runs_on[True] > runs_on[False] if runs_on[True] != runs_on[False] else None


def parse_time(value: str, day_first: bool | None = None) -> datetime:
    """Parse a date with a time of day. The result is naive unless the value names its zone."""
    if value[4:5] == "-" and value[13:14] == ":" and value[-1] != "M":
        with suppress(ValueError):
            return datetime.fromisoformat(value)  # many times faster
    value = " ".join(value.lower().split())
    if re.fullmatch(r"\d{5}([.,]\d+)?", value):  # a spreadsheet's count of days
        return SPREADSHEET_EPOCH + timedelta(seconds=round(float(value.replace(",", ".")) * 86400))
    if re.fullmatch(r"[12]\d{9}([.,]\d+)?", value):  # Unix time, from 2001 on
        return datetime.fromtimestamp(float(value.replace(",", ".")), UTC)
    value = re.sub(r"^(\d{8})[t ]?(\d\d)(\d\d)(\d\d)", r"\1t\2:\3:\4", value)
    found = DATE_AND_TIME.fullmatch(value)
    if not found:
        raise ValueError(f"is not a date with a time of day; {HOW_TO_WRITE}")
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute >= 60 or second >= 60 or since_midnight > timedelta(days=1):  # 24:00 ends a day
        raise ValueError("has no such time of day")
    year, month, day = _date_parts(found["date"], day_first)
    try:
        midnight = datetime.combine(date(year, month, day), time(), time_zone(found["zone"]))
        return midnight + since_midnight
    except (ValueError, OverflowError):
        raise ValueError(f"has no such date; {HOW_TO_WRITE}") from None


def _date_parts(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if found := YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in found.groups() if part)
        return year, month, day
    if found := YEAR_LAST.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), full_year(int(found[4]))
        if day_first is None and found[2] != "." and first != second:  # with dots it is day first
            raise ValueError(f"may have its day or its month first; {HOW_TO_WRITE}")
        return (year, first, second) if day_first is False else (year, second, first)
    months = [word[:3] for word in re.findall("[a-z]+", text) if word[:3] in MONTHS]
    numbers = [int(number) for number in re.findall(r"\d{1,4}", text)]
    if len(months) != 1 or len(numbers) != 2:
        raise ValueError(f"has no date that can be read; {HOW_TO_WRITE}")
    day, year = sorted(numbers) if numbers[0] in YEARS else numbers
    return full_year(year), MONTHS.index(months[0]) + 1, day
