"""Simulates the level of a tilting SODAR's pulses at a microphone on a mast.

The array is 5 × 5 pistons without the middle one. Directions are in the plane of the tilt, from
the array's axis, positive toward the mast.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

ROWS = np.arange(-2, 3)
ELEMENTS_IN_ROW = np.array([5, 5, 4, 5, 5])
SOUND_SPEED_MS = 340.0
PISTON_RADIUS_M = 0.03
PEAK_DB_AT_1_M = 117.5
MARKER_DB = -20.0
"""The marker beam is played this much quieter than the others."""
HINGE_HEIGHT_M = 0.3
STRIPS = np.cos(np.pi * (np.arange(16) + 0.5) / 16)
"""The positions, in radii, of strips that divide a piston across the plane of the tilt."""


@dataclass(frozen=True)
class ScanSite:
    """The geometry of a beam scan, and the disturbances at its site."""

    distance_m: float = 2.6
    height_m: float = 7.0
    arm_m: float = 0.6
    sway_deg: float = 0.28
    """The standard deviation of the microphone's direction, from pulse to pulse."""
    spoilt_share: float = 0.1
    scatter_db: float = 0.2
    """The scatter that turbulence and the meter add to a good pulse."""
    reflection_db: float = -35.0
    """The ground reflection, relative to the beam's peak. It comes from the far side lobes."""
    background_db: float = 50.0


@dataclass(frozen=True)
class TrueLobe:
    """The true direction and width of a beam's main lobe."""

    zenith_deg: float
    fwhm_deg: float
    """Between the points 6 dB below the peak."""


class SoundField:
    """The array's sound, steered to `true_zenith_deg`. The pistons pull the peak slightly in.

    That angle holds at `frequency_hz`. Every tone has the same step of phase between the rows.
    """

    def __init__(
        self, seed: int, site: ScanSite, true_zenith_deg: float, frequency_hz: float = 4500
    ) -> None:
        self.site, self.frequency_hz = site, frequency_hz
        self._random = np.random.default_rng(seed)
        self._steering_deg = {"tilted": true_zenith_deg, "vertical": 0, "marker": -true_zenith_deg}
        self._spacing_m = SOUND_SPEED_MS / frequency_hz / 4 / math.sin(math.radians(18.3))
        """Rows are spaced so that a quarter cycle between them steers the beam by 18.3°."""
        self._echo_phase = self._random.uniform(0, 2 * math.pi)

    def pulse_db(self, platform_deg: float, beam: str, tone_hz: float | None = None) -> float:
        """One pulse's level at one tone. `beam` is "tilted", "vertical" or "marker"."""
        site, random, tilt = self.site, self._random, math.radians(platform_deg)
        across = site.distance_m + site.arm_m * math.cos(tilt)
        up = site.height_m - site.arm_m * math.sin(tilt)
        swayed = math.radians(random.normal(0, site.sway_deg))
        across += swayed * (across**2 + up**2) / up  # the mast's top moves sideways
        direct_m = math.hypot(across, up)
        echo_m = math.hypot(across, 2 * (site.height_m + HINGE_HEIGHT_M) - up)
        direction = np.array([math.degrees(math.atan2(across, up) - tilt)])
        lag = self._wavenumber(tone_hz) * (echo_m - direct_m) + self._echo_phase
        echo = cmath.rect(10 ** (site.reflection_db / 20) / echo_m, lag)
        pressure = abs(self._pressure(direction, beam, tone_hz)[0] / direct_m + echo)
        level = PEAK_DB_AT_1_M + 20 * math.log10(pressure) + random.normal(0, site.scatter_db)
        if beam == "marker":
            level += MARKER_DB
        if random.random() < site.spoilt_share:  # a bang, or a pulse caught in part
            level += random.uniform(2, 8) if random.random() < 0.5 else -random.uniform(2, 15)
        return 10 * math.log10(10 ** (level / 10) + 10 ** (site.background_db / 10))

    def truth(self, beam: str, tone_hz: float | None = None) -> TrueLobe:
        """The main lobe that a perfect scan would find."""
        directions = self._steering_deg[beam] + np.arange(-25, 25, 0.002)
        pressure = np.abs(self._pressure(directions, beam, tone_hz))
        within = directions[pressure >= pressure.max() / 2]
        return TrueLobe(round(float(directions[pressure.argmax()]), 3), float(np.ptp(within)))

    def _wavenumber(self, tone_hz: float | None = None) -> float:
        return 2 * math.pi * (tone_hz or self.frequency_hz) / SOUND_SPEED_MS

    def _pressure(
        self, directions_deg: NDArray[np.float64], beam: str, tone_hz: float | None
    ) -> NDArray[np.float64]:
        across = self._wavenumber(tone_hz) * np.sin(np.radians(directions_deg))[:, None]
        steered = across - self._wavenumber() * math.sin(math.radians(self._steering_deg[beam]))
        rows = np.average(np.cos(self._spacing_m * steered * ROWS), 1, ELEMENTS_IN_ROW)
        strips = np.cos(across * PISTON_RADIUS_M * STRIPS)
        return np.asarray(rows * np.average(strips, 1, 1 - STRIPS**2))
