"""Stability classes from the lowest wind and two temperatures, and the profile that they imply."""

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.climate.ancillary import ClimateSettings, Temperatures
from sodarcal.analysis.climate.availability import top_height_m
from sodarcal.analysis.climate.layers import Layer, Rows, mean_by
from sodarcal.analysis.climate.roughness import Roughness
from sodarcal.errors import NoResultError
from sodarcal.physics import surface_layer
from sodarcal.physics.surface_layer import CLASSES, HEAT_ROUGHNESS_SHARE
from sodarcal.profiles import Floats, Profiles

CALM_MS = 0.5
FARMLAND_M = 0.03
CLEARANCE = 5  # similarity theory holds only above this many roughness lengths


@dataclass(frozen=True)
class StabilityClass:
    """One stability class, with its measured and predicted mean profiles."""

    name: str
    periods: int
    percent: float
    length_m: float  # the Obukhov length, from the median of 1/L
    top_m: float  # the mean of each period's highest usable gate
    measured_ms: Floats
    predicted_ms: Floats


@dataclass(frozen=True)
class Stability:
    """The stability classes that occur, and the roughness used to find them."""

    periods: int
    height_m: Floats
    air_height_m: float
    roughness_m: float | None
    roughness_from: str
    classes: list[StabilityClass]


def classify_stability(
    profiles: Profiles,
    layer: Layer,
    temperatures: Temperatures | None,
    fitted: Roughness | None,
    settings: ClimateSettings,
) -> tuple[Stability, Rows]:
    """Classify the periods by stability. Also returns the rows of the neutral ones.

    The SODAR's range depends on stability, so the classes count every period with the lowest
    wind. Only their profiles need the whole layer.
    """
    if temperatures is None:
        raise NoResultError("This needs air and surface temperatures, and none were given.")
    lowest = np.searchsorted(profiles.height_m, layer.height_m[0])
    speed_ms = np.where(profiles.usable[:, lowest], profiles.gates("speed_ms")[:, lowest], np.nan)
    known = np.isfinite(temperatures.air_c - temperatures.surface_c)
    rows = np.flatnonzero(known & (speed_ms >= CALM_MS))
    if not len(rows):
        raise NoResultError("No period with usable wind and a valid clock has both temperatures.")
    roughness_m, origin = _roughness(layer, fitted, settings)
    lowest_m = min(layer.height_m[0], temperatures.air_height_m / HEAT_ROUGHNESS_SHARE)
    if roughness_m and CLEARANCE * roughness_m > lowest_m:
        raise NoResultError(f"The measurements are too low for a roughness of {roughness_m:.2g} m.")
    friction_ms, z0_m, per_m = surface_layer.bulk_scales(
        speed_ms[rows],
        temperatures.air_c[rows],
        temperatures.surface_c[rows],
        wind_height_m=layer.height_m[0],
        air_height_m=temperatures.air_height_m,
        roughness_m=roughness_m,
    )
    kind, top_m = surface_layer.stability_class(per_m), top_height_m(profiles)[rows]
    _, whole, in_layer = np.intersect1d(rows, layer.rows, return_indices=True)
    surface = friction_ms[whole, None], z0_m[whole, None], per_m[whole, None]
    predicted_ms = surface_layer.wind_speed(layer.height_m, *surface)
    measured = mean_by(kind[whole], layer.speed_ms[in_layer], len(CLASSES))
    predicted = mean_by(kind[whole], predicted_ms, len(CLASSES))
    classes = [
        StabilityClass(
            name=name,
            periods=inside.sum(),
            percent=100 * inside.mean(),
            length_m=1 / (float(np.median(per_m[inside])) or np.nan),
            top_m=top_m[inside].mean(),
            measured_ms=measured[index],
            predicted_ms=predicted[index],
        )
        for index, name in enumerate(CLASSES)
        if (inside := kind == index).any()
    ]
    heights_m = layer.height_m, temperatures.air_height_m
    neutral_rows = rows[kind == CLASSES.index("neutral")]
    return Stability(len(rows), *heights_m, roughness_m, origin, classes), neutral_rows


def _roughness(
    layer: Layer, fitted: Roughness | None, settings: ClimateSettings
) -> tuple[float | None, str]:
    if settings.sea:
        return None, "from Charnock's relation for the sea"
    if settings.roughness_m:
        return settings.roughness_m, "as given"
    plain = fitted.plain if fitted else None
    if plain and plain.plausible and CLEARANCE * plain.roughness_m < layer.height_m[0]:
        return plain.roughness_m, "as fitted"
    return FARMLAND_M, "assumed, as for open farmland"
