"""Checks the names of a scan's beams against the directions in which their lobes turn up."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.polynomial import Polynomial

from sodarcal.analysis.beam_scan.beam import SIDE_LOBE_DB, MeasuredBeam
from sodarcal.analysis.beam_scan.lobe import MIN_STANDS
from sodarcal.analysis.beam_scan.pattern import MeasuredPattern
from sodarcal.errors import NoResultError
from sodarcal.estimate import Estimate
from sodarcal.pulses import BEAMS, MARKER

MAX_VERTICAL_DEG, MIN_TILTED_DEG = 0.5, 3.0
"""Beyond these, an error in the set-up is likelier than such a beam."""
QUIETER_DB = 3.0
"""A marker that comes nearer than this to the loudest beam is one of the beams."""
LOBE_DB, JUMP_DB = 12.0, 12.0
"""A main lobe is nearly a parabola down to the first, and falls by the second only beyond that."""
NULL_MARGIN_DB = 2.0  # a sound lobe may fall steeply this near to `LOBE_DB`


def true_labels(beams: Mapping[str, MeasuredBeam]) -> dict[str, str]:
    """For each beam, the label that its pulses bear.

    Labels are changed only if just one main lobe is vertical and just one leans toward the mast.
    A wrong geometry moves both lobes, so it cannot imitate that.
    """
    top_db = max(beam.highest_db for beam in beams.values())
    for label, beam in beams.items():
        if (jump_deg := _jump_deg(beam.pattern, top_db - LOBE_DB)) is not None:
            raise _refusal(f"the pulses named {label} change beam at {jump_deg:z.1f}°")
    main = {
        label: beam.zenith_deg
        for label, beam in beams.items()
        if beam.zenith_deg and beam.highest_db > top_db - SIDE_LOBE_DB
    }
    upright = [label for label, zenith in main.items() if _is_vertical(zenith)]
    leaning = [label for label, zenith in main.items() if zenith.value >= MIN_TILTED_DEG]
    if len(upright) == len(leaning) == 1 and upright != leaning:
        return {"tilted": leaning[0], "vertical": upright[0]}
    if MARKER in beams and beams[MARKER].highest_db > top_db - QUIETER_DB:
        raise _refusal("what was taken for the marker is as loud as a beam")
    return {name: name for name in BEAMS}


def check_directions(beams: Mapping[str, MeasuredBeam]) -> Iterator[str]:
    """Warnings of a doubtful set-up. Raises `NoResultError` if a lobe contradicts its label."""
    tilted, vertical = (beams[name].zenith_deg if name in beams else None for name in BEAMS)
    if tilted and abs(tilted.value) < MIN_TILTED_DEG:
        raise _refusal(f"the pulses named tilted peak at {tilted.value:z.1f}°")
    if vertical and not _is_vertical(vertical):
        both_moved = tilted and tilted.value - vertical.value >= MIN_TILTED_DEG > -vertical.value
        if abs(vertical.value) >= MIN_TILTED_DEG and not both_moved:
            raise _refusal(f"the pulses named vertical peak at {vertical.value:.1f}°")
        yield (
            f"the vertical beam is {vertical.value:+.2f}° off the array's axis. If a length "
            "or the inclinometer's zero is wrong, the tilted beam is about as far off"
        )
    if tilted and tilted.value < 0:
        yield (
            "the tilted beam does not lean toward the mast. Check the beams' names and the sign "
            "of the angles; or the highest level is a grating lobe's"
        )


def _jump_deg(pattern: MeasuredPattern, lowest_db: float) -> float | None:
    """The direction in which the loudest lobe ends in a step, if it does."""
    direction_deg, level_db = pattern.by_stand(pattern.direction_deg), pattern.outline_db
    low, top = np.flatnonzero(level_db < lowest_db), level_db.argmax()
    before, after = max(low[low <= top], default=-1), min(low[low >= top], default=len(level_db))
    if after - before - 1 <= MIN_STANDS:
        return None
    curve = Polynomial.fit(direction_deg[before + 1 : after], level_db[before + 1 : after], 2)
    # Two stands must be low, since one may be spoilt.
    for last, *pair in ([before + 1, before, before - 1], [after - 1, after, after + 1]):
        if min(pair) >= 0 and max(pair) < len(level_db):
            expected_db = min(curve(direction_deg[pair[0]]), level_db[last])
            if expected_db > max(lowest_db + NULL_MARGIN_DB, level_db[pair].max() + JUMP_DB):
                return float(direction_deg[pair[0]])
    return None


def _is_vertical(zenith: Estimate) -> bool:
    return abs(zenith.value) <= MAX_VERTICAL_DEG + 2 * zenith.sigma


def _refusal(evidence: str) -> NoResultError:
    return NoResultError(
        f"the beams' names do not fit their lobes: {evidence}. Check the order of the pulses, "
        "that the marker is the quietest at the first angle, and the microphone's position"
    )
