"""Operations along the time axis, and the words for where a mask is set."""

import numpy as np
from numpy.typing import NDArray

from sodarcal.profiles import Profiles, Times

Mask = NDArray[np.bool_]
MOST_HEIGHTS_NAMED = 6


def follows(profiles: Profiles, lag: int = 1) -> Mask:
    """Whether each period from `lag` on comes that many periods after the one `lag` rows before."""
    apart = profiles.start[lag:] - profiles.start[:-lag]
    return np.asarray(apart < (lag + 0.5) * (profiles.end - profiles.start)[lag:])


def count_within(mask: Mask, times: Times, reach: np.timedelta64) -> NDArray[np.int32]:
    """For each row, how many rows within `reach` of its time are set."""
    total = np.zeros((len(mask) + 1, *mask.shape[1:]), np.int32)
    np.cumsum(mask, axis=0, out=total[1:])
    count = total[np.searchsorted(times, times + reach, "right")]
    count -= total[np.searchsorted(times, times - reach)]
    return count


def overlapping(profiles: Profiles, start: Times, end: Times) -> Mask:
    """The periods that share any time with the intervals. An instant counts where it falls."""
    end = np.maximum(end, start + np.timedelta64(1, "ms"))
    begun = np.searchsorted(np.sort(start), profiles.end)
    return np.asarray(begun > np.searchsorted(np.sort(end), profiles.start, "right"))


def when(profiles: Profiles, gates: Mask) -> str:
    """As in '3 of 144 periods, from 2023-04-04 02:10 to 2023-04-04 05:00 UTC'."""
    periods = gates.any(axis=1)
    first, last = (
        str(time.astype("datetime64[m]")).replace("T", " ")
        for time in (profiles.start[periods][0], profiles.end[periods][-1])
    )
    return f"{periods.sum():,} of {_counted(len(profiles), 'period')}, from {first} to {last} UTC"


def where(profiles: Profiles, gates: Mask) -> str:
    """As in '7 gates at 40, 45 m in' and then `when`."""
    height_m = profiles.height_m[gates.any(axis=0)]
    heights = ", ".join(f"{height:g}" for height in height_m)
    if len(height_m) > MOST_HEIGHTS_NAMED:
        heights = f"{height_m[0]:g} to {height_m[-1]:g}"
    count = _counted(int(np.count_nonzero(gates)), "gate")
    return f"{count} at {heights} m in {when(profiles, gates)}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
