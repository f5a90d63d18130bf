"""Parses TOML within a limit on nesting, as `tomllib` needs gigabytes for a long dotted key."""

import json
import re
import tomllib
from itertools import accumulate
from pathlib import Path

from sodarcal.errors import InputError

MAX_DEPTH = 8
STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|.)*?(?:"{3,5}|\Z)|"(?:\\.|[^"\n])*+"?|#[^\n]*'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?""",
    re.DOTALL,
)
LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")


def toml_to_json(text: str, source: Path) -> str:
    """The same keys and values as JSON, in which strict models accept a string for a path."""
    bare = STRING_OR_COMMENT.sub("s", text)
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", bare))
    if LONG_KEY.search(bare) or max(depths, default=0) > MAX_DEPTH:
        raise InputError(
            f"{source} is nested too deeply: the limit is {MAX_DEPTH} dotted parts or brackets"
        )
    try:
        return json.dumps(tomllib.loads(text), default=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None
