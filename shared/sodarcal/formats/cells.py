"""A table's cells and numbers, as people, loggers and spreadsheets write them."""

import csv
import math
import re
from contextlib import suppress
from functools import lru_cache

SEPARATORS = ",;\t| "
COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$|#+$)")
"""But not a spreadsheet's error, such as #N/A or ####: that row holds data."""
NUMBER = re.compile(r"[+-]?(\d{1,15}([.,]\d*)?|[.,]\d+)(e(\+?\d\d?|-\d+))?", re.IGNORECASE)
MISSING = re.compile(r"[-.*?/ ]*|[+-]?(nan|inf)|n/?a|null|none|missing|#.*", re.IGNORECASE)
TAIL = 65_536
"""Characters that hold a table's last two rows."""
PLAIN_SIGNS = str.maketrans("–－＋,，．", "--+...")


def split(line: str, separator: str) -> list[str]:
    """One line's cells, with any space around them. A stray quote spoils that line alone."""
    if '"' in line or separator == " ":
        with suppress(csv.Error):
            line = line.strip() if separator == " " else line
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return line.split(separator)


def cells_of(line: str, separator: str) -> list[str]:
    return [cell.strip().strip("'") for cell in split(line, separator)]


@lru_cache(maxsize=2**16)
def number_in(cell: str) -> float | None:
    """NaN for a cell that says it has no value, and None for any other word.

    A point or a comma is the decimal mark; neither ever separates thousands.
    """
    text = cell.strip().strip("'").rstrip("°º ").translate(PLAIN_SIGNS)
    if NUMBER.fullmatch(text):
        return float(text)
    return math.nan if MISSING.fullmatch(text) else None


def cut_notes(text: str, separator: str, source: str) -> list[str]:
    """Spreadsheets too leave off the last line break, so only a short last number is suspect."""
    *_, above, last = [[], *(cells_of(line, separator) for line in text[-TAIL:].split("\n")[-2:])]
    if above and last and NUMBER.fullmatch(last[-1]) and len(last[-1]) < len(above[-1]):
        return [f"{source} ends without a line break, perhaps within its last value."]
    return []
