"""Wind statistics: mean speed at a chosen height, mean profiles, wind rose and diurnal cycle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.climate.ancillary import ClimateSettings
from sodarcal.analysis.climate.layers import Layer, comparable_layer, mean_by
from sodarcal.analysis.sectors import Sector, compass
from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats, Profiles

ROSE_SECTORS = compass(12)
ROSE_SPEEDS_MS = (0.0, 2.0, 4.0, 6.0, 8.0, 12.0, 16.0)  # the lower edge of each speed class
MIN_HOURS = 6  # less than a quarter of a day shows nothing of a cycle


@dataclass(frozen=True)
class MainHeight:
    """The wind speed at the height of the headline figures."""

    height_m: float
    periods: int
    usable_percent: float
    mean_ms: float
    highest_ms: float


@dataclass(frozen=True)
class WindRose:
    """The frequency of each sector and speed class at the main height."""

    periods: int
    from_ms: tuple[float, ...]
    percent: Floats  # shaped (sectors, speed classes); the first sector is centred on north
    prevailing: Sector
    prevailing_percent: float


@dataclass(frozen=True)
class SectorProfile:
    """The mean speeds in one sector of direction."""

    sector: Sector
    periods: int
    speed_ms: Floats


@dataclass(frozen=True)
class MeanProfile:
    """The mean speed by height, over the periods in which all heights are usable."""

    periods: int
    height_m: Floats
    speed_ms: Floats
    sectors: list[SectorProfile]
    own_speed_ms: Floats  # at every height of the files, each over its own usable periods


@dataclass(frozen=True)
class DiurnalCycle:
    """The mean speed by hour of the day, shaped (24 hours, heights)."""

    height_m: Floats
    periods: NDArray[np.intp]
    speed_ms: Floats
    sectors: list[SectorProfile]


def main_height(profiles: Profiles, main: int) -> MainHeight:
    """Speed statistics at the gate with index `main`."""
    speed_ms = profiles.gates("speed_ms")[profiles.usable[:, main], main]
    return MainHeight(
        height_m=profiles.height_m[main],
        periods=len(speed_ms),
        usable_percent=100 * len(speed_ms) / len(profiles),
        mean_ms=speed_ms.mean(),
        highest_ms=speed_ms.max(),
    )


def rose(profiles: Profiles, main: int) -> WindRose:
    """The wind rose at the gate with index `main`."""
    direction_deg = profiles.gates("direction_deg")[:, main]
    known = profiles.usable[:, main] & np.isfinite(direction_deg)
    if not known.any():
        raise NoResultError(f"There is no wind direction at {profiles.height_m[main]:g} m.")
    classes = np.digitize(profiles.gates("speed_ms")[known, main], ROSE_SPEEDS_MS[1:])
    counts = [
        np.bincount(classes[sector.holds(direction_deg[known])], minlength=len(ROSE_SPEEDS_MS))
        for sector in ROSE_SECTORS
    ]
    percent = 100 * np.array(counts) / len(classes)
    most = int(percent.sum(axis=1).argmax())
    return WindRose(len(classes), ROSE_SPEEDS_MS, percent, ROSE_SECTORS[most], percent[most].sum())


def mean_profile(profiles: Profiles, main: int, settings: ClimateSettings) -> MeanProfile:
    """The mean profile of all comparable heights, overall and by sector."""
    column = comparable_layer(profiles, main, profiles.height_m > 0)
    if len(column.height_m) < 2:
        raise NoResultError("No two heights are usable together in most periods.")
    counts = profiles.usable.sum(axis=0)
    sums = np.sum(profiles.gates("speed_ms"), axis=0, where=profiles.usable)
    return MeanProfile(
        periods=len(column),
        height_m=column.height_m,
        speed_ms=column.speed_ms.mean(axis=0),
        sectors=[
            SectorProfile(sector, len(part), part.speed_ms.mean(axis=0))
            for sector in settings.sectors
            if (part := column.select(sector.holds(column.direction_deg)))
        ],
        own_speed_ms=sums / np.where(counts, counts, np.nan),
    )


def diurnal(layer: Layer, settings: ClimateSettings) -> DiurnalCycle:
    """The diurnal cycle at the bottom, middle and top of the layer, overall and by sector."""
    layer = layer.select(layer.clock_ok)
    if not layer:
        raise NoResultError("The SODAR's clock is flagged as wrong, so the time of day is unknown.")
    hours = layer.hours(settings.utc_offset_h)
    periods = np.bincount(hours, minlength=24)
    if (seen := np.count_nonzero(periods)) < MIN_HOURS:
        raise NoResultError(f"The usable periods cover only {seen} of the day's 24 hours.")
    shown = sorted({0, len(layer.height_m) // 2, len(layer.height_m) - 1})
    speed_ms = layer.speed_ms[:, shown]
    sectors = []
    for sector in settings.sectors:
        inside = sector.holds(layer.direction_deg)
        by_hour = mean_by(hours[inside], speed_ms[inside], 24)
        sectors.append(SectorProfile(sector, inside.sum(), by_hour))
    return DiurnalCycle(layer.height_m[shown], periods, mean_by(hours, speed_ms, 24), sectors)
