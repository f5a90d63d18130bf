"""Forecasts the SODAR's averaging periods on the station's clock, from its own time stamps."""

import math
from datetime import UTC, datetime, timedelta

from sodarcal.contract.messages import SodarState
from sodarcal.contract.records import PeriodRecord

LOCKED_FOR_PERIODS = 2.5


class PeriodClock:
    """The length and phase of the SODAR's periods."""

    def __init__(self, period_s: float) -> None:
        self.length = timedelta(seconds=period_s)
        self._anchor = datetime.fromtimestamp(0, UTC)  # a period boundary, on the SODAR's clock
        self._offset = timedelta()
        self._announced: datetime | None = None

    def lock(self, newest: SodarState) -> None:
        """Align with the newest period that the SODAR has reported."""
        if newest.end != self._anchor:
            # A SODAR whose averages overlap reports more often than its averaging time.
            step, span = newest.end - self._anchor, newest.end - newest.start
            self.length = step if span / 10 <= step <= span * 1.1 else span
        self._anchor, self._offset = newest.end, timedelta(seconds=newest.clock_offset_s)

    def next_period(self, now: datetime, procedure: str | None) -> PeriodRecord | None:
        """The period that `now` lies in, unless it has been announced already."""
        elapsed = (now - self._offset - self._anchor) / self.length
        start = self._anchor + max(math.floor(elapsed), 0) * self.length
        if self._announced and -1.5 < (start - self._announced) / self.length < 0.5:
            return None
        self._announced = start
        return PeriodRecord(
            time=now,
            start=start,
            end=start + self.length,
            clock_offset_s=self._offset.total_seconds(),
            locked=elapsed < LOCKED_FOR_PERIODS,
            procedure=procedure,
        )
