"""Stability classes from the lowest wind and two temperatures, and the profile that they imply."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.climate.layers import Layer
from sodarcal.analysis.climate.roughness import Roughness
from sodarcal.analysis.climate.settings import Settings, Temperatures
from sodarcal.errors import NoResultError
from sodarcal.physics.surface_layer import CLASSES, bulk_scales, stability_class, wind_speed
from sodarcal.profiles import Floats

CALM_MS = 0.5
FARMLAND_M = 0.03
CLEARANCE = 5
"""Similarity holds only this many roughness lengths above the ground, and higher."""


@dataclass(frozen=True)
class StabilityClass:
    name: str
    periods: int
    percent: float
    length_m: float
    """Monin-Obukhov's, from the median of 1/L."""
    top_m: float
    """The mean of each period's highest usable gate."""
    measured_ms: Floats
    predicted_ms: Floats


@dataclass(frozen=True)
class Stability:
    periods: int
    height_m: Floats
    air_height_m: float
    roughness_m: float | None
    roughness_from: str
    classes: list[StabilityClass]


def stability(
    layer: Layer,
    temperatures: Temperatures | None,
    top_m: Floats,
    fitted: Roughness | None,
    settings: Settings,
) -> tuple[Stability, NDArray[np.intp]]:
    """And the rows of the profiles that were neutral."""
    if temperatures is None:
        raise NoResultError("It takes air and surface temperatures, and none were given.")
    known = np.isfinite(temperatures.air_c - temperatures.surface_c)[layer.rows]
    layer = layer.select(known & layer.clock_ok & (layer.speed_ms[:, 0] >= CALM_MS))
    if not layer:
        raise NoResultError("No period with usable wind and a sound clock has both temperatures.")
    roughness_m, origin = _roughness(layer, fitted, settings)
    if roughness_m and CLEARANCE * roughness_m > min(
        layer.height_m[0], 10 * temperatures.air_height_m
    ):
        raise NoResultError(f"The measurements are too low over a roughness of {roughness_m:g} m.")
    scales = bulk_scales(
        layer.speed_ms[:, 0],
        temperatures.air_c[layer.rows],
        temperatures.surface_c[layer.rows],
        wind_height_m=layer.height_m[0],
        air_height_m=temperatures.air_height_m,
        roughness_m=roughness_m,
    )
    per_m = scales.inverse_length_per_m
    predicted_ms = wind_speed(
        layer.height_m, scales.friction_ms[:, None], scales.roughness_m[:, None], per_m[:, None]
    )
    kind = stability_class(per_m)
    classes = [
        StabilityClass(
            name=name,
            periods=inside.sum(),
            percent=100 * inside.mean(),
            length_m=1 / (float(np.median(per_m[inside])) or np.nan),
            top_m=top_m[layer.rows[inside]].mean(),
            measured_ms=layer.speed_ms[inside].mean(axis=0),
            predicted_ms=predicted_ms[inside].mean(axis=0),
        )
        for index, name in enumerate(CLASSES)
        if (inside := kind == index).any()
    ]
    result = Stability(
        len(layer), layer.height_m, temperatures.air_height_m, roughness_m, origin, classes
    )
    return result, layer.rows[kind == CLASSES.index("neutral")]


def _roughness(
    layer: Layer, fitted: Roughness | None, settings: Settings
) -> tuple[float | None, str]:
    if settings.sea:
        return None, "from Charnock's relation for the sea"
    if settings.roughness_m:
        return settings.roughness_m, "as given"
    plain = fitted.plain if fitted else None
    if plain and plain.plausible and CLEARANCE * plain.roughness_m < layer.height_m[0]:
        return plain.roughness_m, "as fitted to the windier periods"
    return FARMLAND_M, "assumed, as for open farmland"
