"""Detects stands, the times in which the platform stood still, from the inclinometer's readings."""

from collections.abc import Callable
from datetime import datetime

from sodarcal.contract.records import StandRecord

STILL_DEG = 0.3
"""A reading further than this from the stand's mean is a gust, or the platform has moved."""


class StandTracker:
    """Follows the current stand, and passes a `StandRecord` to `record` at each checkpoint."""

    def __init__(
        self, settle_s: float, level_deg: float, record: Callable[[StandRecord], None]
    ) -> None:
        self._settle_s, self._level_deg, self._record = settle_s, level_deg, record
        self.since: datetime | None = None
        self._sum_deg, self._readings = 0.0, 0
        self._last_still_s = 0.0
        self._last_still: datetime | None = None

    def observe(self, now: datetime, now_s: float, angle_deg: float | None, at_rest: bool) -> None:
        """Add a reading. `at_rest` is false while the motor runs and the platform settles."""
        if angle_deg is None:
            self.end(moved=False)
        elif self.since is None:
            if at_rest:
                self.since, self._sum_deg, self._readings = now, angle_deg, 1
                self._last_still, self._last_still_s = now, now_s
                self.checkpoint()
        elif abs(angle_deg - self._sum_deg / self._readings) <= STILL_DEG:
            self._sum_deg, self._readings = self._sum_deg + angle_deg, self._readings + 1
            self._last_still, self._last_still_s = now, now_s
            if not at_rest:
                self.end(moved=True)
        elif not at_rest or now_s - self._last_still_s > self._settle_s:
            self.end(moved=True)

    def covers(self, time: datetime) -> bool:
        """Whether a checkpoint now would record the platform's angle up to `time`."""
        return self.since is None or self._last_still is None or self._last_still >= time

    def checkpoint(self, *, moved: bool = False) -> None:
        """Record the stand as far as it has got."""
        if self.since and self._last_still:
            angle_deg = self._sum_deg / self._readings
            stand = StandRecord(
                start=self.since,
                time=self._last_still,
                angle_deg=round(angle_deg, 3),
                level=abs(angle_deg) <= self._level_deg,
                moved=moved,
            )
            self._record(stand)

    def end(self, *, moved: bool) -> None:
        """Record the stand, and close it."""
        self.checkpoint(moved=moved)
        self.since = None
