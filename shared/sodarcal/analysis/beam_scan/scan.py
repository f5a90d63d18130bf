"""From pulses to each beam's angle and width, with what the scan cannot support left out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sodarcal.analysis.beam_scan.fit import FEWEST_PULSES, FEWEST_STANDS, fit_lobe
from sodarcal.analysis.beam_scan.geometry import ScanGeometry
from sodarcal.analysis.beam_scan.lobe import HALF_PRESSURE_DB
from sodarcal.analysis.beam_scan.pattern import MeasuredPattern
from sodarcal.analysis.beam_scan.result import BeamScan, MeasuredBeam
from sodarcal.errors import InputError, NoResultError
from sodarcal.pulses import BEAMS, Pulses

if TYPE_CHECKING:
    from sodarcal.physics.arrays import Array

LEAST_FALL_DB = 0.25
"""A peak counts as seen if the lobe falls by this on both sides of it within the scan,"""
LEAST_FLANK_DB = 2.0
"""and by this on one of them. An echo's ripple can do less."""
MOST_SIGMA_SHARE = 0.15
"""A width that is less certain than this share of itself is not given."""
MOST_GAP = 0.6
"""In half widths: a wider gap between stands can hide the peak."""
MOST_SPOILT_SHARE = 0.3
SIDE_LOBE_DB = 9.0
"""Both beams are played at full level, and first side lobes are 11 dB or more below that."""
SIDE_LOBE_WIDTH = 0.7
"""A side lobe is about half as wide as a main lobe."""
NARROWEST_DEG = 6.5
"""A beam this narrow takes an array more than ten wavelengths across."""
MOST_VERTICAL_DEG, LEAST_TILTED_DEG = 0.5, 3.0
"""Beyond these, a slip in the set-up is likelier than such a beam."""


def analyse(pulses: Pulses, geometry: ScanGeometry, *, model: Array | None = None) -> BeamScan:
    """Each beam's peak and width. `model` is the array as steered for the tilted beam.

    The model is only shown beside the result, and has no part in the fit.
    """
    angle_deg, level_db = np.array([pulses.angle_deg, pulses.level_db], float)
    if not np.isfinite([angle_deg, level_db]).all():
        raise InputError("each pulse's angle and level must be a finite number")
    beams = {}
    for name in BEAMS:
        if (own := np.array(pulses.beam, str) == name).any():
            pattern = MeasuredPattern.heard(angle_deg[own], level_db[own], geometry)
            beams[name] = _measure(pattern, geometry)
    beams = {name: _unless_side_lobe(beam, beams) for name, beam in beams.items()}
    warnings = [f"{name} beam: {text}" for name, beam in beams.items() for text in beam.warnings]
    if not any(beam.zenith_deg for beam in beams.values()):
        raise NoResultError("\n".join(warnings) or "there are no pulses")
    if model:
        models = {"tilted": model, "vertical": replace(model, steer_deg=0)}
        beams = {name: replace(beam, model=models[name]) for name, beam in beams.items()}
    warnings = [*(f"{text[0].upper()}{text[1:]}." for text in warnings), *_check_directions(beams)]
    return BeamScan(geometry, beams, warnings)


def _measure(pattern: MeasuredPattern, geometry: ScanGeometry) -> MeasuredBeam:
    fit = fit_lobe(pattern)
    if not fit or (peak := fit.lobe.peak) is None:
        return _missed(pattern, geometry, too_few=not fit)
    lobe, used_deg = fit.lobe, pattern.direction_deg[fit.used]
    zenith, peak_db = lobe.zenith_deg(peak), float(lobe.curve(peak))
    falls_db = peak_db - lobe.level_db(used_deg[[0, -1]])
    margin_deg = min(zenith.value - used_deg[0], used_deg[-1] - zenith.value)
    if (
        min(falls_db) < LEAST_FALL_DB
        or max(falls_db) < LEAST_FLANK_DB
        or margin_deg < 3 * zenith.sigma
    ):
        return _missed(pattern, geometry)

    warnings, width = [], lobe.width_deg(peak)
    if width and width.sigma > MOST_SIGMA_SHARE * width.value:
        width = None
    for end, further in ((0, "higher"), (-1, "lower")):
        if fit.inside[end] and falls_db[end] < HALF_PRESSURE_DB:
            warnings.append(
                f"the scan missed a flank, and ends {falls_db[end]:.1f} dB below the peak, so the "
                f"width is {'extrapolated' if width else 'not known'}; scan to {further} platform "
                f"angles than {geometry.platform_deg(used_deg[end]):.1f}°"
            )
    extrapolated = bool(warnings and width)
    if not width and not warnings:
        warnings.append("its flanks are too uneven to give a width")
    if width and width.value < NARROWEST_DEG:
        warnings.append("it is narrower than SODAR beams are, so this may be a side lobe")
    t, after = lobe.frame.t(used_deg), np.searchsorted(used_deg, zenith.value)
    if t[after] - t[after - 1] > MOST_GAP:
        gap_deg = used_deg[after] - used_deg[after - 1]
        warnings.append(f"the scan missed the peak, which lies in a gap of {gap_deg:.1f}°")
    if (spoilt := 1 - fit.used.sum() / fit.inside.sum()) > MOST_SPOILT_SHARE:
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
    if len(outline_db) >= FEWEST_STANDS and min(fall_db) < LEAST_FLANK_DB < max(fall_db):
        end, further = (0, "higher") if fall_db[0] < fall_db[1] else (-1, "lower")
        end_deg = geometry.platform_deg(pattern.direction_deg[end])
        why = f"the scan missed the peak; scan to {further} platform angles than {end_deg:.1f}°"
    elif too_few:
        why = (
            f"too little was scanned; a main lobe needs {FEWEST_PULSES} sound pulses or more, "
            f"at {FEWEST_STANDS} angles or more"
        )
    else:
        why = "the scan missed the peak, as its levels show no main lobe"
    return MeasuredBeam(pattern, warnings=[why])


def _unless_side_lobe(beam: MeasuredBeam, beams: Mapping[str, MeasuredBeam]) -> MeasuredBeam:
    """A lobe far quieter than the other beam is a side lobe, unless it is about as wide."""
    loudest = max(beams.values(), key=lambda other: other.pattern.outline_db.max())
    below_db = loudest.pattern.outline_db.max() - beam.pattern.outline_db.max()
    if not beam.zenith_deg or below_db < SIDE_LOBE_DB:
        return beam
    quiet = f"its highest level is {below_db:.0f} dB below the other beam's"
    own, other = beam.fwhm_deg, loudest.fwhm_deg
    if own and other and own.value > SIDE_LOBE_WIDTH * other.value:
        return replace(beam, warnings=[*beam.warnings, f"{quiet}, so this may be a side lobe"])
    return MeasuredBeam(
        beam.pattern, warnings=[f"the scan missed the peak and found a side lobe: {quiet}"]
    )


def _check_directions(beams: Mapping[str, MeasuredBeam]) -> Iterator[str]:
    zeniths = {name: beam.zenith_deg for name, beam in beams.items()}
    tilted, vertical = zeniths.get("tilted"), zeniths.get("vertical")
    if vertical and abs(vertical.value) > MOST_VERTICAL_DEG + 2 * vertical.sigma:
        yield (
            f"The vertical beam is {vertical.value:+.2f}° off the array's axis. If a length "
            "or the inclinometer's zero is wrong, the tilted beam is about as far off."
        )
    if tilted and tilted.value < LEAST_TILTED_DEG:
        yield (
            "The tilted beam does not lean toward the mast. Check the beams' names and the sign "
            "of the angles; or the highest level is a grating lobe's."
        )
