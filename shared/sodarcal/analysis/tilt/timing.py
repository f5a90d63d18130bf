"""Finds by how much the SODAR's data lag the tilt log: a clock offset, or a running average.

A period's apparent tilt, atan(W / U), follows the platform's mean angle in that period. The log's
moves are shifted in time until they explain the changes of apparent tilt best.
"""

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.schedule import MIN_SWING_DEG, Timetable
from sodarcal.profiles import Floats, Mask

SEARCH_S = 2.25 * 3600  # an error of one or two time zones, plus some minutes
SEARCH_PERIODS = 60
STEPS_PER_PERIOD = 20
MAX_PERIODS = 300  # from the start of the log
MAX_MOVE_S = 60.0
SCALES = (0.6, 1.6)  # of apparent over true tilt, for any beam angle that is not absurd
MODEL_ERROR = 0.07  # of a move: shear makes the apparent tilt a little uneven
MIN_SCATTER_DEG = 0.5
SAME_DEG = 1.0
MAX_SCATTER = 0.15  # of the largest move; a looser fit is rejected
MIN_EXPLAINED = 2 / 3  # of the changes, for an offset to be accepted
OUTLIER_DENSITY = 0.05 / 100  # per degree: one change in twenty is rain or noise, of any size
LOG_ODDS = 9.0  # by which an offset must fit better than any timing that the log allows
DECAY_LAGS, DECAY_SHARE = 5, 0.01  # after five lags, an average holds under 1 % of a move
SHORT_LAG = 0.15  # of a period. It leaves nothing in the periods that are kept
MAX_DECAY_S = 2400.0
CARRY_OVER = (
    "Periods beside a move hold wind from the other platform angle. The SODAR averages or filters "
    "across periods, or the tilt log's clock is a little out."
)


def find_offset_s(timetable: Timetable, apparent_deg: Floats) -> float | None:
    """What to add to the log's times, or None if the log fits as it is."""
    gap_s = timetable.stand_start_s[1:] - timetable.stand_end_s[:-1]
    if np.sum(np.abs(np.diff(timetable.stand_deg)) >= MIN_SWING_DEG) < 2:
        return None
    period_s = timetable.period_s
    reach_s = min(SEARCH_S, SEARCH_PERIODS * period_s, np.ptp(timetable.start_s) / 2)
    steps = int(reach_s / period_s * STEPS_PER_PERIOD)
    offset_s: Floats = np.arange(-steps, steps + 1.0) * period_s / STEPS_PER_PERIOD
    # The log does not say when within a gap the platform moved.
    move_s = np.minimum(gap_s, min(MAX_MOVE_S, period_s / 10))
    within_gap_s = np.linspace(-0.5, 0.5, STEPS_PER_PERIOD + 1)[:, None] * gap_s
    as_logged = _mean_angles(timetable, within_gap_s, move_s, np.zeros(len(within_gap_s)))
    shifted = _mean_angles(timetable, np.zeros((len(offset_s), 1)), move_s, offset_s)

    change_deg = np.diff(apparent_deg[:MAX_PERIODS])
    # A reversed inclinometer looks like an offset of one stand, and has a refusal of its own.
    unshifted = np.concatenate([_density(sign * change_deg, as_logged, 1) for sign in (1, -1)])
    unshifted = np.log(np.nan_to_num(unshifted) + OUTLIER_DENSITY)
    likeliest, density = np.argmax(unshifted.sum(axis=1)), _density(change_deg, shifted)
    # A shifted log covers fewer periods, and is compared on those alone. It gains nothing where it
    # predicts the same as before, as a whole cycle later does.
    gain = np.log(density + OUTLIER_DENSITY) - unshifted[likeliest]
    is_same = np.abs(np.diff(shifted - as_logged[likeliest % len(as_logged)])) < SAME_DEG
    scores = np.nansum(np.where(is_same, 0, gain), axis=1)
    explained = robust.mean(np.where(np.isnan(density), np.nan, density > OUTLIER_DENSITY))
    scores[~(explained >= MIN_EXPLAINED)] = -np.inf
    scores[np.abs(offset_s) <= gap_s.min() / 2] = -np.inf  # the log allows these timings itself
    if scores.max() < LOG_ODDS:
        return None
    # A schedule that repeats fits as well a cycle later, so take the nearest peak.
    good = np.flatnonzero(scores > scores.max() - LOG_ODDS / 3)
    nearest_s = offset_s[good[np.argmin(np.abs(offset_s[good]))]]
    peak = good[np.abs(offset_s[good] - nearest_s) <= period_s]
    best = max(peak, key=lambda n: (np.sum(timetable.stands(float(offset_s[n])) >= 0), scores[n]))
    return float(offset_s[best])


def mistimed_periods(timetable: Timetable, offset_s: float) -> Mask:
    """The periods that may hold wind from another stand, given this offset."""
    reach_s = offset_s + np.sign(offset_s) * timetable.period_s / STEPS_PER_PERIOD
    stand = timetable.stands()
    mistimed = stand != timetable.stands(reach_s)
    if offset_s > 0:
        # A running average reaches further back than its lag.
        decay_s = min(DECAY_LAGS * offset_s, offset_s + MAX_DECAY_S)
        mistimed |= timetable.start_s < timetable.stand_start_s[stand] + decay_s
    return np.asarray(mistimed & (stand >= 0))


def share_left(timetable: Timetable, offset_s: float) -> float | None:
    """The largest share of a move that a running average with this lag leaves in kept periods."""
    return DECAY_SHARE if offset_s > SHORT_LAG * timetable.period_s else None


def describe(offset_s: float) -> str:
    """The message about a clock offset."""
    minutes = f"{offset_s / 60:.3g}"
    lag = " or the SODAR writes running averages" if offset_s > 0 else ""
    return (
        f"The tilt log's clock is about {minutes.lstrip('-')} min "
        f"{'behind' if offset_s > 0 else 'ahead of'} the SODAR's{lag}. If the clocks do differ "
        f"by that much, give --clock-offset {minutes}. If not, check each angle's sign in the log."
    )


def _mean_angles(timetable: Timetable, delay_s: Floats, move_s: Floats, offset_s: Floats) -> Floats:
    """The platform's mean angle in each period, shaped (trials, periods); NaN outside the log."""
    start_s, end_s = timetable.start_s[:MAX_PERIODS], timetable.end_s[:MAX_PERIODS]
    first_s, last_s = timetable.stand_start_s[0], timetable.stand_end_s[-1]
    middle_s = (timetable.stand_start_s[1:] + timetable.stand_end_s[:-1]) / 2
    angles_deg = np.repeat(timetable.stand_deg, 2)
    means_deg = np.empty((len(offset_s), len(start_s)))
    for trial, (delay, offset) in enumerate(zip(delay_s, offset_s, strict=True)):
        moves_s = (middle_s + delay)[:, None] + move_s[:, None] * [-0.5, 0.5]
        knots_s = offset + np.concatenate([[first_s], moves_s.ravel(), [last_s]])
        areas = np.diff(knots_s) * (angles_deg[1:] + angles_deg[:-1]) / 2
        integral = np.append(0, np.cumsum(areas))
        before, after = np.interp([start_s, end_s], knots_s, integral, np.nan, np.nan)
        means_deg[trial] = (after - before) / (end_s - start_s)
    return means_deg


def _density(change_deg: Floats, mean_deg: Floats, default_scale: float = np.nan) -> Floats:
    """The probability density of each change of apparent tilt, for each trial's angles.

    `default_scale` is used in a trial that has no data on both sides of any move.
    """
    logged_deg = np.diff(mean_deg)
    largest_deg = np.nanmax(np.abs(logged_deg), initial=0)
    is_move = np.abs(logged_deg) > largest_deg / 4
    scale = robust.median(change_deg / np.where(is_move, logged_deg, np.nan))
    scale = np.where(np.isnan(scale), default_scale, scale)
    residual_deg = change_deg - np.clip(scale, *SCALES)[:, None] * logged_deg
    scatter_deg = np.minimum(robust.scatter(residual_deg), MAX_SCATTER * largest_deg)
    sigma_deg = np.hypot(np.fmax(scatter_deg, MIN_SCATTER_DEG)[:, None], MODEL_ERROR * logged_deg)
    density = np.exp(-0.5 * (residual_deg / sigma_deg) ** 2) / sigma_deg / np.sqrt(2 * np.pi)
    return np.asarray(density)
