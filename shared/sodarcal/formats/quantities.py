"""Converts the makers' numbers, units, names and wind components to ours."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sodarcal.formats.reader import RecordError
from sodarcal.formats.records import Lines
from sodarcal.profiles import Floats
from sodarcal.ranges import impossible, possible

Values = TypeVar("Values", float, Floats)
DECIMALS = 3
"""Decimals of a wind that we compute: ten times finer than any maker's."""
MAX_VALUE = 1e38
"""Instruments compute in single precision, so anything larger is damage."""
NINES = [10**whole - 0.1**places for whole in range(2, 8) for places in range(8 - whole)]
CODES = np.array([*NINES, 6999, 7999, 32767, 32768], np.float32)
"""What loggers write for missing, with either sign: 99.99, -999 and the like, or over 1e30."""


@dataclass(frozen=True)
class Unit:
    """A maker's unit: the suffix of our name for the quantity, and the conversion to it."""

    suffix: str
    factor: float = 1.0
    zero: float = 0.0

    def convert(self, values: Values) -> Values:
        return values if self.factor == 1 else (values - self.zero) * self.factor


UNITS = {
    "": Unit(""),
    "no units specified": Unit(""),
    "pg(num)": Unit(""),
    "m/s": Unit("_ms"),
    "cm/s": Unit("_ms", 0.01),
    "km/h": Unit("_ms", 1 / 3.6),
    "mph": Unit("_ms", 0.44704),
    "knots": Unit("_ms", 1852 / 3600),
    "kn": Unit("_ms", 1852 / 3600),
    "kt": Unit("_ms", 1852 / 3600),
    "ft": Unit("_m", 0.3048),
    "°": Unit("_deg"),
    "degrees": Unit("_deg"),
    "%": Unit("_percent"),
    "°c": Unit("_c"),
    "deg c": Unit("_c"),
    "degc": Unit("_c"),
    "°f": Unit("_c", 5 / 9, 32),
    "deg f": Unit("_c", 5 / 9, 32),
    "mbar": Unit("_hpa"),
    "mb": Unit("_hpa"),
    "(m/s)/m": Unit("_per_s"),
    "m^2/s^2": Unit("_m2s2"),
    "m^2/s^3": Unit("_m2s3"),
    "k^2 m^(-2/3)": Unit("_k2m23"),
}


SPELLINGS = {
    "m/s": r"m(et(er|re)s?)?(( per |/)s(ec(ond)?)?|[ .]?s(ec(ond)?)?-1)|mps|ms",
    "cm/s": r"cm[ .]?s-1",
    "km/h": r"km[ .]?hr?-1|km/hr|kph|kmh",
    "kn": "knot|kts",
    "°c": r"deg(ree)?s?[_ ]?c(elsius)?|celsius",
    "degrees": r"deg(ree)?s?([_ ]true)?",
    "m": "met(er|re)s?",
    "ft": "feet",
}


def plain_units(text: str) -> str:
    """The text in lower case, with its units spelled as in `UNITS`."""
    text = re.sub(r"\^|\*\*", "", text.lower().replace("⁻¹", "-1"))
    for plain, spellings in SPELLINGS.items():
        text = re.sub(rf"(?<![a-z\d])({spellings})(?![a-z])", plain, text)
    return text


def unit_of(written: str) -> Unit:
    """Look up a unit. An unknown one is not converted, and becomes the name's suffix."""
    written = written.strip(" <>[]").lower()
    return UNITS.get(written) or Unit(f"_{slug(written)}".rstrip("_"))


def without_codes(name: str, values: Floats) -> Floats:
    """NaN for each impossible value that is a missing-value code, in our unit or another."""
    if not (is_code := impossible(name, values)).any():
        return values
    suspects = np.clip(values[is_code], -1e30, 1e30)
    units = {unit for unit in UNITS.values() if name.endswith(unit.suffix)}
    written = [np.abs(suspects / unit.factor + unit.zero).astype(np.float32) for unit in units]
    is_code[is_code.copy()] = np.isin(written, CODES).any(axis=0) | (np.abs(suspects) == 1e30)
    return np.where(is_code, np.nan, values)


def slug(text: str) -> str:
    """Reduce text to lower-case words joined by underscores, for use in a name."""
    return "_".join(re.findall("[a-z0-9]+", text.lower()))[:60]


def number(cell: str, what: str, rel_line: int = 0) -> float:
    """Parse a number. Unlike `float`, rejects `nan`, `1_0` and non-ASCII digits."""
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not abs(value) <= MAX_VALUE or "_" in cell or not cell.isascii():
        raise RecordError(f"{what} {cell.strip()[:20]!r} is not a number", rel_line)
    return value


def check_rows(rows: Lines, columns: Sequence[str]) -> None:
    """Raise `RecordError` at the first row that does not hold one number for each column."""
    for rel_line, row in rows:
        if len(cells := row.split()) != len(columns):
            what = f"the row has {len(cells)} values for {len(columns)} columns"
            raise RecordError(what, rel_line)
        for column, cell in zip(columns, cells, strict=True):
            number(cell, column, rel_line)


def rotate_axes(right: Floats, ahead: Floats, by_deg: float) -> tuple[Floats, Floats]:
    """A wind's components on axes that are turned clockwise: east and north become U and V."""
    cos, sin = math.cos(math.radians(by_deg)), math.sin(math.radians(by_deg))
    right, ahead = possible("u_ms", right), possible("v_ms", ahead)
    return (right * cos - ahead * sin).round(DECIMALS), (right * sin + ahead * cos).round(DECIMALS)


def derived_wind(by_gate: Mapping[str, Floats], azimuth_deg: float) -> dict[str, Floats]:
    """Speed and direction, for a record that has only components."""
    for right, ahead, axis_deg in (("east_ms", "north_ms", 0.0), ("u_ms", "v_ms", azimuth_deg)):
        if not {"speed_ms", "direction_deg"} <= by_gate.keys() and {right, ahead} <= by_gate.keys():
            u, v = possible(right, by_gate[right]), possible(ahead, by_gate[ahead])
            wind = {
                "speed_ms": np.hypot(u, v).round(DECIMALS),
                "direction_deg": ((axis_deg + np.degrees(np.arctan2(-u, -v))) % 360).round(1),
            }
            return {name: values for name, values in wind.items() if name not in by_gate}
    return {}
