"""Splits a tilt log into runs: spells of tilting that lie so far apart that the weather differs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from sodarcal.analysis.tilt import schedule
from sodarcal.errors import InputError, NoResultError
from sodarcal.profiles import Profiles, Stand

GAP_SAMPLES = 36  # six hours, after which the vertical wind's drift has nothing in common
GAP_HOLDS = 3  # so that a level stand in a schedule of long holds is no gap
MAX_RUNS = 31  # the fit's time and memory grow with the square of their number


def split(stands: Sequence[Stand], profiles: Profiles) -> list[list[Stand]]:
    """The stands of each run. Of the level time between runs, each keeps about one hold."""
    stands = schedule.in_order(stands)
    if not len(profiles):
        raise NoResultError("There are no SODAR periods to calibrate from.")
    if not (tilted := [one for one in stands if abs(one.angle_deg) >= schedule.MIN_SWING_DEG]):
        return [stands]
    period_s = float(np.median((profiles.end - profiles.start) / np.timedelta64(1, "s")))
    hold_s = float(np.median([(stand.end - stand.start).total_seconds() for stand in tilted]))
    gap = timedelta(seconds=max(GAP_SAMPLES * schedule.sample_s(period_s), GAP_HOLDS * hold_s))
    spans = [[tilted[0].start, tilted[0].end]]
    for before, stand in pairwise(tilted):
        if stand.start - before.end > gap:
            spans.append([stand.start, stand.end])
        spans[-1][1] = stand.end
    if len(spans) > MAX_RUNS:
        raise InputError(f"The tilt log holds {len(spans)} runs; at most {MAX_RUNS} can be joined.")
    margin = min(timedelta(seconds=hold_s + 2 * period_s), gap / 2)
    runs = [_within(stands, start - margin, end + margin) for start, end in spans]
    return runs if len(runs) > 1 else [stands]


def _within(stands: Sequence[Stand], start: datetime, end: datetime) -> list[Stand]:
    inside = (stand for stand in stands if stand.end > start and stand.start < end)
    return [replace(one, start=max(one.start, start), end=min(one.end, end)) for one in inside]
