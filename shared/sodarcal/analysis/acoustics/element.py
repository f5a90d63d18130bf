"""Fits a circular piston to a loudspeaker's measured pattern (Piper 2010, §4.2, §5.2.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from sodarcal.errors import NoResultError
from sodarcal.physics.arrays import ElementPattern, piston
from sodarcal.physics.radiator import Floats, decibels, wavelength_m
from sodarcal.profiles import Mask

LOBE_DB = 12.0
"""How far down the main lobe is fitted. Below that, a horn differs from a piston."""
MIN_FALL_DB = 1.0
MIN_POINTS = 5
MAX_RELATIVE_SIGMA = 0.2
MAX_AXIS_DEG = 20.0
POOR_FIT_DB = 1.0
TRIAL_WAVELENGTHS = np.geomspace(0.1, 30, 200)


@dataclass(frozen=True, eq=False)
class ElementFit:
    """The effective diameter of a loudspeaker, with the pattern that it was fitted to."""

    pattern: ElementPattern
    used: Mask
    wavelength_m: float
    diameter_m: float
    sigma_m: float
    peak_db: float
    axis_deg: float  # on the turntable's scale; 0 if only one side was measured

    def level_db(self, angles_deg: Floats) -> Floats:
        wavelengths = self.diameter_m / self.wavelength_m
        return _level_db(angles_deg, wavelengths, self.peak_db, self.axis_deg)

    def summary(self) -> dict[str, Any]:
        misfit = (self.pattern.levels_db - self.level_db(self.pattern.angles_deg))[self.used]
        rms_db = float(np.sqrt(np.mean(misfit**2)))
        poor = f"The lobe is {rms_db:.1f} dB rms from a piston's: use the measured pattern itself."
        return {
            "diameter_m": self.diameter_m,
            "sigma_m": self.sigma_m,
            "axis_deg": self.axis_deg,
            "rms_db": rms_db,
            "points_used": int(self.used.sum()),
            "points": len(self.used),
            "warnings": [poor] if rms_db > POOR_FIT_DB else [],
        }


def _level_db(
    angles_deg: Floats, wavelengths: float, peak_db: float, axis_deg: float = 0
) -> Floats:
    return peak_db + decibels(piston(wavelengths, np.sin(np.radians(angles_deg - axis_deg))))


def fit_element(pattern: ElementPattern, frequency_hz: float, sound_speed_ms: float) -> ElementFit:
    """Fit by least squares in decibels over the main lobe, with σ from the scatter."""
    wavelength = wavelength_m(frequency_hz, sound_speed_ms)
    used = _main_lobe(pattern)
    angles, levels = pattern.angles_deg[used], pattern.levels_db[used]
    if (count := len(np.unique(angles))) < MIN_POINTS:
        raise NoResultError(
            f"the main lobe holds {count} of the angles, and a fit needs {MIN_POINTS}: "
            "measure in finer steps"
        )
    if np.ptp(levels) < MIN_FALL_DB:
        raise NoResultError(
            f"the level changes by only {np.ptp(levels):.1f} dB, which fixes no diameter: "
            "measure to wider angles, or at a higher frequency"
        )
    both_sides = min((angles < 0).sum(), (angles > 0).sum()) >= 2
    power = 10 ** ((levels - levels.max()) / 10)
    axis = [float(np.average(angles, weights=power))] if both_sides else []
    size = min(TRIAL_WAVELENGTHS, key=lambda n: np.std(levels - _level_db(angles, n, 0, *axis)))
    fit = least_squares(lambda p: _level_db(angles, *p) - levels, [size, levels.max(), *axis])
    variance = 2 * fit.cost / (len(angles) - len(fit.x))
    size, sigma = abs(fit.x[0]), np.sqrt(variance * np.linalg.pinv(fit.jac.T @ fit.jac)[0, 0])
    axis_deg = float(fit.x[2]) if both_sides else 0.0
    is_lobe = size > TRIAL_WAVELENGTHS[0] and abs(axis_deg) < MAX_AXIS_DEG
    if not (is_lobe and sigma < MAX_RELATIVE_SIGMA * size):
        raise NoResultError("the levels do not fall away from an axis near 0° as a piston's do")
    diameter_m, sigma_m = size * wavelength, sigma * wavelength
    return ElementFit(pattern, used, wavelength, diameter_m, sigma_m, fit.x[1], axis_deg)


def _main_lobe(pattern: ElementPattern) -> Mask:
    """The angles around the loudest, out to the first on each side that is too quiet."""
    angles, levels = pattern.angles_deg, pattern.levels_db
    loudest, quiet = angles[levels.argmax()], angles[levels < levels.max() - LOBE_DB]
    low, high = quiet[quiet < loudest].max(initial=-91), quiet[quiet > loudest].min(initial=91)
    return np.asarray((low < angles) & (angles < high))
