"""ASC (formerly AeroVironment) wind tables.

A record is a header, a line of column names, and a row for each height, highest first:

    SITE 03/14/2026 09:00:00 TO 03/14/2026 09:10:00 VR1.48a 4500R 200 90 50 10 0 0
    600 10 29 5 0 0 ...
    3 COMPONENT 19HTS ZENITH 18-18 ARA 288 SEPANG 090 ... ANTENNA STATUS:OK TEMPC: 9.4
      HT    SPD  DIR      W    SDW ...
     200   6.67  177  -0.30   0.36 ...

`records` cuts the text into records, `header` reads their headers, and `rows` their numbers.
"""

import re
from dataclasses import replace

from sodarcal.formats.asc.header import PERIOD
from sodarcal.formats.asc.records import split
from sodarcal.formats.asc.rows import tabulate
from sodarcal.formats.reader import ParseOptions, Problem, ReadResult, join
from sodarcal.formats.times import assumed_utc

NAME = "ASC/AeroVironment wind tables"

NAMES_LINE = re.compile(r"^[^\w\n]*HT\W.*", re.MULTILINE)
NAMES_WITHIN = 65_536


def recognises(head: str) -> bool:
    return PERIOD.search(_as_written(head)) is not None


def parse(
    text: str, source: str, *, options: ParseOptions, start: int, growing: bool
) -> ReadResult:
    zone = options.zone
    records, damage, resume_at = split(
        _as_written(text), zone, start, growing, lambda s: options.progress(s / 2)
    )
    parts, bad_rows = tabulate(records, lambda share: options.progress((1 + share) / 2))
    whole = join(parts, source)
    notes = [assumed_utc("ASC wind tables")] if parts and zone is None else []
    if odd := next((record for record in records if record.miscounted), None):
        notes.append(
            f"{source}, line {odd.line}: the header counts {odd.header.heights} heights and the "
            f"table has {odd.row_count}; the table was believed."
        )
    return replace(
        whole,
        problems=[Problem(source, line, what) for line, what in sorted(damage + bad_rows)],
        notes=[*notes, *whole.notes],
        resume_at=resume_at,
    )


def _as_written(text: str) -> str:
    """Without the quotes, separators and decimal commas of a spreadsheet. No offset changes."""
    names = NAMES_LINE.search(text, 0, NAMES_WITHIN)
    if not names or not (marks := set(names[0]) & set("\"',;|\t")):
        return text
    spaces = dict.fromkeys(marks - {"\t"} | {'"'}, " ")
    return text.translate(str.maketrans({",": "."} | spaces))
