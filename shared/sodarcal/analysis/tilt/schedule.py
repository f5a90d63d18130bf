"""Matches the SODAR's periods to stands (times when the platform stood still), and forms samples.

A sample is what the fit counts: a period, or the mean of a stand's short periods over about ten
minutes. The screening and the noise model then suit any averaging time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis import robust
from sodarcal.analysis.periods import overlapping
from sodarcal.analysis.tilt.result import iso
from sodarcal.errors import InputError, NoResultError
from sodarcal.profiles import Floats, Mask, Profiles, Stand, Times, to_datetime, to_times

MAX_PLATFORM_DEG = 60.0  # beyond it a leaning beam lies along the ground
SAME_ANGLE_DEG = 3.0
MIN_SWING_DEG = 2.0  # less is a trailer settling or an inclinometer drifting
SAMPLE_S = 600.0
MIN_REAL_PERIOD_S = 30.0
"""A shorter period is a simulator's, and stands for ten minutes."""

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Timetable:
    """The periods and the stands, in seconds since the first stand began."""

    start_s: Floats
    end_s: Floats
    stand_start_s: Floats
    stand_end_s: Floats
    stand_deg: Floats
    breaks_s: Floats  # a time between each run and the next

    @property
    def period_s(self) -> float:
        return max(float(np.median(self.end_s - self.start_s)), 0.001)

    def stands(self, offset_s: float = 0.0) -> Indices:
        """The stand of each period, or -1, with `offset_s` added to the log's times."""
        latest = np.searchsorted(self.stand_start_s + offset_s, self.start_s, side="right") - 1
        return np.where(self.end_s <= self.stand_end_s[latest] + offset_s, latest, -1)

    @property
    def angle_deg(self) -> Floats:
        """The platform's angle in each period: NaN if it moved."""
        return np.append(self.stand_deg, np.nan)[self.stands()]

    def samples(self, periods: Mask) -> Indices:
        """The sample that each of these held periods belongs to, counted from 0; else -1."""
        stand, sample = self.stands(), np.full(len(periods), -1)
        for number in np.unique(stand[periods]):
            inside = np.flatnonzero(periods & (stand == number))
            count = sample_count(len(inside), self.period_s)
            sample[inside] = sample.max() + 1 + np.arange(len(inside)) * count // len(inside)
        return sample


def sample_s(period_s: float) -> float:
    """The time that counts as ten minutes."""
    return SAMPLE_S if period_s >= MIN_REAL_PERIOD_S else period_s


def sample_count(periods: int, period_s: float) -> int:
    """The number of samples from a stand with this many periods."""
    return min(max(round(periods * period_s / sample_s(period_s)), 1), periods)


def by_sample(values: Floats, sample: Indices) -> Floats:
    """The mean over each sample's periods; NaN where under half of them have a value."""
    values, sample = values[sample >= 0], sample[sample >= 0]
    first = np.flatnonzero(np.diff(sample, prepend=-1))
    present = np.isfinite(values)
    count, missing = (np.add.reduceat(1.0 * mask, first) for mask in (present, ~present))
    total = np.add.reduceat(np.where(present, values, 0), first)
    return robust.ratio(total, np.where(count >= missing, count, 0))


def align(
    profiles: Profiles, runs: Sequence[Sequence[Stand]], offset_s: float
) -> tuple[Profiles, Timetable]:
    """The periods from each run's first stand to its last, with `offset_s` added to the log."""
    stands = [stand for run in runs for stand in run]
    edges = np.cumsum([0, *map(len, runs)])
    first, last = edges[:-1], edges[1:] - 1
    offset = timedelta(seconds=offset_s)
    start = to_times(stand.start + offset for stand in stands)
    end = to_times(stand.end + offset for stand in stands)
    during = profiles.select(overlapping(profiles, start[first], end[last]))
    if not len(during):
        raise NoResultError(
            "No SODAR period lies inside a stand. The periods run from "
            f"{_span(to_datetime(profiles.start[0]), to_datetime(profiles.end[-1]))}, the stands "
            f"from {_span(to_datetime(start[0]), to_datetime(end[-1]))}. A wrong time zone is "
            "the usual cause."
        )

    def seconds(times: Times) -> Floats:
        return np.asarray((times - start[0]) / np.timedelta64(1, "s"), np.float64)

    stand_deg = np.array([stand.angle_deg for stand in stands], float)
    start_s, end_s = seconds(during.start), seconds(during.end)
    breaks_s = (seconds(end[last[:-1]]) + seconds(start[first[1:]])) / 2
    return during, Timetable(start_s, end_s, seconds(start), seconds(end), stand_deg, breaks_s)


def require_movement(angle_deg: Floats) -> None:
    """Refuse held periods whose angles cannot separate the beam angle from a slope in the flow."""
    if not len(angle_deg):
        raise NoResultError(
            "No SODAR period lies inside a stand. Each stand must last through a whole averaging "
            "period: check the log's clock and time zone."
        )
    if len(angle_deg) < 2:
        raise NoResultError(
            "Too few periods: only one lies inside a stand, and a calibration needs at least two, "
            "at different platform angles."
        )
    if np.ptp(angle_deg) < MIN_SWING_DEG:
        raise NoResultError(
            f"The platform never moved: all {len(angle_deg)} held periods stand at about "
            f"{np.median(angle_deg):.1f}°. Tilt it to angles about 30° apart."
        )


def by_angle(angle_deg: Floats) -> list[Mask]:
    """A mask for each platform angle. An actuator never stops twice at quite the same one."""
    groups, left = [], np.isfinite(angle_deg)
    while left.any():
        groups.append(left & (angle_deg < angle_deg[left].min() + SAME_ANGLE_DEG))
        left = left & ~groups[-1]
    return groups


def in_order(stands: Sequence[Stand]) -> list[Stand]:
    """The stands sorted by time. Refuses stands that overlap or are impossible."""
    if not stands:
        raise NoResultError("There are no stands: the platform was never logged standing still.")
    ordered = sorted(stands, key=lambda stand: stand.start)
    for stand in ordered:
        when = _span(stand.start, stand.end)
        if stand.end < stand.start:
            raise InputError(f"The stand from {when} ends before it starts.")
        if not abs(stand.angle_deg) <= MAX_PLATFORM_DEG:
            raise InputError(
                f"The stand from {when} has an angle of {stand.angle_deg:g}°; "
                f"expected degrees from level, within ±{MAX_PLATFORM_DEG:g}°."
            )
    for first, second in pairwise(ordered):
        if second.start < first.end:
            raise InputError(
                f"Two stands overlap: {_span(first.start, first.end)} and "
                f"{_span(second.start, second.end)}."
            )
    return ordered


def _span(start: datetime, end: datetime) -> str:
    return f"{iso(start)} to {iso(end)}"
