"""Values as JSON can hold them, and text as a terminal can show it."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any


def plain(value: Any) -> Any:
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
            return {key: plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
    return value


def printable(text: str) -> str:
    """Text from a file must not be able to steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
