"""Averaging periods on the time axis: overlaps, and windows shared by two instruments."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sodarcal.profiles import Floats, Mask, Profiles, Times, to_times

MIN_COVERAGE = 0.8
"""The share of a window that an instrument's values must cover."""
EDGE_TOLERANCE = 0.1
"""Edges closer than this share of the shorter period count as the same edge."""
FINE_ENOUGH = 5
"""With this many short periods in a long one, the two that straddle its edges matter little."""
MAX_WINDOW_S = 3600


@dataclass(frozen=True, eq=False)
class AveragingPeriods:
    """The starts and ends of an instrument's periods, as ascending Unix times."""

    start_s: Floats
    end_s: Floats

    @classmethod
    def of(cls, start: Times, end: Times) -> AveragingPeriods:
        second, epoch = np.timedelta64(1, "s"), np.datetime64(0, "s")
        return cls((start - epoch) / second, (end - epoch) / second)

    @property
    def length_s(self) -> int:
        """The median length, rounded to whole minutes if it is close to that."""
        length = float(np.median(self.end_s - self.start_s))
        whole = 60 * round(length / 60)
        return whole if abs(length - whole) <= EDGE_TOLERANCE * length / 2 else math.ceil(length)

    def shifted(self, by_s: float) -> AveragingPeriods:
        return AveragingPeriods(self.start_s + by_s, self.end_s + by_s)

    def snapped(self, to: AveragingPeriods) -> AveragingPeriods:
        """These periods, with edges that nearly match those of `to` moved onto them."""
        edges = np.union1d(to.start_s, to.end_s)
        tolerance_s = EDGE_TOLERANCE * np.minimum(self.end_s - self.start_s, to.length_s)

        def snap(times: Floats) -> Floats:
            nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, times)]
            return np.sort(np.where(np.abs(nearest - times) <= tolerance_s, nearest, times))

        return AveragingPeriods(snap(self.start_s), snap(self.end_s))

    def averager(
        self, values: Floats, min_coverage: float = MIN_COVERAGE
    ) -> Callable[[AveragingPeriods], Floats]:
        """A function that gives time-weighted means over windows; NaN if too little is covered."""
        end_s = np.minimum(self.end_s, np.append(self.start_s[1:], np.inf))
        edges = np.column_stack([self.start_s, end_s]).ravel()
        weights = np.isfinite(values) * (end_s - self.start_s)
        totals = [
            np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
            for amounts in (weights, weights * np.nan_to_num(values))
        ]

        def mean(windows: AveragingPeriods) -> Floats:
            if windows is self:
                return values
            covered, summed = (
                np.interp(windows.end_s, edges, total) - np.interp(windows.start_s, edges, total)
                for total in totals
            )
            enough = covered >= min_coverage * (windows.end_s - windows.start_s)
            return np.asarray(summed / np.where(enough, covered, np.nan))

        return mean


def shared_windows(
    sodar: AveragingPeriods, reference: AveragingPeriods
) -> tuple[AveragingPeriods, bool]:
    """The windows for comparing two instruments, and whether shorter periods straddle their edges.

    They are the longer periods, or the shortest time that holds a whole number of both: half an
    hour for 10 and 15 minutes.
    """
    long, short = (reference, sodar) if reference.length_s > sodar.length_s else (sodar, reference)
    short = short.snapped(long)
    meets = np.isin(long.start_s, np.union1d(short.start_s, short.end_s))
    both_s = math.lcm(long.length_s, short.length_s)
    if long.length_s >= FINE_ENOUGH * short.length_s:
        return long, False
    if both_s == long.length_s:
        return long, not meets.any()
    if both_s > MAX_WINDOW_S or not meets.any():
        return long, True
    # The grid goes on through gaps, so that what is missing can be counted.
    anchor_s = long.start_s[meets][0]
    steps = np.unique((long.start_s - anchor_s + EDGE_TOLERANCE * short.length_s) // both_s)
    return AveragingPeriods(anchor_s + both_s * steps, anchor_s + both_s * (steps + 1)), False


def follows(profiles: Profiles, lag: int = 1) -> Mask:
    """Whether each period from row `lag` on follows the one `lag` rows before without a gap."""
    apart = profiles.start[lag:] - profiles.start[:-lag]
    return np.asarray(apart < (lag + 0.5) * (profiles.end - profiles.start)[lag:])


def count_within(mask: Mask, times: Times, reach: np.timedelta64) -> NDArray[np.int32]:
    """For each row, how many rows within `reach` of its time are set."""
    total = np.zeros((len(mask) + 1, *mask.shape[1:]), np.int32)
    np.cumsum(mask, axis=0, out=total[1:])
    count = total[np.searchsorted(times, times + reach, "right")]
    count -= total[np.searchsorted(times, times - reach)]
    return count


def in_intervals(profiles: Profiles, intervals: Sequence[tuple[datetime, datetime]]) -> Mask:
    """Like `overlapping`, for (start, end) pairs such as a rain gauge's log."""
    return overlapping(profiles, *(to_times(pair[side] for pair in intervals) for side in (0, 1)))


def overlapping(profiles: Profiles, start: Times, end: Times) -> Mask:
    """The periods that share any time with the intervals. An instant counts where it falls."""
    end = np.maximum(end, start + np.timedelta64(1, "ms"))
    begun = np.searchsorted(np.sort(start), profiles.end)
    return np.asarray(begun > np.searchsorted(np.sort(end), profiles.start, "right"))
