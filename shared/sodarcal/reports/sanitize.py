"""Converts values to JSON's types, and removes control characters from text for a terminal."""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any

SIGNS = "°±−–—×·…≥≤√→‘’“”σθΔαλµ"
SPELT = " deg|+/-|-|-|-|x|*|...|>=|<=|sqrt|->|'|'|\"|\"|sigma|theta|delta|alpha|lambda|u"
IN_ASCII = str.maketrans(dict(zip(SIGNS, SPELT.split("|"), strict=True)))


def json_safe(value: Any) -> Any:
    """`value` in JSON's types: null for NaN and infinity, ISO 8601 in UTC for a time."""
    if hasattr(value, "tolist"):  # numpy, without the cost of importing it
        value = value.tolist()
    match value:
        case float() if not math.isfinite(value):
            return None
        case datetime():
            utc = value.astimezone(UTC) if value.tzinfo else value
            return f"{utc.replace(tzinfo=None).isoformat()}Z"
        case PurePath():
            return str(value)
        case Mapping():
            return {key: json_safe(item) for key, item in value.items()}
        case list() | tuple():
            return [json_safe(item) for item in value]
    return value


def printable(text: str) -> str:
    """Replace control characters, so that text from a file cannot send terminal commands."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which writes σ as "sigma", ² as "2" and é as "e"."""
    assert isinstance(error, UnicodeEncodeError)
    text = unicodedata.normalize("NFKD", error.object[error.start : error.end].translate(IN_ASCII))
    letters = "".join(char for char in text if not unicodedata.combining(char))
    return letters.encode("ascii", "replace").decode(), error.end
