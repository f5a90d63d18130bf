"""Which of the SODAR's periods lie in a stand of the platform, and which in logged rain."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError, NoResultError
from sodarcal.profiles import Floats, Profiles, Stand, to_datetime, to_times

STEEPEST_DEG = 60.0  # beyond it a leaning beam lies along the ground
SAME_ANGLE_DEG = 5.0
SMALLEST_SWING_DEG = 2.0  # less is a trailer settling or an inclinometer drifting


def label(profiles: Profiles, stands: Sequence[Stand]) -> tuple[Profiles, Floats]:
    """The periods from the first stand to the last, and their platform angles: NaN if moving."""
    stands = _in_order(stands)
    if not len(profiles):
        raise NoResultError("There are no SODAR periods to calibrate from.")
    start, end = to_times(s.start for s in stands), to_times(s.end for s in stands)
    latest = np.searchsorted(start, profiles.start, side="right") - 1
    held = (latest >= 0) & (profiles.end <= end[latest])
    if not held.any():
        raise NoResultError(
            "No SODAR period lies inside a stand. The periods run from "
            f"{_span(to_datetime(profiles.start[0]), to_datetime(profiles.end[-1]))}, the stands "
            f"from {_span(stands[0].start, stands[-1].end)}. A slip of time zone is the usual "
            "cause; otherwise, each stand must last through a whole averaging period."
        )
    angle_deg = np.where(held, np.array([s.angle_deg for s in stands])[latest], np.nan)
    during = (profiles.end > start[0]) & (profiles.start < end[-1])
    return profiles.select(during), angle_deg[during]


def require_movement(angle_deg: Floats) -> None:
    """Refuse held periods that cannot tell the beam angle from a slope in the flow."""
    if len(angle_deg) < 2:
        raise NoResultError(
            "Too few periods: only one lies inside a stand, and a calibration needs at least two, "
            "at different platform angles."
        )
    if np.ptp(angle_deg) < SMALLEST_SWING_DEG:
        raise NoResultError(
            f"The platform never moved: all {len(angle_deg)} held periods stand at about "
            f"{np.median(angle_deg):.1f}°. Tilt it both ways, by about 25°."
        )


def by_angle(angle_deg: Floats) -> list[NDArray[np.bool_]]:
    """A mask for each platform angle. An actuator never stops twice at quite the same one."""
    step = np.round(angle_deg / SAME_ANGLE_DEG)
    return [step == each for each in np.unique(step)]


def in_rain(profiles: Profiles, rain: Sequence[tuple[datetime, datetime]]) -> NDArray[np.bool_]:
    """The periods that a gauge's log touches. An entry may be an instant: a bucket's tip."""
    wet = np.zeros(len(profiles), bool)
    for start, end in map(to_times, rain):
        wet |= (start < profiles.end) & ((end > profiles.start) | (start >= profiles.start))
    return wet


def beats(profiles: Profiles) -> Floats:
    """Each period's start, counted in averaging periods since the first."""
    length = np.maximum(np.median(profiles.end - profiles.start), np.timedelta64(1, "ms"))
    return np.asarray((profiles.start - profiles.start[0]) / length, np.float64)


def _in_order(stands: Sequence[Stand]) -> list[Stand]:
    if not stands:
        raise NoResultError("There are no stands: the platform was never logged standing still.")
    ordered = sorted(stands, key=lambda stand: stand.start)
    for stand in ordered:
        when = _span(stand.start, stand.end)
        if stand.end < stand.start:
            raise InputError(f"The stand from {when} ends before it starts.")
        if not abs(stand.angle_deg) <= STEEPEST_DEG:
            raise InputError(
                f"The stand from {when} has an angle of {stand.angle_deg:g}°; "
                f"expected degrees from level, within ±{STEEPEST_DEG:g}°."
            )
    for first, second in pairwise(ordered):
        if second.start < first.end:
            raise InputError(
                f"Two stands overlap: {_span(first.start, first.end)} and "
                f"{_span(second.start, second.end)}."
            )
    return ordered


def _span(start: datetime, end: datetime) -> str:
    return " to ".join(f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for time in (start, end))
