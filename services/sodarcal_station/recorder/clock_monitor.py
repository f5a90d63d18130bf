"""Reports a problem if the times on the station's records may be wrong."""

from collections.abc import Callable

from sodarcal.runtime.clock import StationClock

UNSET_S = 3600.0
"""A mobile link may take many minutes to bring the time after a boot."""
LEAD_S = 60.0


class ClockMonitor:
    """Checks that the computer's clock is synchronised, and the station's is not ahead of it."""

    def __init__(self, clock: StationClock, monotonic: Callable[[], float]) -> None:
        self._clock, self._monotonic = clock, monotonic
        self._synced_s = monotonic()
        self.problem: str | None = None

    def check(self) -> None:
        quality, now_s = self._clock.quality(), self._monotonic()
        if quality.synced:
            self._synced_s = now_s
        if now_s - self._synced_s > UNSET_S:
            self.problem = "the station's clock may be wrong: no time service has set it lately"
        elif quality.lead_s > LEAD_S:
            self.problem = "the station's clock is ahead, since the computer's was set back"
        else:
            self.problem = None
