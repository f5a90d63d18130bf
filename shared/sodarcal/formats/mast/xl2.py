"""The logs and reports of NTi Audio's XL2 sound level meter: sections under `#` headings."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sodarcal.formats.cells import NUMBER
from sodarcal.formats.mast.layout import TableLayout, find_table
from sodarcal.formats.times import stated_zone

HEADING = re.compile(r'\s*"?#')
LOG_INTERVAL = re.compile(r"log-interval\W+(\d+):(\d\d):(\d\d(?:\.\d+)?)", re.IGNORECASE)
QUANTITY = re.compile(r"results +(L\w+)", re.IGNORECASE)
NOT_LEVELS = ("band [hz]", "pause")


def recognises(head: str) -> bool:
    return bool(re.search(r"(?im)^\W*XL2 .*(logging|reporting)|device info\W+XL2", head))


def layout(lines: Sequence[str], source: str) -> TableLayout:
    """The first table. A spectrum's columns are named for its quantity: `LZeq_dt_4000Hz`."""
    table = find_table(lines, source)
    stop = next((at for at in table.rows if HEADING.match(lines[at])), len(lines))
    preamble = "\n".join(lines[: table.rows.start])
    prefix = "".join(f"{quantity}_" for quantity in QUANTITY.findall(preamble)[-1:])
    bands = [
        f"{prefix}{float(name.replace(',', '.')):g}Hz" if NUMBER.fullmatch(name) else name
        for name in table.names
    ]
    period_s = None
    if found := LOG_INTERVAL.search(preamble):
        period_s = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
    return replace(
        table,
        names=["" if name.lower() in NOT_LEVELS else name for name in bands],
        rows=range(table.rows.start, stop),
        zone=stated_zone("\n".join(re.findall(r"(?i)time ?zone.*", preamble))),
        stamp="end",
        period_s=period_s,
    )
