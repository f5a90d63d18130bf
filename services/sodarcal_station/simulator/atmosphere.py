"""Simulates the weather as a seeded random series of ten-minute averages."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

REFERENCE_HEIGHT_M = 100.0
KNOTS_M = np.arange(0.0, 401.0, 40.0)
"""Heights between which a profile's random deviations are interpolated."""


@dataclass(frozen=True)
class Climate:
    """The mean weather, about which the periods vary. Angles are in antenna axes."""

    speed_ms: float = 10.0
    """At 100 m."""
    toward_deg: float = 90.0
    """Clockwise from +V, so 90° blows toward +U."""
    shear_exponent: float = 0.2
    veer_deg_per_m: float = 0.05
    flow_slope: float = 0.01
    """Rise of the flow per metre along +U."""
    temperature_c: float = 12.0
    humidity_percent: float = 70.0
    rainy_periods: Collection[int] = ()
    """Numbers of the periods with a shower, counted from 0."""
    convection: float = 1.0
    """Multiplies the scatter of the vertical wind."""


@dataclass(frozen=True)
class Air:
    """The air's mean state in one period."""

    speed_ms: float
    toward_deg: float
    shear_exponent: float
    veer_deg_per_m: float
    flow_slope: float
    updraught_ms: float
    deviations_ms: NDArray[np.float64]
    """Departures of u, v and w from the smooth profile, at `KNOTS_M`."""
    temperature_c: float
    humidity_percent: float
    rain_mm_h: float

    def wind_ms(self, height_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """u, v and w, stacked on the first axis."""
        speed = self.speed_ms * (height_m / REFERENCE_HEIGHT_M) ** self.shear_exponent
        toward = np.radians(self.toward_deg + self.veer_deg_per_m * (height_m - REFERENCE_HEIGHT_M))
        u, v = speed * np.sin(toward), speed * np.cos(toward)
        deviations = [np.interp(height_m, KNOTS_M, row) for row in self.deviations_ms]
        smooth = np.array([u, v, self.flow_slope * u + self.updraught_ms])
        return np.asarray(smooth + deviations, float)


class _RedNoise:
    """Red noise about zero, with the given spread and correlation from one period to the next."""

    def __init__(self, random: np.random.Generator, sigma: float, correlation: float) -> None:
        self._random, self._correlation = random, correlation
        self._step_sigma = sigma * math.sqrt(1 - correlation**2)
        self._value = random.normal(0, sigma)

    def __call__(self) -> float:
        self._value = self._correlation * self._value + self._random.normal(0, self._step_sigma)
        return self._value


class Atmosphere:
    """An endless, seeded series of periods. `climate` may be replaced between them."""

    def __init__(self, seed: int, climate: Climate | None = None) -> None:
        self.climate = climate or Climate()
        self.period = -1
        self._random = random = np.random.default_rng([seed, 1])
        # Real wind changes by about a fifth in 20 to 30 minutes, at all heights together.
        self._log_speed = _RedNoise(random, 0.18, 0.72)
        self._toward_deg = _RedNoise(random, 12.0, 0.9)
        self._shear = _RedNoise(random, 0.05, 0.85)
        self._updraught_ms = _RedNoise(random, 0.07, 0.9)
        self._temperature_c = _RedNoise(random, 1.0, 0.98)

    def next_period(self) -> Air:
        """Advance by one period, and return its air."""
        climate, random = self.climate, self._random
        self.period += 1
        raining = self.period in climate.rainy_periods
        sideways_ms = 0.015 * climate.speed_ms
        deviation_ms = np.array([[sideways_ms], [sideways_ms], [0.03 * climate.convection]])
        return Air(
            speed_ms=climate.speed_ms * math.exp(self._log_speed()),
            toward_deg=climate.toward_deg + self._toward_deg(),
            shear_exponent=climate.shear_exponent + self._shear(),
            veer_deg_per_m=climate.veer_deg_per_m,
            flow_slope=climate.flow_slope,
            updraught_ms=climate.convection * (self._updraught_ms() + random.normal(0, 0.07)),
            deviations_ms=deviation_ms * random.normal(size=(3, len(KNOTS_M))),
            temperature_c=climate.temperature_c + self._temperature_c(),
            humidity_percent=97.0 if raining else climate.humidity_percent,
            rain_mm_h=random.uniform(1.0, 8.0) if raining else 0.0,
        )
