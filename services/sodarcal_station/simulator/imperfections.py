"""Faults of a SODAR and its platform that can be simulated in a tilt calibration."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

ECHO_REFERENCE_DEG = 40.0
FULL_LOAD_MS = 10.0
"""The wind that takes up all of the play in the hinge."""
PULSE_NOISE_MS, TURBULENCE = 0.3, 0.07
"""Single pulses scatter about their mean by this noise, and by this share of the wind speed."""
_SIGMAS = np.linspace(-5, 5, 401)


@dataclass(frozen=True)
class Imperfections:
    """The size of each fault; the defaults have none. No fault draws a random number."""

    ground_echo_share: float = 0.0
    """The share of its speed that a beam loses when it leans 40° from the vertical."""
    skew_deg: float = 0.0
    """The antenna is turned on the platform by this much, clockwise."""
    doppler_limit_ms: float | None = None
    """Pulses with a larger radial speed are discarded."""
    w_corrected: bool = True
    inclinometer_gain_error: float = 0.0
    late_share: float = 0.0
    """The share of a period by which each record is written late."""
    carried_share: float = 0.0
    """The share of each average that comes from the period before, despite its stamps."""
    rain_filter_ms: float | None = None
    """The SODAR discards gates whose W falls faster than this, taking it for rain."""
    hinge_play_deg: float = 0.0
    """The antenna leans downwind by up to this much more than the inclinometer shows."""
    w_bias_ms: float = 0.0
    vertical_beam_deg: float = 0.0
    """The vertical beam leans toward +U by this much."""
    resolution_ms: float | None = None

    def hinge_lean_deg(self, along_ms: float) -> float:
        """The antenna's extra lean in a wind along the tilt."""
        return math.copysign(self.hinge_play_deg * min(1, (along_ms / FULL_LOAD_MS) ** 2), along_ms)

    def ground_echo_loss(self, upward: float) -> float:
        """The share of speed that a beam loses. `upward` is the cosine of its zenith angle."""
        reference = 1 - math.cos(math.radians(ECHO_REFERENCE_DEG))
        return min(1.0, self.ground_echo_share * (1 - upward) / reference)

    def within_window(
        self, radial_ms: NDArray[np.float64], speed_ms: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The mean of the pulses inside the Doppler window, and their share of all pulses."""
        if self.doppler_limit_ms is None:
            return radial_ms, np.ones_like(radial_ms)
        spread_ms = np.hypot(PULSE_NOISE_MS, TURBULENCE * speed_ms)
        pulses_ms = radial_ms[..., None] + spread_ms[:, None] * _SIGMAS
        density = np.exp(-(_SIGMAS**2) / 2)
        weights = density / density.sum() * (np.abs(pulses_ms) <= self.doppler_limit_ms)
        share = weights.sum(axis=-1)
        return (weights * pulses_ms).sum(axis=-1) / np.where(share, share, np.nan), share
