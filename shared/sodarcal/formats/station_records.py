"""Reads a station's `profiles.jsonl`: its profile records as JSON, one to a line."""

import json
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple, get_args

import numpy as np

from sodarcal.formats.reader import Parsed, ParseOptions, RecordError
from sodarcal.formats.records import Chunk, Lines, ParsedRecord, limited, split_records
from sodarcal.profiles import Beams, Flag, Profiles, to_times

NAME = "a station's profiles.jsonl"


class _Line(NamedTuple):
    period: Profiles
    stray: Lines = ()


def recognises(head: str) -> bool:
    """Whether a line near the start is a profile record."""
    return '"by_gate"' in head and bool(
        re.search(r'^\{(?=.*"earliest").*"by_gate"', head, re.MULTILINE)
    )


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read the records. Their times carry a zone, and they state both ends of each period."""
    starts = limited(re.finditer(r"^.*\S", text, re.MULTILINE), options.source)
    lines, problems, resume_at = split_records(text, starts, _read_line, options)
    return Parsed([line.period for line in lines], problems, (), resume_at)


def period_of(record: Mapping[str, Any]) -> Profiles:
    """The period that the fields of one profile record describe."""
    shape = 1, len(record["height_m"])
    return Profiles(
        start=to_times([record["start"]]),
        end=to_times([record["end"]]),
        height_m=np.array(record["height_m"], float),
        by_gate={k: np.array(row, float).reshape(shape) for k, row in record["by_gate"].items()},
        by_period={k: np.array(one, float).reshape(1) for k, one in record["by_period"].items()},
        flags=np.array([*map(Flag.from_text, record["flags"])], np.uint32).reshape(shape),
        instrument=str(record["instrument"]),
        beams=record["beams"] if record.get("beams") in get_args(Beams) else None,
    )


def _read_line(chunk: Chunk) -> _Line:
    try:
        record = json.loads(chunk.text)
        start, end = (datetime.fromisoformat(record[key]) for key in ("start", "end"))
        length_s = (end - start).total_seconds()
        period = period_of(record | {"start": start, "end": end})
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise RecordError("this is not a whole profile record") from None
    if not start.tzinfo:
        raise RecordError("its times name no zone")
    if period.height_m.size:  # a period without any value has no heights
        ParsedRecord(start, length_s, period.height_m, period.by_gate)  # checks the limits
    return _Line(period)
