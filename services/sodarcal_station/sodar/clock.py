"""Estimates the offset between the SODAR's clock and the station's, from when periods arrive."""

from datetime import datetime, timedelta
from statistics import median
from typing import ClassVar, Self

from pydantic import BaseModel

RECENT_ARRIVALS = 3
"""Enough to outweigh one late write, and few enough to follow a drifting clock."""


class SodarClock(BaseModel):
    """A record arrives just after its period ends, so each arrival bounds the clocks' offset."""

    storage_key: ClassVar[str] = "SodarClock"
    lags_s: list[float] = []
    """Arrival time minus stamped end, for the last records that were seen to arrive."""
    origin_s: float | None = None
    """The station's clock minus the monotonic one, at the last arrival. A jump changes it."""

    def observe(self, end: datetime, arrived: datetime, monotonic_s: float) -> None:
        """Add the arrival of a period that is stamped to end at `end`."""
        self.origin_s = arrived.timestamp() - monotonic_s
        self.lags_s = [*self.lags_s, (arrived - end).total_seconds()][-RECENT_ARRIVALS:]

    @property
    def offset_s(self) -> float:
        """The station's clock minus the SODAR's."""
        return median(self.lags_s or [0.0])

    def earliest(self, stamp: datetime, write_delay_s: float) -> datetime:
        """The earliest that the station's clock can have shown when the SODAR's showed `stamp`."""
        return stamp + timedelta(seconds=min(self.lags_s, default=0.0) - write_delay_s)

    def latest(self, stamp: datetime) -> datetime:
        """The latest that the station's clock can have shown when the SODAR's showed `stamp`."""
        return stamp + timedelta(seconds=max(self.lags_s, default=0.0))

    def allowing_for_jumps(self, newest_end: datetime, now: datetime, monotonic_s: float) -> Self:
        """A copy whose bounds allow for a jump of the station's clock since the last arrival."""
        if self.origin_s is None:
            return self
        jump_s = now.timestamp() - monotonic_s - self.origin_s
        # A reboot looks like a long jump, but no period has ended later than now.
        max_lag_s = min(max(self.lags_s) + jump_s, (now - newest_end).total_seconds())
        min_lag_s = min(self.lags_s) + min(jump_s, 0)
        return type(self)(lags_s=[min_lag_s, *self.lags_s, max(min_lag_s, max_lag_s)])

    def age_s(self, end: datetime, now: datetime) -> float:
        """Time since a period ended. One arrival alone cannot show that a clock is slow."""
        lags_s = self.lags_s if len(self.lags_s) > 1 else [*self.lags_s, 0.0]
        return max(0.0, (now - end).total_seconds() - min(lags_s))

    def is_ahead(self, stamp: datetime, now: datetime, slack_s: float) -> bool:
        """Whether a stamp lies in the future, by the SODAR's known clock and by the station's."""
        return (now - stamp).total_seconds() < min([*self.lags_s, 0.0]) - slack_s

    def is_current(self, end: datetime, other: datetime, now: datetime, slack_s: float) -> bool:
        """Whether by some known offset `end` has just passed, while `other` has yet to come."""
        lag_s, other_lag_s = ((now - stamp).total_seconds() for stamp in (end, other))
        known_s = self.lags_s if len(self.lags_s) > 1 else [*self.lags_s, 0.0]
        return any(abs(lag_s - one) <= slack_s and other_lag_s < one - slack_s for one in known_s)

    def drop_lags_below(self, lag_s: float) -> None:
        """Drops the arrivals of records that have turned out to be dated in the future."""
        self.lags_s = [one for one in self.lags_s if one >= lag_s]
