"""Places the SODAR's periods on the station's clock, from the times at which they arrive."""

from datetime import datetime, timedelta
from statistics import median

from pydantic import BaseModel

REMEMBERED = 3
"""Arrivals that count: enough to outvote one late write, few enough to follow a drifting clock."""


class SodarClock(BaseModel):
    """A record arrives just after its period ends, so each arrival bounds the clocks' offset."""

    lags_s: list[float] = []
    """Arrival less the stamped end, for the last records that were seen to arrive."""

    def observe(self, end: datetime, arrived: datetime) -> None:
        self.lags_s = [*self.lags_s, (arrived - end).total_seconds()][-REMEMBERED:]

    @property
    def offset_s(self) -> float:
        return median(self.lags_s or [0.0])

    def earliest(self, stamp: datetime, write_delay_s: float) -> datetime:
        """The earliest that the station's clock can have shown when the SODAR's showed `stamp`."""
        return stamp + timedelta(seconds=min(self.lags_s, default=0.0) - write_delay_s)

    def latest(self, stamp: datetime) -> datetime:
        return stamp + timedelta(seconds=max(self.lags_s, default=0.0))

    def age_s(self, end: datetime, now: datetime) -> float:
        """Time since a period ended. One arrival alone cannot show that a clock is slow."""
        lags_s = self.lags_s if len(self.lags_s) > 1 else [*self.lags_s, 0.0]
        return max(0.0, (now - end).total_seconds() - min(lags_s))
