"""Judges each of the SODAR's periods by how well the engine answered its pulses."""

from bisect import bisect_left, bisect_right
from datetime import datetime

from sodarcal.contract.messages import AnsweredPeriod, SodarState
from sodarcal.echo import EchoEngine

KNOWN_AFTER_S = 0.5
"""Whether a pulse was answered is known this long after its centre."""


class PeriodJudge:
    """Relates an engine's clock to the station's during one order, and judges whole periods."""

    def __init__(self, engine: EchoEngine) -> None:
        self.engine = engine
        self.last: AnsweredPeriod | None = None
        self._times: list[datetime] = []
        self._times_s: list[float] = []

    def note(self, now: datetime) -> None:
        """Note the engine's time, and forget those from before a step back of the clock."""
        later = slice(bisect_right(self._times, now), None)
        self._times[later], self._times_s[later] = [now], [self.engine.time_s]

    def judge(self, period: SodarState, interruption: str | None) -> AnsweredPeriod | None:
        """Judge a period once. None if it has been, or does not lie within the noted times."""
        first = bisect_right(self._times, period.earliest) - 1
        last = bisect_left(self._times, period.latest)
        if first < 0 or last == len(self._times) or (self.last and self.last.time == period.latest):
            return None
        end_s = min(self._times_s[last], self.engine.time_s - KNOWN_AFTER_S)
        found = self.engine.judge(self._times_s[first], end_s)
        del self._times[:first], self._times_s[:first]
        causes = found.causes + [f"Playback was interrupted: {interruption}."] * bool(interruption)
        self.last = AnsweredPeriod(
            time=period.latest,
            doubt=" ".join(causes) or None,
            tones_hz=sorted({tone.frequency_hz for tone in found.tones}),
            carrier_sigma_ms=found.carrier_sigma_ms,
            lowest_m=found.lowest_m,
        )
        return self.last
