"""Reads METEK .sdr files.

A record is an `SDR` line of settings, then lines of a 3-character tag and a 6-character field
for each gate. The last two gates measure noise, and are not heights:

    SDR 260314091000 UTC AVE   600 MIN    30 MAX    70 NOI   390 STP    20 ...
    H      40    60   400   420
    V     3.4   4.1
    ER1     0 01020     0     0
"""

import math
import re
from bisect import bisect_left
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sodarcal.formats.quantities import DECIMALS, derived_wind, number, rotate_axes, slug
from sodarcal.formats.reader import Parsed, ParseOptions, RecordError
from sodarcal.formats.records import Chunk, Lines, ParsedRecord, limited, lines_of, read_records
from sodarcal.formats.times import OFFSET, full_year, time_zone, utc_time
from sodarcal.profiles import Beams, Flag, Floats
from sodarcal.ranges import possible

NAME = "METEK"

MARK = re.compile(r"SDR \d{12}")
TAG = re.compile(r"[A-Z][A-Z\d ]{0,2}")
NOISE_GATES = 2
CLUSTER_NOTE = "The METEK files hold only the cluster wind (VCL, DCL), which was taken as the wind."
OWN_ZONE_NOTE = "The METEK files name their own time zone, so --timezone was not applied to them."

TaggedLines = dict[str, tuple[int, str]]

WIDTH = 6
SDR_LINE = re.compile(r"SDR (\d{12})(?: +(?!AVE)(\S+))?(.*)")
KEY = re.compile(r" ([A-Z]{3})")
SETTING_NAMES = {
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
"""Other numbers are named `metek_<key>_<position>`."""
TEXT_KEYS = ("SVS", "SRV")

TAG_NAMES = {
    "V": "speed_ms",
    "D": "direction_deg",
    "VVU": "east_ms",
    "VVV": "north_ms",
    "VVW": "w_ms",
    "VCL": "cluster_speed_ms",
    "DCL": "cluster_direction_deg",
    "VCU": "cluster_east_ms",
    "VCV": "cluster_north_ms",
    "VCW": "cluster_w_ms",
    "SD": "sigma_phi_deg",
    "DC": "stability_class",
    "VRR": "sound_speed_ms",
    "TMP": "rass_temperature_c",
}
BEAM_TAG_NAMES = {
    "VR": "radial_{}_ms",
    "VC": "cluster_radial_{}_ms",
    "S ": "sigma_radial_{}_ms",
    "P ": "power_{}_db",
    "R ": "reflectivity_{}_db",
    "SN": "snr_{}",
    "DA": "availability_{}_percent",
    "ER": "error_code_{}",
}
"""Other lines are named `metek_<tag>`."""
SPECTRUM = re.compile(r"F([0-9A-V])([1-6R])")
PLAIN = re.compile(r"[ 0-9.-]*")
CLASSES = "ABCDEFG"
INVALID_BITS = 0o4 | 0o20 | 0o400
"""With these the SODAR itself stops using the vertical beam. Other bits count as warnings."""


@dataclass(frozen=True)
class MetekHeader:
    """The time and settings in a record's `SDR` line."""

    stamp: datetime
    zoned: bool
    """Whether the line itself gave the zone."""
    period_s: float | None
    values: dict[str, float]
    axes: dict[str, str]
    """The antenna axis (u, v, w or rass) of each beam number."""


def recognises(head: str) -> bool:
    """Whether a line starts with `SDR` and a time."""
    return re.search(rf"^{MARK.pattern}", head, re.MULTILINE) is not None


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read the records. Nothing marks a record's end, so its tags must match earlier ones."""
    starts = limited(MARK.finditer(text), options.source)

    @lru_cache(maxsize=2)
    def tags_of(index: int) -> list[str]:
        return [*_tagged(text[starts[index] : starts[index + 1]])[0]]

    def read(chunk: Chunk) -> ParsedRecord | None:
        lines, stray = _tagged(chunk.text)
        index = bisect_left(starts, chunk.offset)
        tags, earlier = [*lines], [tags_of(i) for i in range(max(0, index - 2), index)]
        before = min(earlier, key=len, default=[])
        if chunk.may_grow and tags != max(earlier[::-1], key=len, default=None):
            return None
        if any(line[:3] not in tags and line.startswith("ER") for _, line in stray):
            raise RecordError(f"{stray[0][1][:20]!r} has a damaged or repeated tag", stray[0][0])
        if len(tags) < len(before) and tags == before[: len(tags)]:
            raise RecordError(f"the record breaks off before its {before[len(tags)]} line")
        return _record(chunk.text, lines, stray, options)

    return read_records(text, starts, read, options)


def _tagged(text: str) -> tuple[TaggedLines, Lines]:
    """A record's lines by tag, up to the first that cannot belong to it; and the other lines."""
    lines = lines_of(text)[1:]
    tagged: TaggedLines = {}
    for (rel_line, line), (_, following) in pairwise([*lines, (0, " AVE")]):
        tag = line[:3].rstrip()
        is_header = tag == "SDR" or " AVE" in line or (line in ("S", "SD") and " AVE" in following)
        if is_header or tag in tagged or not TAG.fullmatch(tag):
            break
        tagged[tag] = rel_line, line[3:]
    return tagged, lines[len(tagged) :]


def _record(text: str, lines: TaggedLines, stray: Lines, options: ParseOptions) -> ParsedRecord:
    header = _header(text.partition("\n")[0], options.zone)
    if "H" not in lines or len(lines) < 2:
        raise RecordError("the record lacks its line of heights (H) or its values")
    gates = len(lines["H"][1].rstrip()) // WIDTH
    by_tag = {tag: _line_values(tag, *numbered, gates) for tag, numbered in lines.items()}
    height_m = by_tag.pop("H")
    is_wind = height_m[-NOISE_GATES:] <= header.values.get("highest_m", 0)
    wind_gates = gates - int(np.sum(~is_wind))
    tag, (rel_line, line) = [*lines.items()][-1]
    if tag.startswith("ER") and len(line) < wind_gates * WIDTH and not text.endswith("\n"):
        raise RecordError(f"the codes of {tag} break off", rel_line)
    period_s = options.period_s if header.period_s is None else header.period_s
    if period_s is None:
        raise RecordError("the SDR line has no averaging time (AVE); --period gives one")

    by_gate = _by_gate({tag: values[:wind_gates] for tag, values in by_tag.items()}, header)
    noise = _noise_levels({tag: values[wind_gates:] for tag, values in by_tag.items()}, header)
    notes = options.clock_notes("METEK files", zoned=header.zoned)
    if header.zoned and options.zone:
        notes.append(OWN_ZONE_NOTE)
    if "speed_ms" not in by_gate and {"VCL", "DCL"} <= by_tag.keys():
        by_gate |= {name: by_gate[f"cluster_{name}"] for name in ("speed_ms", "direction_deg")}
        notes.append(CLUSTER_NOTE)
    return ParsedRecord(
        stamp=header.stamp,
        period_s=period_s,
        height_m=height_m[:wind_gates],
        by_gate=by_gate,
        by_period=header.values | noise,
        flags=_flags(by_tag, gates)[:wind_gates],
        instrument="METEK",
        beams=_beams({tag[2:] for tag in lines}),
        notes=notes,
        stray=stray,
    )


def _beams(numbers: set[str]) -> Beams | None:
    """The beam layout, from the tags: the header lists five beams even if three are used."""
    if numbers >= set("1245"):
        return "five"
    return "three" if numbers >= set("123") else None


def _header(line: str, zone: tzinfo | None) -> MetekHeader:
    found = SDR_LINE.fullmatch(line)
    if not found:
        raise RecordError("the SDR line's time cannot be read")
    digits, label, rest = found.groups()
    zoned = bool(label and re.fullmatch(f"utc|gmt|{OFFSET}", label.lower()))
    if label and not zoned and zone is None:
        raise RecordError(f"the zone {label[:20]!r} is unknown; --timezone says what it means")
    year, *others = (int(digits[i : i + 2]) for i in range(0, 12, 2))
    stamp = utc_time([full_year(year), *others], time_zone(label) if zoned else zone)

    before, *parts = KEY.split(rest)
    keys = parts[::2]
    if before.strip() or len(set(keys)) < len(keys):
        raise RecordError("the SDR line is damaged")
    values = {}
    for key, text in zip(keys, parts[1::2], strict=True):
        names = SETTING_NAMES.get(key, [])
        for i, cell in enumerate([] if key in TEXT_KEYS else _fields(text, key)):
            name = names[i] if i < len(names) else f"metek_{key.lower()}_{i + 1}"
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


def _fields(text: str, tag: str, rel_line: int = 0) -> list[str]:
    """Split by position, since a missing value is blank and a long one touches its neighbour."""
    text = text.rstrip()
    cells = [text[i : i + WIDTH] for i in range(0, len(text), WIDTH)]
    if len(text) % WIDTH or any(cell[-1] == " " and cell.strip() for cell in cells):
        raise RecordError(f"the values of {tag} are not in fields of {WIDTH} characters", rel_line)
    return cells


def _axes(values: dict[str, float]) -> dict[str, str]:
    """+U lies 90° clockwise of +V, so beam 1 is V unless beam 2 lies anticlockwise of it."""
    apart_deg = values.get("beam_2_azimuth_deg", 90) - values.get("beam_1_azimuth_deg", 0)
    first, second = "uv" if apart_deg % 360 > 180 else "vu"
    return {"1": first, "2": second, "3": "w", "R": "rass"}


def _line_values(tag: str, rel_line: int, text: str, gates: int) -> Floats:
    """A value for each gate. A line may end early."""
    full = len(text) == gates * WIDTH and " " not in text[WIDTH - 1 :: WIDTH]
    if full and tag[0] == "F" and PLAIN.fullmatch(text):  # spectra are most of a file
        with suppress(ValueError):
            return np.frombuffer(text.encode(), f"S{WIDTH}").astype(np.float64)
    cells = [cell.strip() for cell in _fields(text, tag, rel_line)]
    if len(cells) > gates:
        raise RecordError(f"{tag} has {len(cells)} values for {gates} heights", rel_line)
    values = np.full(gates, np.nan)
    values[: len(cells)] = [_value(tag, cell, rel_line) if cell else math.nan for cell in cells]
    return values


def _value(tag: str, cell: str, rel_line: int) -> float:
    if tag.startswith("ER"):
        if not re.fullmatch("[0-7]+", cell):
            raise RecordError(f"{tag} {cell!r} is not an octal code", rel_line)
        return int(cell, 8)
    if tag.startswith("DC") and len(cell) == 1 and cell in CLASSES:
        return CLASSES.index(cell) + 1
    return number(cell, tag, rel_line)


def _by_gate(by_tag: Mapping[str, Floats], header: MetekHeader) -> dict[str, Floats]:
    """Convert to our names and signs, and add the wind in the antenna's axes where possible."""
    by_gate = {}
    for tag, values in by_tag.items():
        name = _name(tag, header.axes)
        by_gate[name] = 0.0 - values if "radial" in name and tag[0] == "V" else values
    if "radial_w_ms" in by_gate:
        by_gate.setdefault("w_ms", by_gate["radial_w_ms"])
    if (sigma := by_gate.get("sigma_radial_w_ms")) is not None:  # often negative, and then no sigma
        by_gate["sigma_w_ms"] = np.where(sigma >= 0, sigma, np.nan)
    azimuth_deg = header.values.get("azimuth_deg", 0.0)
    if {"east_ms", "north_ms"} <= by_gate.keys():
        u, v = rotate_axes(by_gate["east_ms"], by_gate["north_ms"], azimuth_deg)
        by_gate |= {"u_ms": u, "v_ms": v}
    else:
        by_gate |= _from_radials(by_gate, header.values)
    return by_gate | derived_wind(by_gate, azimuth_deg)


def _noise_levels(by_tag: Mapping[str, Floats], header: MetekHeader) -> dict[str, float]:
    """Each beam's mean spectral level in the noise gates."""
    levels: dict[str, list[Floats]] = {}
    for tag, values in by_tag.items():
        if line := SPECTRUM.fullmatch(tag):
            levels.setdefault(header.axes.get(line[2], line[2]), []).append(values)
    known = {beam: np.extract(np.isfinite(lines), lines) for beam, lines in levels.items()}
    return {f"noise_{beam}_db": db.mean().round(2) for beam, db in known.items() if len(db)}


def _flags(by_tag: Mapping[str, Floats], gates: int) -> NDArray[np.uint32]:
    """Flags from the error codes of the five wind beams. The RASS's code does not affect wind."""
    codes = np.zeros(gates, np.int64)
    for beam in "12345":
        codes |= np.nan_to_num(by_tag.get(f"ER{beam}", 0)).astype(np.int64)
    error, warning = codes & INVALID_BITS != 0, codes & ~INVALID_BITS != 0
    return np.asarray(error * Flag.MAKER_ERROR | warning * Flag.MAKER_WARNING, np.uint32)


def _name(tag: str, axes: Mapping[str, str]) -> str:
    if tag in TAG_NAMES:
        return TAG_NAMES[tag]
    if line := SPECTRUM.fullmatch(tag):
        return f"spectrum_{axes.get(line[2], line[2])}_{int(line[1], 32):02}_db"
    if tag[:2] in BEAM_TAG_NAMES and (beam := tag[2:]) in tuple("123456R"):
        return BEAM_TAG_NAMES[tag[:2]].format(axes.get(beam, beam))
    return f"metek_{slug(tag)}"


def _from_radials(by_gate: Mapping[str, Floats], header: Mapping[str, float]) -> dict[str, Floats]:
    """U and V from three beams, two at right angles. With five, the SODAR's own wind is better."""
    needed = {"radial_u_ms", "radial_v_ms", "radial_w_ms"}
    apart_deg = header.get("beam_2_azimuth_deg", 0) - header.get("beam_1_azimuth_deg", 0)
    zenith = np.radians([header.get(f"zenith_{axis}_deg", 0) for axis in "uv"])
    three = needed <= by_gate.keys() and "radial_4_ms" not in by_gate
    if not (three and math.isclose(apart_deg % 180, 90) and np.all(np.sin(zenith) > 0.01)):
        return {}
    radial = {axis: possible("w_ms", by_gate[f"radial_{axis}_ms"]) for axis in "uvw"}
    return {
        f"{axis}_ms": ((radial[axis] - radial["w"] * cos) / sin).round(DECIMALS)
        for axis, cos, sin in zip("uv", np.cos(zenith), np.sin(zenith), strict=True)
    }
