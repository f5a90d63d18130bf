"""Time series from a mast's logger or a sound level meter: named columns by period."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np

from sodarcal.errors import InputError
from sodarcal.profiles import Floats, Times

MAX_NAMES_LISTED = 40


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of numbers under the file's own names. NaN is missing."""

    start: Times  # UTC as datetime64[ms], ascending
    end: Times
    columns: Mapping[str, Floats]
    units: Mapping[str, str] = field(default_factory=dict)  # as spelt in the file, where stated
    source: str = "the series"  # its name in messages
    title_units: Sequence[str] = ()  # stated above the table, for no column in particular

    def __len__(self) -> int:
        return len(self.start)

    def column(self, name: str) -> Floats:
        return self.columns[self.find(name)]

    def find(self, name: str) -> str:
        """The file's name for a column, given in any letter case, with or without its unit."""
        spellings: list[Callable[[str], str]] = [str, str.casefold, _words, _words_without_unit]
        for spell in spellings:
            found = [known for known in self.columns if spell(known) == spell(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{self.source}: {name!r} could be {' or '.join(found)}")
        by_words = {_words(known): known for known in self.columns}
        near = [by_words[words] for words in get_close_matches(_words(name), by_words)]
        names = list(self.columns)
        more = len(names) - MAX_NAMES_LISTED
        raise InputError(
            f"{self.source} has no column of numbers named {name!r}. "
            + (f"Did you mean {' or '.join(near)}? " if near and len(near) < len(names) else "")
            + f"It has {', '.join(names[:MAX_NAMES_LISTED])}"
            + (f" and {more:,} more" if more > 0 else "")
        )


def within(values: Floats, low: float, high: float) -> Floats:
    """The values, with NaN for those outside the range that the sensor can read."""
    return np.where((values >= low) & (values <= high), values, np.nan)


def _words(name: str) -> str:
    return "".join(re.findall(r"[^\W_]+|(?<=\d)\.(?=\d)", name.casefold()))


def _words_without_unit(name: str) -> str:
    return _words(re.sub(r"(\[[^\[\]]*\]|\([^()]*\)|_m/s)\s*$", "", name))
