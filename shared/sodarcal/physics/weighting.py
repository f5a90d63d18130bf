"""Frequency weightings (IEC 61672-1, annex E) and third-octave bands (IEC 61260-1, base ten).

Plain arithmetic, so that it takes arrays and yet needs no numpy. A power is a mean square pressure
relative to (20 µPa)², and band n is centred on 10^(n/10) Hz.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Hertz = TypeVar("Hertz", float, "NDArray[np.float64]")

POLES_HZ = (20.598997, 107.65265, 737.86223, 12194.217)
C_1000_DB, A_1000_DB = -0.062, -2.000
"""The gain of the poles alone at 1 kHz, where both weightings are normalised to 0 dB."""
NOMINAL_DECADE = (1.0, 1.25, 1.6, 2.0, 2.5, 3.15, 4.0, 5.0, 6.3, 8.0)


def power(level_db: float) -> float:
    """A level in dB as a power."""
    return math.pow(10, level_db / 10)


def decibels(power: float) -> float:
    """A power as a level in dB."""
    return 10 * math.log10(power)


def c_weighting(frequency_hz: Hertz) -> Hertz:
    """The C weighting, as a factor of power."""
    f1, _, _, f4 = POLES_HZ
    square = frequency_hz**2
    return (f4**2 * square / ((square + f1**2) * (square + f4**2))) ** 2 / power(C_1000_DB)


def a_weighting(frequency_hz: Hertz) -> Hertz:
    """The A weighting, as a factor of power: the C weighting with two more high-pass poles."""
    _, f2, f3, _ = POLES_HZ
    square = frequency_hz**2
    high_pass = square**2 / ((square + f2**2) * (square + f3**2))
    return c_weighting(frequency_hz) * high_pass * power(C_1000_DB - A_1000_DB)


def band_of(frequency_hz: float) -> int:
    """The number of the third-octave band that contains this frequency."""
    return round(10 * math.log10(frequency_hz))


def band_edges_hz(band: int) -> tuple[float, float]:
    """The lower and upper edge of a third-octave band."""
    return math.pow(10, (band - 0.5) / 10), math.pow(10, (band + 0.5) / 10)


def nominal_hz(band: int) -> float:
    """The rounded frequency by which a band is known."""
    decade, step = divmod(band, 10)
    return round(NOMINAL_DECADE[step] * math.pow(10, decade), 2)
