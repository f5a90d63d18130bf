"""Inputs to the climate statistics: settings, and other instruments' temperatures and noise."""

import re
from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.periods import AveragingPeriods
from sodarcal.analysis.sectors import Sector, compass
from sodarcal.errors import InputError
from sodarcal.physics.air import ZERO_CELSIUS_K
from sodarcal.profiles import Flag, Floats, Profiles
from sodarcal.series import MAX_NAMES_LISTED, Series, within


@dataclass(frozen=True)
class ClimateSettings:
    """The analyst's choices for the climate statistics."""

    height_m: float | None = None
    """The height of the rose and the headline figures. None is a well-measured one near 100 m."""
    layer_m: tuple[float, float] | None = None
    """The layer of the shear and the log law. None is the well-measured heights of 20 to 200 m."""
    sectors: tuple[Sector, ...] = compass(4)  # of the mean profiles and the diurnal cycle
    utc_offset_h: float = 0.0
    roughness_m: float | None = None  # for stability; None uses the fitted one
    sea: bool = False


@dataclass(frozen=True)
class Temperatures:
    """Air and surface temperatures, with one value for each of the SODAR's periods."""

    air_c: Floats
    surface_c: Floats
    air_height_m: float


@dataclass(frozen=True)
class AmbientNoise:
    """The ambient noise level, with one value for each of the SODAR's periods."""

    level: Floats
    unit: str
    source: str


PLAUSIBLE_C = (-90.0, 80.0)
AUDIBLE_DB = (-20.0, 160.0)
MIN_OVERLAP = 0.5  # the share of a SODAR's period that another instrument must cover
FAHRENHEIT = r"(°|deg|[_(\[ .])f(ahrenheit)?(?![a-z0-9])"
COMMON_NAMES = {
    "air": r"air.?(t|c$)|^t.?air|^temp(erature)?(_c)?$",
    "surface": r"(surf|ground|water|sea)[a-z]*.?(t|c$)|^t[a-z]*.?(surf|ground|water|sea)|^sst",
    "noise": r"^l_?[az]?eq(_dt|_db)?$|noise|^level",
}


def temperatures(
    profiles: Profiles, series: Series, air: str | None, surface: str | None, air_height_m: float
) -> tuple[Temperatures, str]:
    """The temperatures, and a note of the columns used. Unnamed ones are found by common names."""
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
    """The noise level in each of the SODAR's periods, averaged as energy."""
    name = _name(series, column, "noise")
    energy = 10 ** (within(series.columns[name], *AUDIBLE_DB) / 10)
    with np.errstate(divide="ignore", invalid="ignore"):
        level_db = 10 * np.log10(_on_periods(profiles, series, energy))
    return AmbientNoise(level_db, "dB", f"{name} of {series.source}")


def _name(series: Series, given: str | None, what: str) -> str:
    if given:
        return series.find(given)
    found = [name for name in series.columns if re.search(COMMON_NAMES[what], name, re.IGNORECASE)]
    if "LAeq_dt" in found:  # of each interval, where an XL2's LAeq runs from the log's start
        return "LAeq_dt"
    if len(found) != 1:
        choices = ", ".join((found or list(series.columns))[:MAX_NAMES_LISTED])
        raise InputError(f"{series.source}: use --{what}-column to choose one of {choices}")
    return found[0]


def _celsius(series: Series, name: str) -> Floats:
    values = series.columns[name]
    unit = series.units.get(name) or " ".join(series.title_units)
    if re.search(FAHRENHEIT, f"{name} {unit}", re.IGNORECASE):
        values = (values - 32) / 1.8
    celsius, from_kelvin = (within(values - zero, *PLAUSIBLE_C) for zero in (0, ZERO_CELSIUS_K))
    return max(celsius, from_kelvin, key=lambda known: int(np.isfinite(known).sum()))


def _on_periods(profiles: Profiles, series: Series, values: Floats) -> Floats:
    mean = AveragingPeriods.of(series.start, series.end).averager(values, MIN_OVERLAP)
    clock_wrong = (profiles.flags & Flag.CLOCK.value).any(axis=1)
    return np.where(clock_wrong, np.nan, mean(AveragingPeriods.of(profiles.start, profiles.end)))
