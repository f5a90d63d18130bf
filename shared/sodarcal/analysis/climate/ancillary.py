"""Temperatures and noise from instruments beside the SODAR, brought onto its periods."""

import re

import numpy as np

from sodarcal.analysis.climate.settings import AmbientNoise, Temperatures
from sodarcal.analysis.periods import AveragingPeriods
from sodarcal.errors import InputError
from sodarcal.physics.air import ZERO_CELSIUS_K
from sodarcal.profiles import Flag, Floats, Profiles
from sodarcal.series import Series, within

EARTHLY_C = (-90.0, 80.0)
AUDIBLE_DB = (-20.0, 160.0)
LEAST_OVERLAP = 0.5
"""The share of a SODAR's period that another instrument must cover."""
FAHRENHEIT = r"(°|deg|[_(\[ .])f(ahrenheit)?(?![a-z0-9])"
USUAL_NAMES = {
    "air": r"air.?(t|c$)|^t.?air|^temp(erature)?(_c)?$",
    "surface": r"(surf|ground|water|sea)[a-z]*.?(t|c$)|^t[a-z]*.?(surf|ground|water|sea)|^sst",
    "noise": r"^l_?[az]?eq(_dt|_db)?$|noise|^level",
}


def temperatures(
    profiles: Profiles, series: Series, air: str | None, surface: str | None, air_height_m: float
) -> tuple[Temperatures, str]:
    """And a sentence on what was taken. A column that is not named is found by its usual names."""
    air, surface = _name(series, air, "air"), _name(series, surface, "surface")
    if air == surface:
        raise InputError(f"{series.source}: {air} cannot be both the air's and the surface's")
    air_c, surface_c = (_on_periods(profiles, series, _celsius(series, n)) for n in (air, surface))
    note = (
        f"{series.source}: {air} was taken as the air's temperature at {air_height_m:g} m, and "
        f"{surface} as the surface's."
    )
    return Temperatures(air_c, surface_c, air_height_m), note


def noise(profiles: Profiles, series: Series, column: str | None) -> AmbientNoise:
    """Levels are averaged as energy."""
    name = _name(series, column, "noise")
    energy = 10 ** (within(series.columns[name], *AUDIBLE_DB) / 10)
    with np.errstate(divide="ignore", invalid="ignore"):
        level_db = 10 * np.log10(_on_periods(profiles, series, energy))
    return AmbientNoise(level_db, "dB", f"{name} of {series.source}")


def _name(series: Series, given: str | None, what: str) -> str:
    if given:
        return series.find(given)
    found = [name for name in series.columns if re.search(USUAL_NAMES[what], name, re.IGNORECASE)]
    if "LAeq_dt" in found:  # of each interval, where an XL2's LAeq runs from the log's start
        return "LAeq_dt"
    if len(found) != 1:
        raise InputError(
            f"{series.source}: say with --{what}-column which to take of "
            f"{', '.join((found or list(series.columns))[:40])}"
        )
    return found[0]


def _celsius(series: Series, name: str) -> Floats:
    values = series.columns[name]
    if re.search(FAHRENHEIT, f"{name} {series.units.get(name, '')}", re.IGNORECASE):
        values = (values - 32) / 1.8
    celsius, from_kelvin = (within(values - zero, *EARTHLY_C) for zero in (0, ZERO_CELSIUS_K))
    return max(celsius, from_kelvin, key=lambda known: int(np.isfinite(known).sum()))


def _on_periods(profiles: Profiles, series: Series, values: Floats) -> Floats:
    mean = AveragingPeriods.of(series.start, series.end).averager(values, LEAST_OVERLAP)
    clock_wrong = (profiles.flags & Flag.CLOCK.value).any(axis=1)
    return np.where(clock_wrong, np.nan, mean(AveragingPeriods.of(profiles.start, profiles.end)))
