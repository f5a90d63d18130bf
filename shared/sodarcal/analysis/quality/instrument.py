"""Quality checks of the SODAR's state in each period: platform, level, clock and thermometer."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.periods import count_within, follows, overlapping
from sodarcal.physics import LEVEL_DEG
from sodarcal.profiles import Floats, Mask, Profiles, Stand, to_times

MAX_LEVEL_ERROR_DEG = 0.5  # allowed on the SODAR's own tilt sensors (IEA recommended practices)
MIN_MOVE = np.timedelta64(1, "s")
"""A move is assumed before and after each tilted stand, even at the ends of the log."""
MAX_MOVE = np.timedelta64(1, "h")  # a longer gap in a tilt log is a pause in the logging

EARLIEST = np.datetime64("1990-01-01")
"""Computers restart in 1970 or 1980, before any of the formats was written."""
RESTART = np.datetime64("2000-01-01")
"""Clock chips restart here, in a year in which SODARs did run."""
EARLIEST_WITH_SENSORS = np.datetime64("2003-01-01")
"""Records with an antenna's own roll and pitch are known from a manual of 2012 on. Dated within
three years of `RESTART`, they come from a clock that has run on from there."""
CLOCK_SLACK = np.timedelta64(10, "m")
"""A clock that is a few minutes fast is common, and shifts no period by a whole period."""
DAY = np.timedelta64(1, "D")

AIR_C = (-45.0, 60.0)  # colder than SODARs are built for, and hotter than any air
JUMP_K = 10.0  # between periods; a sharp front or a thunderstorm's outflow brings less
DISAGREEMENT_K = 5.0
"""A phased array's sin θ follows the speed of sound, so this is 0.9 % of wind speed."""
ERRATIC_REACH = np.timedelta64(1, "h")


def stand_index(profiles: Profiles, stands: Sequence[Stand]) -> NDArray[np.intp]:
    """The index of the stand that each period lies inside, or -1. The stands must be in order."""
    latest = np.searchsorted(to_times(s.start for s in stands), profiles.start, "right") - 1
    end = np.append(to_times(s.end for s in stands), np.datetime64("NaT"))
    return np.where(profiles.end <= end[latest], latest, -1)


def tilted_and_moving(profiles: Profiles, stands: Sequence[Stand]) -> tuple[Mask, Mask]:
    """Periods inside a tilted stand, and those inside no stand that touch a tilt or a move."""
    if not stands:
        return np.zeros(len(profiles), bool), np.zeros(len(profiles), bool)
    stands = sorted(stands, key=lambda stand: stand.start)
    start, end = to_times(s.start for s in stands), to_times(s.end for s in stands)
    leaning = np.array([abs(stand.angle_deg) > LEVEL_DEG for stand in stands])
    stand = stand_index(profiles, stands)
    held = stand >= 0
    move = (leaning[:-1] | leaning[1:]) & (start[1:] - end[:-1] <= MAX_MOVE)
    unsteady = overlapping(profiles, start[leaning] - MIN_MOVE, end[leaning] + MIN_MOVE)
    unsteady |= overlapping(profiles, end[:-1][move], start[1:][move])
    return held & leaning[stand], ~held & unsteady


def lean_deg(profiles: Profiles) -> Floats:
    """The SODAR's angle from level, by its own sensors."""
    roll, pitch = (np.nan_to_num(profiles.periods(name)) for name in ("roll_deg", "pitch_deg"))
    return np.asarray(np.hypot(roll, pitch).round(6))


def clock_reset(profiles: Profiles) -> Mask:
    """The periods with dates that a clock shows after a reset."""
    start = profiles.start
    has_sensors = np.isfinite(profiles.periods("roll_deg"))
    begins_run = np.r_[True, np.diff(start) > DAY]
    run_start = start[begins_run][np.cumsum(begins_run) - 1]
    restarted = abs(run_start - RESTART) < DAY
    too_early = (start < EARLIEST) | (has_sensors & (start < EARLIEST_WITH_SENSORS))
    return np.asarray(too_early | restarted)


def in_the_future(profiles: Profiles, now: datetime | None) -> Mask:
    """The periods that end after `now`, by more than `CLOCK_SLACK`."""
    if now is None:
        return np.zeros(len(profiles), bool)
    return np.asarray(profiles.end > to_times([now])[0] + CLOCK_SLACK)


def implausible_temperature(profiles: Profiles) -> Mask:
    """The periods with an impossible reading, beside a jump, or among many such."""
    reading_c = profiles.periods("temperature_c")
    wrong = (reading_c < AIR_C[0]) | (reading_c > AIR_C[1])
    jump = follows(profiles) & (abs(np.diff(np.where(wrong, np.nan, reading_c))) > JUMP_K)
    wrong[1:] |= jump
    wrong[:-1] |= jump
    known = np.isfinite(reading_c)
    bad, read = (count_within(mask, profiles.start, ERRATIC_REACH) for mask in (wrong, known))
    return np.asarray(wrong | (known & (3 * bad > read)))
