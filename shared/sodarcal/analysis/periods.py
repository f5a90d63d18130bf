"""Two instruments' averaging periods, and the windows of time in which they can be compared."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sodarcal.profiles import Floats, Times

MIN_COVERAGE = 0.8
"""The share of a window that an instrument's values must cover."""
EDGE_TOLERANCE = 0.1
"""Two edges this close, as a share of the shorter period, are one edge stamped twice."""
FINE_ENOUGH = 5
"""With this many short periods in a long one, the two that straddle its edges matter little."""
LONGEST_SHARED_S = 3600


@dataclass(frozen=True, eq=False)
class AveragingPeriods:
    """Unix times, ascending."""

    start_s: Floats
    end_s: Floats

    @classmethod
    def of(cls, start: Times, end: Times) -> AveragingPeriods:
        second, epoch = np.timedelta64(1, "s"), np.datetime64(0, "s")
        return cls((start - epoch) / second, (end - epoch) / second)

    @property
    def length_s(self) -> int:
        """The usual length, in whole minutes if it is close to that."""
        length = float(np.median(self.end_s - self.start_s))
        whole = 60 * round(length / 60)
        return whole if abs(length - whole) <= EDGE_TOLERANCE * length / 2 else math.ceil(length)

    def shifted(self, by_s: float) -> AveragingPeriods:
        return AveragingPeriods(self.start_s + by_s, self.end_s + by_s)

    def snapped(self, to: AveragingPeriods) -> AveragingPeriods:
        """With each edge that is nearly one of the other's edges moved onto it."""
        edges = np.union1d(to.start_s, to.end_s)
        tolerance_s = EDGE_TOLERANCE * np.minimum(self.end_s - self.start_s, to.length_s)

        def snap(times: Floats) -> Floats:
            nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, times)]
            return np.sort(np.where(np.abs(nearest - times) <= tolerance_s, nearest, times))

        return AveragingPeriods(snap(self.start_s), snap(self.end_s))

    def averager(
        self, values: Floats, least_coverage: float = MIN_COVERAGE
    ) -> Callable[[AveragingPeriods], Floats]:
        """Gives the mean over any windows, weighted by time; NaN where too little is covered."""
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
            enough = covered >= least_coverage * (windows.end_s - windows.start_s)
            means: Floats = summed / np.where(enough, covered, np.nan)
            return means

        return mean


def shared_windows(
    sodar: AveragingPeriods, reference: AveragingPeriods
) -> tuple[AveragingPeriods, bool]:
    """The windows, and whether the shorter periods straddle their edges.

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
    if both_s > LONGEST_SHARED_S or not meets.any():
        return long, True
    # The grid goes on through gaps, so that what is missing can be counted.
    anchor_s = long.start_s[meets][0]
    steps = np.unique((long.start_s - anchor_s + EDGE_TOLERANCE * short.length_s) // both_s)
    return AveragingPeriods(anchor_s + both_s * steps, anchor_s + both_s * (steps + 1)), False
