"""The `SDR` line that begins a METEK record, and the 6-character fields of all its lines."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, tzinfo

from sodarcal.formats.quantities import number
from sodarcal.formats.records import DamagedRecordError, stamp_of
from sodarcal.formats.times import OFFSET, full_year, time_zone

WIDTH = 6
LINE = re.compile(r"SDR (\d{12})(?: +(?!AVE)(\S+))?(.*)")
KEY = re.compile(r" ([A-Z]{3})")
NAMES = {
    "MIN": ["lowest_m"],
    "MAX": ["highest_m"],
    "NOI": ["noise_height_m"],
    "STP": ["step_m"],
    "XMT": ["frequency_hz", "rass_frequency_hz"],
    "SMP": ["bandwidth_hz", "rass_bandwidth_hz"],
    "TMP": ["temperature_c", "second_temperature_c"],
    "MIX": [f"centre_{beam}_hz" for beam in range(1, 7)],
    "VOL": [f"volume_{beam}" for beam in range(1, 7)],
    "AZI": [f"beam_{beam}_azimuth_deg" for beam in range(1, 6)],
    "ZEN": [f"beam_{beam}_zenith_deg" for beam in range(1, 6)],
}
"""Any other number comes out as `metek_`, its key and its position."""
TEXTS = ("SVS", "SRV")


@dataclass(frozen=True)
class MetekHeader:
    stamp: datetime
    zoned: bool
    """Whether the line itself gave the zone."""
    period_s: float | None
    values: dict[str, float]
    axes: dict[str, str]
    """Which of the antenna's axes each beam's number stands for."""


def parse_header(line: str, zone: tzinfo | None) -> MetekHeader:
    found = LINE.fullmatch(line)
    if not found:
        raise DamagedRecordError("the SDR line's time cannot be read")
    digits, label, rest = found.groups()
    zoned = bool(label and re.fullmatch(f"utc|gmt|{OFFSET}", label.lower()))
    if label and not zoned and zone is None:
        raise DamagedRecordError(
            f"the zone {label[:20]!r} is unknown; --timezone says what it means"
        )
    year, *others = (int(digits[at : at + 2]) for at in range(0, 12, 2))
    stamp = stamp_of([full_year(year), *others], time_zone(label) if zoned else zone)

    before, *parts = KEY.split(rest)
    keys = parts[::2]
    if before.strip() or len(set(keys)) < len(keys):
        raise DamagedRecordError("the SDR line is damaged")
    values = {}
    for key, text in zip(keys, parts[1::2], strict=True):
        names = NAMES.get(key, [])
        for at, cell in enumerate([] if key in TEXTS else fields(text, key)):
            name = names[at] if at < len(names) else f"metek_{key.lower()}_{at + 1}"
            values[name] = number(cell, key) if cell.strip() else math.nan
    period_s = values.pop("metek_ave_1", None)
    axes = _axes(values)
    beam = {axis: beam for beam, axis in axes.items()}
    origins = {
        "zenith_u_deg": f"beam_{beam['u']}_zenith_deg",
        "zenith_v_deg": f"beam_{beam['v']}_zenith_deg",
        "azimuth_deg": f"beam_{beam['v']}_azimuth_deg",
    }
    geometry = {name: values[origin] for name, origin in origins.items() if origin in values}
    return MetekHeader(stamp, zoned, period_s, geometry | values, axes)


def fields(text: str, tag: str, below: int = 0) -> list[str]:
    """Cut by position: a missing value is blank, and a long one touches its neighbour."""
    text = text.rstrip()
    cells = [text[at : at + WIDTH] for at in range(0, len(text), WIDTH)]
    if len(text) % WIDTH or any(cell[-1] == " " and cell.strip() for cell in cells):
        raise DamagedRecordError(
            f"the values of {tag} are not in fields of {WIDTH} characters", below
        )
    return cells


def _axes(values: dict[str, float]) -> dict[str, str]:
    """+U lies 90° clockwise of +V, so beam 1 is V unless beam 2 lies anticlockwise of it."""
    apart_deg = values.get("beam_2_azimuth_deg", 90) - values.get("beam_1_azimuth_deg", 0)
    first, second = "uv" if apart_deg % 360 > 180 else "vu"
    return {"1": first, "2": second, "3": "w", "R": "rass"}
