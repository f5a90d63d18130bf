"""The tagged lines of a METEK record: their values, our names for them, and the wind."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sodarcal.formats.metek.header import WIDTH, MetekHeader, fields
from sodarcal.formats.quantities import DECIMALS, missing_wind, number, slug, turned
from sodarcal.formats.records import DamagedRecordError
from sodarcal.profiles import Flag, Floats

NAMES = {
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
OF_BEAM = {
    "VR": "radial_{}_ms",
    "VC": "cluster_radial_{}_ms",
    "S ": "sigma_radial_{}_ms",
    "P ": "power_{}_db",
    "R ": "reflectivity_{}_db",
    "SN": "snr_{}",
    "DA": "availability_{}_percent",
    "ER": "error_code_{}",
}
"""Any other line comes out as `metek_` and its tag."""
SPECTRUM = re.compile(r"F([0-9A-V])([1-6R])")
PLAIN = re.compile(r"[ 0-9.-]*")
CLASSES = "ABCDEFG"
INVALID_BITS = 0o4 | 0o20 | 0o400
"""Under these the SODAR itself stops using the vertical beam. Other bits are taken as warnings."""


def values_of(tag: str, text: str, gates: int, below: int) -> Floats:
    """A value for each gate. A line may end early."""
    full = len(text) == gates * WIDTH and " " not in text[WIDTH - 1 :: WIDTH]
    if full and tag[0] == "F" and PLAIN.fullmatch(text):  # spectra are most of a file
        with suppress(ValueError):
            return np.frombuffer(text.encode(), f"S{WIDTH}").astype(np.float64)
    cells = [cell.strip() for cell in fields(text, tag, below)]
    if len(cells) > gates:
        raise DamagedRecordError(f"{tag} has {len(cells)} values for {gates} heights", below)
    values = np.full(gates, np.nan)
    values[: len(cells)] = [_value(tag, cell, below) if cell else math.nan for cell in cells]
    return values


def _value(tag: str, cell: str, below: int) -> float:
    if tag.startswith("ER"):
        if not re.fullmatch("[0-7]+", cell):
            raise DamagedRecordError(f"{tag} {cell!r} is not an octal code", below)
        return int(cell, 8)
    if tag.startswith("DC") and len(cell) == 1 and cell in CLASSES:
        return CLASSES.index(cell) + 1
    return number(cell, tag, below)


def named(by_tag: Mapping[str, Floats], header: MetekHeader) -> dict[str, Floats]:
    """Under our names and signs, with the wind in the antenna's axes where it can be had."""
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
        u, v = turned(by_gate["east_ms"], by_gate["north_ms"], azimuth_deg)
        by_gate |= {"u_ms": u, "v_ms": v}
    else:
        by_gate |= _from_radials(by_gate, header.values)
    return by_gate | missing_wind(by_gate, azimuth_deg)


def noise_levels(by_tag: Mapping[str, Floats], header: MetekHeader) -> dict[str, float]:
    """Each beam's mean spectral level in the noise gates."""
    levels: dict[str, list[Floats]] = {}
    for tag, values in by_tag.items():
        if line := SPECTRUM.fullmatch(tag):
            levels.setdefault(header.axes.get(line[2], line[2]), []).append(values)
    known = {beam: np.extract(np.isfinite(lines), lines) for beam, lines in levels.items()}
    return {f"noise_{beam}_db": db.mean().round(2) for beam, db in known.items() if len(db)}


def flags_of(by_tag: Mapping[str, Floats], gates: int) -> NDArray[np.uint32]:
    """From the codes of the five wind beams. That of the RASS says nothing of the wind."""
    codes = np.zeros(gates, np.int64)
    for beam in "12345":
        codes |= np.nan_to_num(by_tag.get(f"ER{beam}", 0)).astype(np.int64)
    error, warning = codes & INVALID_BITS != 0, codes & ~INVALID_BITS != 0
    return np.asarray(error * Flag.MAKER_ERROR | warning * Flag.MAKER_WARNING, np.uint32)


def _name(tag: str, axes: Mapping[str, str]) -> str:
    if tag in NAMES:
        return NAMES[tag]
    if line := SPECTRUM.fullmatch(tag):
        return f"spectrum_{axes.get(line[2], line[2])}_{int(line[1], 32):02}_db"
    if tag[:2] in OF_BEAM and (beam := tag[2:]) in tuple("123456R"):
        return OF_BEAM[tag[:2]].format(axes.get(beam, beam))
    return f"metek_{slug(tag)}"


def _from_radials(by_gate: Mapping[str, Floats], header: Mapping[str, float]) -> dict[str, Floats]:
    """For three beams, two of them at right angles. With five, the SODAR's own wind is better."""
    needed = {"radial_u_ms", "radial_v_ms", "radial_w_ms"}
    apart_deg = header.get("beam_2_azimuth_deg", 0) - header.get("beam_1_azimuth_deg", 0)
    zenith = np.radians([header.get(f"zenith_{axis}_deg", 0) for axis in "uv"])
    three = needed <= by_gate.keys() and "radial_4_ms" not in by_gate
    if not (three and math.isclose(apart_deg % 180, 90) and np.all(np.sin(zenith) > 0.01)):
        return {}
    w = by_gate["radial_w_ms"]
    return {
        f"{axis}_ms": ((by_gate[f"radial_{axis}_ms"] - w * cos) / sin).round(DECIMALS)
        for axis, cos, sin in zip("uv", np.cos(zenith), np.sin(zenith), strict=True)
    }
