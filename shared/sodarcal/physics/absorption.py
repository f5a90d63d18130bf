"""Absorption of sound in air, and the fading of an echo with range."""

from math import exp, log, sqrt

import numpy as np
from numpy.typing import NDArray

from sodarcal.physics.air import ZERO_CELSIUS_K

REFERENCE_KPA = 101.325
REFERENCE_K = 293.15
TRIPLE_POINT_K = 273.16


def absorption_db_per_m(
    frequency_hz: float,
    temperature_c: float,
    humidity_percent: float,
    pressure_kpa: float = REFERENCE_KPA,
) -> float:
    """Absorption of a pure tone in air (ISO 9613-1, eq. 3 to 5 and annex B)."""
    kelvin = temperature_c + ZERO_CELSIUS_K
    t, p = kelvin / REFERENCE_K, pressure_kpa / REFERENCE_KPA
    saturation: float = 10 ** (4.6151 - 6.8346 * (TRIPLE_POINT_K / kelvin) ** 1.261)
    vapour = humidity_percent * saturation / p
    oxygen_hz = p * (24 + 4.04e4 * vapour * (0.02 + vapour) / (0.391 + vapour))
    nitrogen_hz = p / sqrt(t) * (9 + 280 * vapour * exp(-4.170 * (t ** (-1 / 3) - 1)))
    squared = frequency_hz**2
    oxygen = 0.01275 * exp(-2239.1 / kelvin) / (oxygen_hz + squared / oxygen_hz)
    nitrogen = 0.1068 * exp(-3352.0 / kelvin) / (nitrogen_hz + squared / nitrogen_hz)
    return 8.686 * squared * (1.84e-11 * sqrt(t) / p + (oxygen + nitrogen) / sqrt(t) ** 5)


def echo_pressure(range_m: NDArray[np.float64], db_per_m: float) -> NDArray[np.float64]:
    """Relative pressure of the echo from a slant range, absorbed on the way out and back.

    It is the root of the SODAR equation (Piper 2010, eq. 1.4.3), which is written for power.
    """
    return np.exp(-2 * db_per_m * log(10) / 20 * range_m) / range_m
