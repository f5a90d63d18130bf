"""Finds stands, the times in which the platform stood still, from the inclinometer alone."""

from collections.abc import Callable
from datetime import datetime

from sodarcal.contract.records import StandRecord

STILL_DEG = 0.3
"""A reading further than this from the stand's mean is a gust, or the platform has moved."""


class StandTracker:
    def __init__(
        self, settle_s: float, level_deg: float, record: Callable[[StandRecord], None]
    ) -> None:
        self._settle_s, self._level_deg, self._record = settle_s, level_deg, record
        self.since: datetime | None = None
        self._sum_deg, self._readings = 0.0, 0
        self._good_s = 0.0
        self._good: datetime | None = None

    def observe(self, now: datetime, now_s: float, angle_deg: float | None, at_rest: bool) -> None:
        """`at_rest` is false while the motor runs, and until the platform has settled."""
        if angle_deg is None:
            self.end(moved=False)
        elif self.since is None:
            if at_rest:
                self.since, self._sum_deg, self._readings = now, angle_deg, 1
                self._good, self._good_s = now, now_s
                self.checkpoint()
        elif abs(angle_deg - self._sum_deg / self._readings) <= STILL_DEG:
            self._sum_deg, self._readings = self._sum_deg + angle_deg, self._readings + 1
            self._good, self._good_s = now, now_s
            if not at_rest:
                self.end(moved=True)
        elif not at_rest or now_s - self._good_s > self._settle_s:
            self.end(moved=True)

    def covers(self, time: datetime) -> bool:
        """Whether a checkpoint now would settle where the platform was up to `time`."""
        return self.since is None or self._good is None or self._good >= time

    def checkpoint(self, *, moved: bool = False) -> None:
        """Record the stand as far as it has got."""
        if self.since and self._good:
            angle_deg = self._sum_deg / self._readings
            self._record(
                StandRecord(
                    start=self.since,
                    time=self._good,
                    angle_deg=round(angle_deg, 3),
                    level=abs(angle_deg) <= self._level_deg,
                    moved=moved,
                )
            )

    def end(self, *, moved: bool) -> None:
        self.checkpoint(moved=moved)
        self.since = None
