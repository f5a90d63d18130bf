"""The Doppler shift of an echo, by either equation that SODARs use (Piper 2010, §2.8).

A radial speed is positive away from the antenna, where Piper counts it toward. The equations
differ by a term that is quadratic in speed.
"""

from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

Equation = Literal["simple", "two-way"]
Values = TypeVar("Values", float, NDArray[np.float64])


def received_hz(
    sent_hz: float, radial_ms: Values, sound_speed_ms: float, equation: Equation
) -> Values:
    """The frequency that comes back from moving air (eq. 2.8.1 and 2.8.2)."""
    if equation == "simple":
        return sent_hz * (1 - 2 * radial_ms / sound_speed_ms)
    return sent_hz * (sound_speed_ms - radial_ms) / (sound_speed_ms + radial_ms)


def radial_ms(
    sent_hz: float, received_hz: Values, sound_speed_ms: float, equation: Equation
) -> Values:
    """The speed that a SODAR infers from an echo's frequency."""
    if equation == "simple":
        return sound_speed_ms * (sent_hz - received_hz) / (2 * sent_hz)
    return sound_speed_ms * (sent_hz - received_hz) / (sent_hz + received_hz)
