"""Reads and writes the table of a beam scan: a row for each pulse."""

from pathlib import Path

from sodarcal.errors import InputError
from sodarcal.formats.table import read_table
from sodarcal.formats.text import MIB
from sodarcal.pulses import BEAMS, Pulses

COLUMNS = ("angle_deg", "beam", "level_db")
MAX_SCAN_BYTES = 8 * MIB
"""Some 400,000 pulses: days of scanning."""
MAX_ANGLE_DEG = 90.0
MARKER = "marker"
"""The quiet beam that only serves to identify the others. Its rows are ignored."""


def read_scan(path: str | Path) -> Pulses:
    """The pulses of a scan, in the file's order. Any bad row raises `InputError`."""
    table = read_table(path, COLUMNS, max_bytes=MAX_SCAN_BYTES)
    pulses = []
    for row in table.rows:
        angle, level = table.number(row, "angle_deg", MAX_ANGLE_DEG), table.number(row, "level_db")
        beam = row.cells["beam"].lower()
        if beam not in (*BEAMS, MARKER):
            raise table.error(row, f"beam {row.cells['beam'][:40]!r} is not tilted or vertical")
        if beam != MARKER:
            pulses.append((angle, beam, level))
    if not pulses:
        raise InputError(f"{path} has no pulses: add a row of {','.join(COLUMNS)} for each")
    return Pulses(*zip(*pulses, strict=True))


def write_scan(pulses: Pulses) -> str:
    """The text of a table that reads back as exactly these pulses."""
    rows = (
        f"{float(angle)},{beam},{float(level)}"
        for angle, beam, level in zip(pulses.angle_deg, pulses.beam, pulses.level_db, strict=True)
    )
    return "\n".join([",".join(COLUMNS), *rows, ""])
