"""Blocks of numbers, converted in bulk."""

from itertools import pairwise

import numpy as np

from sodarcal.profiles import Floats

SPACE, NEWLINE, MINUS, POINT, ZERO = b" \n-.0"
MAX_DIGITS = 9
"""What a 32-bit integer holds."""


def parse_rows(text: str) -> Floats:
    """Lines of numbers between white space, shaped (rows, columns); or raise ValueError."""
    aligned = _aligned_rows(text)
    return np.loadtxt(text.split("\n"), comments=None, ndmin=2) if aligned is None else aligned


def _aligned_rows(text: str) -> Floats | None:
    """The same values several times faster, if every line is laid out exactly like the first.

    Instruments align their numbers, so a character position has the same place value in every
    line, and can be converted for all lines at once.
    """
    width = text.find("\n") + 1
    if width < 2 or len(text) % width or not text.isascii():
        return None
    flat = np.frombuffer(text.encode("ascii"), np.uint8)
    digit, minus, point = flat - ZERO < 10, flat == MINUS, flat == POINT
    newline = flat == NEWLINE
    blank = (flat == SPACE) | newline
    last = np.append(~blank[:-1] & blank[1:], False)
    if (
        not np.all(digit | minus | point | blank)
        or np.any(last & ~digit)
        or np.any(minus[1:] & ~blank[:-1])
        or any(np.any(marks[width:] != marks[:-width]) for marks in (last, point, newline))
    ):
        return None

    digits = ((flat - ZERO) * digit).reshape(-1, width).T.copy()
    minuses = minus.reshape(-1, width).T.copy()
    ends = np.flatnonzero(last[:width]) + 1
    columns = []
    for first, stop in pairwise([0, *ends]):
        points = first + np.flatnonzero(point[first:stop])
        if stop - first > MAX_DIGITS or len(points) > 1:
            return None
        whole = np.zeros(digits.shape[1], np.int32)
        for position in range(first, stop):
            if not point[position]:
                whole = 10 * whole + digits[position]
        decimals = stop - 1 - points[0] if len(points) else 0
        columns.append(np.where(minuses[first:stop].any(axis=0), -whole, whole) / 10.0**decimals)
    return np.transpose(columns) if columns else None
