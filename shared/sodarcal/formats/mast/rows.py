"""The rows of a logger's table as times and numbers. A damaged row costs that row."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.cells import COMMENT, number_in, split
from sodarcal.formats.mast.layout import TableLayout, stamp_text
from sodarcal.profiles import Floats

MAX_CELLS = 50_000_000
"""400 MB as numbers: a year of minutes in 95 columns."""
MISSING_CODE = re.compile(r"(-999+|9999+)(\.(9*|0*))?|-99\.9+0*|-?[67]999(\.0*)?")
"""Rows of nines, and the ±6999 and ±7999 of Campbell's loggers."""
HUGE = 1e30
CODES_OR_PRESSURES = (999.0, 999.9, 999.99)
"""Missing, unless the column has other values near them."""
WORD = math.inf
"""Stands for a cell that is neither a number nor missing."""
RARE_SHARE, RARE_COUNT = 0.05, 3
"""Words as rare as this in a column of numbers are damage. More are the logger's own remarks."""


@dataclass(frozen=True)
class Rows:
    lines: Sequence[int]
    stamps: Sequence[str]
    end_stamps: Sequence[str]
    columns: dict[int, Floats]
    """The columns of numbers, by their position."""
    damage: dict[int, str]
    """What is wrong with a line, by its number."""
    notes: Sequence[str]


def read_rows(lines: Sequence[str], layout: TableLayout, source: str) -> Rows:
    width, separator = len(layout.names), layout.separator
    if len(layout.rows) * width > MAX_CELLS:
        raise InputError(
            f"{source}: {len(layout.rows):,} rows of {width:,} columns are too many; "
            f"the limit is {MAX_CELLS:,} cells"
        )
    header = {line.strip() for line in lines[: layout.rows.start]}  # joined files repeat it
    numbers, stamps, end_stamps, widths, flat = [], [], [], [], array("d")
    damage = {}
    for index in layout.rows:
        line = lines[index].strip()
        cells = split(lines[index], separator)
        if line in header or not line.strip(f'{separator}" ') or COMMENT.match(cells[0].strip()):
            continue
        if "".join(cells[width:]).strip():
            damage[index + 1] = f"{len(cells)} cells, where the header names {width}"
            continue
        numbers.append(index + 1)
        widths.append(len(cells))
        stamps.append(stamp_text(cells, layout.time))
        if layout.end_time:
            end_stamps.append(stamp_text(cells, layout.end_time))
        flat.extend(map(_number, cells[:width] + [""] * (width - len(cells))))

    columns, notes, needed = {}, [], 0
    for at, values in enumerate(np.frombuffer(flat).reshape(-1, width).T):
        name, words, count = layout.names[at], values == WORD, np.isfinite(values).sum()
        if not name or at in (*layout.time, *layout.end_time) or words.sum() > count:
            continue
        rare = words.sum() <= max(RARE_COUNT, RARE_SHARE * len(values))
        for row in np.flatnonzero(words)[: None if rare else 1]:
            cell = split(lines[numbers[row] - 1], separator)[at].strip()[:40]
            if rare:
                damage[numbers[row]] = f"{name} {cell!r} is not a number"
            else:
                notes.append(
                    f"{source}: {words.sum():,} cells of {name} are not numbers and were read as "
                    f"missing, such as {cell!r} in line {numbers[row]}."
                )
        coded = np.isin(values, CODES_OR_PRESSURES)
        values[words | (coded & ~np.any(~coded & (np.abs(values - 1000) < 100)))] = np.nan
        columns[at], needed = values, at + 1 if count else needed
    for row in np.flatnonzero(np.array(widths) < needed):
        damage[numbers[row]] = f"the row ends after {widths[row]} of {width} cells"
    return Rows(numbers, stamps, end_stamps, columns, damage, notes)


@lru_cache(maxsize=2**16)
def _number(cell: str) -> float:
    if (value := number_in(cell)) is None:
        return WORD
    return math.nan if MISSING_CODE.fullmatch(str(value)) or abs(value) > HUGE else value
