"""Estimates the offset between the mast's and the SODAR's clocks by correlating their speeds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sodarcal.analysis.periods import AveragingPeriods
from sodarcal.profiles import Floats

SEARCH_S = 25 * 3600  # covers any two time zones, or a date that is one day out
SCAN_STEP_S = 300
MAX_WINDOWS = 5000
MIN_WINDOWS = 12
MIN_OVERLAP = 0.25  # of the greatest overlap, since a few hours of wind can match by chance
EQUAL_FIT_RATIO = 1.2
"""Of two shifts whose unexplained variances are within this factor, the smaller is chosen."""
CLOSE_MATCH, FAIR_MATCH, CHANCE_SIGMAS = 0.9, 0.5, 4.0
"""A fair correlation counts only if the changes from period to period match beyond chance."""
SIGMAS = 3.0
RESOLUTION = 0.15  # of a step between shifts: what a parabola through three can resolve
PEAK_STEPS = 8  # examined closely on each side of the coarse scan's peak
BROAD_PEAK_SIGMA = 0.3  # in steps; a less certain peak is located by a parabola through all points
MIN_OFFSET_S = 90
BLOCK, RESAMPLES = 3, 100


@dataclass(frozen=True, eq=False)
class ClockOffset:
    """How far the reference's clock runs ahead, and the correlation at each trial shift."""

    offset_min: float | None
    """0 if within its uncertainty of that; None if no shift makes the two winds agree."""
    sigma_min: float | None
    shifts_min: Floats
    correlations: Floats


def check_clock(
    sodar: AveragingPeriods, sodar_ms: Floats, reference: AveragingPeriods, reference_ms: Floats
) -> ClockOffset:
    """Find the time shift at which the two speeds correlate best.

    Only shifts that line the periods up are tried: between them, averaging two periods would
    lower the noise and pass for a better match.
    """
    sign, long, fixed, short, moving = 1, sodar, sodar_ms, reference, reference_ms
    if reference.length_s > sodar.length_s:
        sign, long, fixed, short, moving = -1, reference, reference_ms, sodar, sodar_ms
    near = (long.end_s > short.start_s[0] - SEARCH_S) & (long.start_s < short.end_s[-1] + SEARCH_S)
    rows = np.flatnonzero(near & np.isfinite(fixed))
    rows = rows[:: len(rows) // MAX_WINDOWS + 1]
    if len(rows) < MIN_WINDOWS:
        return ClockOffset(None, None, np.empty(0), np.empty(0))
    windows, fixed = AveragingPeriods(long.start_s[rows], long.end_s[rows]), fixed[rows]
    mean = short.averager(moving)

    step_s = max(math.gcd(long.length_s, short.length_s), 60)
    phase_s = sign * _phase_s(short.start_s, windows.start_s, step_s)
    stride = max(SCAN_STEP_S // step_s, 1)

    def at(steps: Floats) -> Floats:
        return np.array([mean(windows.shifted(sign * (phase_s + k * step_s))) for k in steps])

    reach = SEARCH_S // (stride * step_s)
    scan = stride * np.arange(-reach, reach + 1.0)
    shifted = at(scan)
    overlaps = np.isfinite(shifted).sum(axis=1)
    min_count = max(MIN_WINDOWS, MIN_OVERLAP * overlaps.max())
    scanned = np.where(overlaps >= min_count, _correlations(fixed, shifted), np.nan)
    unknown = ClockOffset(None, None, (phase_s + scan * step_s) / 60, scanned)
    if not np.any(scanned > FAIR_MATCH):
        return unknown

    around = np.arange(-PEAK_STEPS, PEAK_STEPS + 1.0)
    steps = scan[_best_peak(scan, scanned, overlaps)] + around
    shifted = at(steps)
    covered = np.isfinite(shifted).sum(axis=1) >= min_count
    steps, shifted = steps[covered], shifted[covered]
    correlations = np.nan_to_num(_correlations(fixed, shifted), nan=-1)
    best = int(np.argmax(correlations))
    if correlations[best] < CLOSE_MATCH and not _changes_match(fixed, shifted[best]):
        return unknown

    blocks = np.random.default_rng(0).integers(len(rows), size=(RESAMPLES, len(rows) // BLOCK, 1))
    draws = (blocks + np.arange(BLOCK)).reshape(RESAMPLES, -1) % len(rows)
    vertex, sigma = _peak(correlations, [_correlations(fixed[d], shifted[:, d]) for d in draws])
    peak = float(np.interp(vertex, np.arange(len(steps)), steps))
    tolerance = max(SIGMAS * sigma, RESOLUTION)
    offset_s = phase_s + step_s * (round(peak) if abs(peak - round(peak)) <= tolerance else peak)
    if abs(peak + phase_s / step_s) <= max(tolerance, MIN_OFFSET_S / step_s):
        offset_s = 0.0
    return replace(unknown, offset_min=float(round(offset_s / 60)), sigma_min=sigma * step_s / 60)


def _phase_s(starts_s: Floats, other_starts_s: Floats, step_s: int) -> float:
    """How far, within a step, the first periods begin after the others."""
    one = np.exp(2j * np.pi * (starts_s % step_s) / step_s).mean()
    other = np.exp(2j * np.pi * (other_starts_s % step_s) / step_s).mean()
    return float(np.angle(one * np.conj(other)) / (2 * np.pi) * step_s)


def _correlations(fixed: Floats, shifted: Floats) -> Floats:
    """Pearson's, of `fixed` with each row over the values that the row has."""
    has = np.isfinite(shifted)
    count = np.maximum(has.sum(axis=1, keepdims=True), 1)
    x, y = np.where(has, fixed, 0), np.where(has, shifted, 0)
    x, y = (has * (v - v.sum(axis=1, keepdims=True) / count) for v in (x, y))
    spread = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    return np.asarray((x * y).sum(axis=1) / np.where(spread > 1e-9, spread, np.nan))


def _best_peak(shifts: Floats, correlations: Floats, overlaps: Floats) -> int:
    """The most significant peak, or an equally good one nearer to zero, since days repeat."""
    r = np.clip(np.nan_to_num(correlations), 0, 1 - 1e-9)
    best = np.argmax(np.arctanh(r) * np.sqrt(overlaps))
    padded = np.pad(r, 1)
    is_peak = (r >= padded[:-2]) & (r >= padded[2:])
    candidates = is_peak & (1 - r**2 <= EQUAL_FIT_RATIO * (1 - r[best] ** 2))
    candidates[best] = True
    return int(np.argmin(np.where(candidates, np.abs(shifts), np.inf)))


def _changes_match(fixed: Floats, shifted: Floats) -> bool:
    changes = np.diff(shifted)
    correlation = _correlations(np.diff(fixed), changes[np.newaxis])[0]
    return bool(correlation * np.sqrt(np.isfinite(changes).sum()) > CHANCE_SIGMAS)


def _peak(correlations: Floats, resampled: list[Floats]) -> tuple[float, float]:
    """The peak's index and its standard deviation. Smooth wind gives a broad, noisy peak."""
    sharp, broad = (
        (vertex(correlations), float(np.std([vertex(again) for again in resampled])))
        for vertex in (_vertex, _broad_vertex)
    )
    return broad if sharp[1] > max(BROAD_PEAK_SIGMA, broad[1]) else sharp


def _broad_vertex(correlations: Floats) -> float:
    """The vertex of a parabola through all of the correlations."""
    indices = np.arange(len(correlations))
    if len(indices) < 3:
        return _vertex(correlations)
    bend, rise, _ = np.polyfit(indices, np.nan_to_num(correlations, nan=-1), 2)
    return float(np.clip(-rise / (2 * bend), 0, indices[-1])) if bend < 0 else _vertex(correlations)


def _vertex(correlations: Floats) -> float:
    """The index of the highest, refined by a parabola through it and its neighbours."""
    best = int(np.argmax(np.nan_to_num(correlations, nan=-1)))
    if not 0 < best < len(correlations) - 1:
        return best
    before, peak, after = correlations[best - 1 : best + 2]
    bend = 2 * peak - before - after
    return best + float((after - before) / (2 * bend) if bend > 0 else 0)
