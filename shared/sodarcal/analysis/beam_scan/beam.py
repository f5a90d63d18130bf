"""Finds one beam's angle and width, and warns of what its pulses cannot support."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sodarcal.analysis.beam_scan import lobe
from sodarcal.analysis.beam_scan.pattern import MeasuredPattern, ScanGeometry
from sodarcal.estimate import Estimate
from sodarcal.physics.arrays import Array

MODEL_OFFSETS_DEG = np.arange(-45, 45, 0.005)
"""Around the steering angle, where the model's main lobe is looked for."""


@dataclass(frozen=True, eq=False)
class MeasuredBeam:
    """One beam's result. `fit`, `zenith_deg` and `peak_db` are None if the scan missed the peak."""

    pattern: MeasuredPattern
    fit: lobe.LobeFit | None = None
    zenith_deg: Estimate | None = None
    peak_db: float | None = None
    fwhm_deg: Estimate | None = None
    fwhm_extrapolated: bool = False
    warnings: Sequence[str] = ()
    model: Array | None = None

    @property
    def highest_db(self) -> float:
        return float(self.pattern.outline_db.max())

    def summary(self) -> dict[str, Any]:
        zenith, width, direction_deg = self.zenith_deg, self.fwhm_deg, self.pattern.direction_deg
        inside = int(self.fit.inside.sum()) if self.fit else 0
        used = int(self.fit.used.sum()) if self.fit else 0
        return {
            "zenith_deg": zenith.value if zenith else None,
            "sigma_deg": zenith.sigma if zenith else None,
            "fwhm_deg": width.value if width else None,
            "fwhm_sigma_deg": width.sigma if width else None,
            "fwhm_extrapolated": self.fwhm_extrapolated,
            "peak_db": self.peak_db,
            "background_db": self.pattern.background_db,
            "scanned_deg": [float(direction_deg[0]), float(direction_deg[-1])],
            "pulses": len(direction_deg),
            "pulses_used": used,
            "pulses_left_out": {"spoilt": inside - used, "off_lobe": len(direction_deg) - inside},
            "model": self.model and {"steer_deg": self.model.steer_deg, **_model_lobe(self.model)},
        }


def _model_lobe(model: Array) -> dict[str, float | None]:
    """The model's peak nearest to the steering angle, and its width."""
    direction_deg = np.clip(model.steer_deg + MODEL_OFFSETS_DEG, -90, 90)
    level_db = model.cut_db(direction_deg)
    tops = np.flatnonzero(np.diff(np.sign(np.diff(level_db))) < 0) + 1
    if not len(tops):
        return {"zenith_deg": None, "fwhm_deg": None}
    top = tops[np.abs(MODEL_OFFSETS_DEG[tops]).argmin()]
    low = np.flatnonzero(level_db < level_db[top] - lobe.HALF_PRESSURE_DB)
    below, above = direction_deg[low[low < top]], direction_deg[low[low > top]]
    return {
        "zenith_deg": round(float(direction_deg[top]), 3),
        "fwhm_deg": round(float(above[0] - below[-1]), 2) if len(below) and len(above) else None,
    }


MIN_FALL_DB = 0.25  # a peak needs the lobe to fall by this on both sides within the scan
MIN_FLANK_DB = 2.0  # and by this on one side, which is more than an echo's ripple
MAX_SIGMA_SHARE = 0.15  # a width with a larger relative σ is not reported
MAX_GAP = 0.6  # in half widths; a wider gap between stands can hide the peak
MAX_SPOILT_SHARE = 0.3
MIXED_DB, MAX_MIXED_SHARE = 3.0, 0.35
"""If more of a lobe's pulses lie this far from its curve, they are not all of one beam."""
MIXED = "its levels scatter as if several beams or tones had one name; check the pulses' order"
SIDE_LOBE_DB = 9.0
"""Both beams are played at full level, and first side lobes are 11 dB or more below that."""
SIDE_LOBE_WIDTH = 0.7  # a side lobe is about half as wide as a main lobe
MIN_WIDTH_DEG = 6.5  # a narrower beam needs an array over ten wavelengths across


def measure(pattern: MeasuredPattern, geometry: ScanGeometry) -> MeasuredBeam:
    """The peak and width of the pattern's loudest lobe, or a warning of why it has none."""
    fit = lobe.fit_lobe(pattern)
    if not fit or (peak := fit.lobe.peak) is None:
        return _missed(pattern, geometry, too_few=not fit)
    fitted, used_deg = fit.lobe, pattern.direction_deg[fit.used]
    zenith, peak_db = fitted.zenith_deg(peak), float(fitted.curve(peak))
    falls_db = peak_db - fitted.level_db(used_deg[[0, -1]])
    margin_deg = min(zenith.value - used_deg[0], used_deg[-1] - zenith.value)
    falls_away = min(falls_db) >= MIN_FALL_DB and max(falls_db) >= MIN_FLANK_DB
    if not falls_away or margin_deg < 3 * zenith.sigma:
        return _missed(pattern, geometry)
    misfit_db = np.abs(pattern.level_db - fitted.level_db(pattern.direction_deg))[fit.inside]
    if np.mean(misfit_db > MIXED_DB) > MAX_MIXED_SHARE:
        return MeasuredBeam(pattern, warnings=[MIXED])

    warnings, width = [], fitted.width_deg(peak)
    if width and width.sigma > MAX_SIGMA_SHARE * width.value:
        width = None
    for end, further in ((0, "higher"), (-1, "lower")):
        if fit.inside[end] and falls_db[end] < lobe.HALF_PRESSURE_DB:
            warnings.append(
                f"the scan missed a flank, and ends {falls_db[end]:.1f} dB below the peak, so the "
                f"width is {'extrapolated' if width else 'not known'}; scan to {further} platform "
                f"angles than {geometry.platform_deg(used_deg[end]):.1f}°"
            )
    extrapolated = bool(warnings and width)
    if not width and not warnings:
        warnings.append("its flanks are too uneven to give a width")
    if width and width.value < MIN_WIDTH_DEG:
        warnings.append("it is narrower than SODAR beams are, so this may be a side lobe")
    t, after = fitted.frame.t(used_deg), np.searchsorted(used_deg, zenith.value)
    if t[after] - t[after - 1] > MAX_GAP:
        gap_deg = used_deg[after] - used_deg[after - 1]
        warnings.append(f"the scan missed the peak, which lies in a gap of {gap_deg:.1f}°")
    if (spoilt := 1 - fit.used.sum() / fit.inside.sum()) > MAX_SPOILT_SHARE:
        warnings.append(
            f"{spoilt:.0%} of the pulses on its main lobe fit no lobe; check that the beams are "
            "told apart, and that the meter is not overloaded"
        )
    return MeasuredBeam(pattern, fit, zenith, peak_db, width, extrapolated, warnings)


def _missed(
    pattern: MeasuredPattern, geometry: ScanGeometry, *, too_few: bool = False
) -> MeasuredBeam:
    """A beam without a result, and where to look for its peak."""
    outline_db = pattern.outline_db
    fall_db = outline_db.max() - outline_db[[0, -1]]
    if np.mean(np.abs(pattern.level_db - outline_db[pattern.stand]) > MIXED_DB) > MAX_MIXED_SHARE:
        why = MIXED
    elif len(outline_db) >= lobe.MIN_STANDS and min(fall_db) < MIN_FLANK_DB < max(fall_db):
        end, further = (0, "higher") if fall_db[0] < fall_db[1] else (-1, "lower")
        end_deg = geometry.platform_deg(pattern.direction_deg[end])
        why = f"the scan missed the peak; scan to {further} platform angles than {end_deg:.1f}°"
    elif too_few:
        why = (
            f"too little was scanned; a main lobe needs {lobe.MIN_PULSES} good pulses or more, "
            f"at {lobe.MIN_STANDS} angles or more"
        )
    else:
        why = "the scan missed the peak, as its levels show no main lobe"
    return MeasuredBeam(pattern, warnings=[why])


def unless_side_lobe(beam: MeasuredBeam, beams: Mapping[str, MeasuredBeam]) -> MeasuredBeam:
    """A lobe far quieter than the other beam is a side lobe, unless it is about as wide."""
    loudest = max(beams.values(), key=lambda other: other.highest_db)
    below_db = loudest.highest_db - beam.highest_db
    if not beam.zenith_deg or below_db < SIDE_LOBE_DB:
        return beam
    quiet = f"its highest level is {below_db:.0f} dB below the other beam's"
    own, other = beam.fwhm_deg, loudest.fwhm_deg
    if own and other and own.value > SIDE_LOBE_WIDTH * other.value:
        return replace(beam, warnings=[*beam.warnings, f"{quiet}, so this may be a side lobe"])
    warning = f"the scan missed the peak and found a side lobe: {quiet}"
    return MeasuredBeam(beam.pattern, warnings=[warning])
