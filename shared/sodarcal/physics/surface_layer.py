"""Wind in the surface layer: the log law, and Monin-Obukhov similarity.

These are equations 6.1 and 6.2 of the POWER project's report (Coelingh and others, chapter 6).
Stability is carried as 1/L, which passes through zero at neutral where L itself is infinite.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sodarcal.physics.air import ZERO_CELSIUS_K
from sodarcal.physics.radiator import Floats

KARMAN = 0.4
GRAVITY_MS2 = 9.81
DRY_LAPSE_K_PER_M = 0.0098
CHARNOCK = 0.0144  # the open sea's roughness length, in units of u*²/g
MIN_ROUGHNESS_M = 1e-5
"""In light wind the sea is aerodynamically smooth, and gets no smoother."""
HEAT_ROUGHNESS_SHARE = 0.1
"""Over land, heat has no counterpart of form drag, so its roughness length is smaller."""
MIN_LENGTH_M = 10.0
"""A shorter |L| puts every SODAR gate beyond what similarity theory describes."""
ITERATIONS = 40

CLASSES = ("very unstable", "unstable", "neutral", "stable", "very stable")
CLASS_EDGES_PER_M = (-1 / 200, -1 / 1000, 1 / 1000, 1 / 200)
"""The values of 1/L that separate the `CLASSES` (POWER report, §6.6.3)."""

_B, _C, _D = 2 / 3, 5.0, 0.35
"""Beljaars and Holtslag (1991). Near neutral their functions are the familiar −5 z/L."""


def psi_momentum(zeta: ArrayLike) -> Floats:
    """Ψm of z/L: Paulson (1970) in unstable air, Beljaars and Holtslag (1991) in stable air."""
    x, stable = (1 - 16 * np.minimum(zeta, 0.0)) ** 0.25, np.maximum(zeta, 0.0)
    convective = np.log((1 + x) ** 2 * (1 + x**2) / 8) - 2 * np.arctan(x) + np.pi / 2
    return np.asarray(convective - stable - _stable_tail(stable))


def psi_heat(zeta: ArrayLike) -> Floats:
    """Ψh of z/L, from the same sources."""
    y, stable = np.sqrt(1 - 16 * np.minimum(zeta, 0.0)), np.maximum(zeta, 0.0)
    convective = 2 * np.log((1 + y) / 2)
    return np.asarray(convective + 1 - (1 + 2 * stable / 3) ** 1.5 - _stable_tail(stable))


def _stable_tail(zeta: Floats) -> Floats:
    return np.asarray(_B * ((zeta - _C / _D) * np.exp(-_D * zeta) + _C / _D))


def wind_speed(
    height_m: ArrayLike, friction_ms: ArrayLike, roughness_m: ArrayLike, per_m: ArrayLike = 0.0
) -> Floats:
    """Wind speed at a height above the displacement height. `per_m` is 1/L; 0 gives the log law."""
    shape = _gradient_sum(height_m, roughness_m, per_m)
    return np.asarray(np.multiply(friction_ms, shape) / KARMAN)


def _gradient_sum(
    height_m: ArrayLike, roughness_m: ArrayLike, per_m: ArrayLike, *, heat: bool = False
) -> Floats:
    """The dimensionless gradient, integrated from the roughness length up to a height."""
    psi = psi_heat if heat else psi_momentum
    bend = psi(np.multiply(height_m, per_m)) - psi(np.multiply(roughness_m, per_m))
    return np.asarray(np.log(np.divide(height_m, roughness_m)) - bend)


def bulk_scales(
    speed_ms: Floats,
    air_c: Floats,
    surface_c: Floats,
    *,
    wind_height_m: float,
    air_height_m: float,
    roughness_m: float | None,
) -> tuple[Floats, Floats, Floats]:
    """The friction velocity u*, roughness length z₀ and inverse Obukhov length 1/L, in dry air.

    No roughness means the sea. Iterating from neutral finds the least stable of several solutions.
    """
    excess_k = air_c + DRY_LAPSE_K_PER_M * air_height_m - surface_c
    forcing = GRAVITY_MS2 * excess_k / ((air_c + ZERO_CELSIUS_K) * speed_ms**2)
    z0 = np.full_like(speed_ms, roughness_m or MIN_ROUGHNESS_M)
    per_m = np.zeros_like(speed_ms)
    for _ in range(ITERATIONS):
        momentum = _gradient_sum(wind_height_m, z0, per_m)
        if roughness_m is None:
            friction_ms = KARMAN * speed_ms / momentum
            z0 = np.maximum(CHARNOCK * friction_ms**2 / GRAVITY_MS2, MIN_ROUGHNESS_M)
        z0_heat = z0 if roughness_m is None else HEAT_ROUGHNESS_SHARE * z0
        heat = _gradient_sum(air_height_m, z0_heat, per_m, heat=True)
        per_m = np.clip(forcing * momentum**2 / heat, -1 / MIN_LENGTH_M, 1 / MIN_LENGTH_M)
    return KARMAN * speed_ms / _gradient_sum(wind_height_m, z0, per_m), z0, per_m


def stability_class(inverse_length_per_m: ArrayLike) -> NDArray[np.intp]:
    """The stability class of each 1/L, as an index into `CLASSES`."""
    return np.digitize(np.asarray(inverse_length_per_m, float), CLASS_EDGES_PER_M)
