"""The head of a FORMAT-1 file, which declares the columns of all of its records."""

import re
from dataclasses import dataclass, replace

from sodarcal.formats.quantities import Unit, number, slug, unit_of
from sodarcal.formats.records import DamagedRecordError

STEMS = {
    "z": "height",
    "speed": "speed",
    "dir": "direction",
    "U": "u",
    "V": "v",
    "W": "w",
    "U_geo": "east",
    "V_geo": "north",
    "sigU": "sigma_u",
    "sigV": "sigma_v",
    "sigW": "sigma_w",
    "sigU_r": "sigma_radial_u",
    "sigV_r": "sigma_radial_v",
    "sigSpeed": "sigma_speed",
    "sigLat": "sigma_across",
    "sigPhi": "sigma_phi",
    "sigTheta": "sigma_theta",
    "shear": "shear",
    "shearDir": "shear_direction",
    "TI": "turbulence_intensity",
    "TKE": "tke",
    "EDR": "dissipation",
    "PGz": "stability_class",
    "bck": "backscatter",
    "bck_raw": "raw_backscatter",
    "CT^2": "ct2",
    "T": "air_temperature",
    "T_v": "virtual_temperature",
    "error": "error_code",
    # Programs differ in these symbols, so they go by their long names.
    "mixing height": "mixing_height",
    "inversion height": "inversion_height",
}
"""Any other variable comes out as `scintec_` and its symbol. The declared unit follows."""
SITE = {
    "antenna azimuth angle [deg]": "azimuth_deg",
    "height above ground [m]": "antenna_height_m",
    "height above sea level [m]": "elevation_m",
}
COUNTS = re.compile(r"\s*\d+\s+(\d{1,4})\s+(\d{1,4})\s*")


@dataclass(frozen=True)
class Variable:
    symbol: str
    name: str
    unit: Unit
    gap: float
    severities: str
    """Of an error code, from the lowest bit up: I to ignore, W a warning, E an error."""


@dataclass(frozen=True)
class ScintecHeader:
    instrument: str
    heights: int
    site: dict[str, float]
    profile: tuple[Variable, ...]
    single: tuple[Variable, ...]
    """Variables of type NS, which have one value in a period."""
    stray: list[tuple[int, str]]


def parse_header(lines: list[tuple[int, str]]) -> ScintecHeader:
    counts = COUNTS.fullmatch(lines[3][1]) if len(lines) > 3 else None
    if not counts:
        raise DamagedRecordError(
            "the header's fourth line must count its notes, variables and heights"
        )
    facts: dict[str, str] = {}
    profile: list[Variable] = []
    single: list[Variable] = []
    stray = []
    for below, line in lines[4:]:
        fields = [field.strip() for field in line.split("#")]
        if not fields[0]:
            continue
        if len(fields) >= 5:
            variable = _variable(fields, below)
            if any(variable.name == other.name for other in (*profile, *single)):
                variable = replace(variable, name=f"scintec_{below}_{variable.name}")
            (single if fields[3].startswith("N") else profile).append(variable)
        elif profile:
            stray.append((below, line))
        else:
            key, _, value = line.partition(":")
            facts[key.strip().lower()] = value.strip()
    if not any(variable.name == "height_m" for variable in profile):
        raise DamagedRecordError("the header defines no height, so the file holds no profiles")
    model = lines[2][1].strip()
    return ScintecHeader(
        instrument=f"{model} {facts.get('device serial number', '')}".strip(),
        heights=int(counts[2]),
        site={name: number(facts[key], key) for key, name in SITE.items() if facts.get(key)},
        profile=tuple(profile),
        single=tuple(single),
        stray=stray,
    )


def _variable(fields: list[str], below: int) -> Variable:
    title, symbol, written_unit, kind, mask, *gap = fields
    if kind.endswith("E"):  # the names of its bits stand in place of its symbol or its unit
        symbol = symbol if len(symbol.split()) == 1 else "error"
        name = "error_code" if slug(title) == "error_code" else f"scintec_{slug(title)}"
        return Variable(symbol, name, unit_of(""), float("nan"), mask)
    if not gap:
        raise DamagedRecordError(f"the definition of {symbol[:20]!r} has no gap value", below)
    stem = STEMS.get(symbol) or STEMS.get(title.lower()) or f"scintec_{slug(symbol)}"
    unit = unit_of(written_unit)
    return Variable(symbol, stem + unit.suffix, unit, number(gap[0], "the gap value", below), "")
