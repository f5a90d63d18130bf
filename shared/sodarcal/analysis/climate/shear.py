"""The shear exponent α of U ∝ z^α, as the IEA's recommended practices for SODAR ask for it."""

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.climate.ancillary import ClimateSettings
from sodarcal.analysis.climate.confidence import MIN_PERIODS, half_width
from sodarcal.analysis.climate.layers import Layer, Rows, mean_by
from sodarcal.analysis.climate.roughness import plain_roughness_m
from sodarcal.analysis.climate.wind import ROSE_SECTORS
from sodarcal.analysis.sectors import Sector
from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats

MIN_SPEED_MS = 4.0
TARGET = 0.02  # the IEA's limit on the 95 % bounds of a campaign that has run long enough
MIN_DAYS = 7  # a shorter record has only one spell of weather, so its bounds are unreliable
PROGRESS_STEPS = 30


@dataclass(frozen=True)
class ShearExponent:
    """The mean shear exponent of some periods, and whether its bounds meet `TARGET`."""

    periods: int
    days: int  # that have any of the periods
    mean: float
    half_width: float  # of the 95 % bounds
    reached: bool


@dataclass(frozen=True)
class SectorShear:
    """The shear exponent and the roughness length in one sector of direction."""

    sector: Sector
    exponent: ShearExponent
    roughness_m: float


@dataclass(frozen=True)
class Shear:
    """The shear exponent overall, by sector and by hour of the day."""

    height_m: Floats
    exponent: ShearExponent
    of_mean_profile: float
    sectors: list[SectorShear]
    by_hour: Floats
    progress: list[ShearExponent]  # after a growing number of periods


def windy(layer: Layer) -> Layer:
    """The periods with wind that a turbine could use at every height."""
    if len(layer.height_m) < 2:
        raise NoResultError("No two heights are usable together in most periods.")
    if not (part := layer.select(layer.speed_ms.min(axis=1) > MIN_SPEED_MS)):
        raise NoResultError(
            f"No period has more than {MIN_SPEED_MS:g} m/s at every height from "
            f"{layer.height_m[0]:g} to {layer.height_m[-1]:g} m."
        )
    return part


def find_shear(layer: Layer, neutral_rows: Rows | None, settings: ClimateSettings) -> Shear:
    """Compute the shear exponents of the layer's windy periods."""
    layer = windy(layer)
    timed = layer.select(layer.clock_ok)
    hours = timed.hours(settings.utc_offset_h)
    steps = np.unique(np.linspace(0, len(layer), PROGRESS_STEPS + 1).astype(int))
    return Shear(
        height_m=layer.height_m,
        exponent=_exponent(layer),
        of_mean_profile=float(_slopes(layer.height_m, layer.speed_ms.mean(axis=0))),
        sectors=[
            SectorShear(sector, _exponent(part), plain_roughness_m(part, neutral_rows))
            for sector in ROSE_SECTORS
            if (part := layer.select(sector.holds(layer.direction_deg)))
        ],
        by_hour=mean_by(hours, _slopes(layer.height_m, timed.speed_ms), 24),
        progress=[_exponent(layer.select(np.arange(n))) for n in steps if n >= MIN_PERIODS],
    )


def _slopes(height_m: Floats, speed_ms: Floats) -> Floats:
    """The least-squares slope of ln U on ln z, for each profile."""
    x = np.log(height_m) - np.log(height_m).mean()
    return np.asarray(np.log(speed_ms) @ x / (x @ x))


def _exponent(layer: Layer) -> ShearExponent:
    alpha = _slopes(layer.height_m, layer.speed_ms)
    width = half_width(alpha, layer.middle)
    days = len(np.unique(layer.middle.astype("datetime64[D]")))
    reached = width <= TARGET and days >= MIN_DAYS
    return ShearExponent(len(layer), days, alpha.mean(), width, reached)
