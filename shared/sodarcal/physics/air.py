"""The speed of sound in air."""

from math import sqrt

ZERO_CELSIUS_K = 273.15
SOUND_SPEED_AT_ZERO_CELSIUS_MS = 331.3


def sound_speed_ms(temperature_c: float) -> float:
    """The speed of sound in dry air, an ideal gas. Saturation at 20 °C would add 0.4 %."""
    return SOUND_SPEED_AT_ZERO_CELSIUS_MS * sqrt(1 + temperature_c / ZERO_CELSIUS_K)
