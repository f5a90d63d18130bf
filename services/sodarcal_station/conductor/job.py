"""The base class of jobs (one per command), the motion job, and the forecast of SODAR periods."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sodarcal.contract.latest import LatestMessages
from sodarcal.contract.messages import Action, CommandId, Message, ReplyState, SodarState
from sodarcal.contract.records import SILENT_PERIODS, PeriodRecord
from sodarcal.errors import InputError
from sodarcal.runtime.service import ServiceContext
from sodarcal_station.conductor.platform import PlatformLink

LOCKED_FOR_PERIODS = 2.5


class PeriodClock:
    """Forecasts the SODAR's averaging periods on the station's clock, from its own time stamps."""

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


class JobContext:
    """What a job can use: the service's context, the platform, the periods and latest messages."""

    def __init__(self, context: ServiceContext) -> None:
        self.context, self.platform = context, PlatformLink(context)
        self.period_clock = PeriodClock(context.config.sodar.period_s)
        self.latest = LatestMessages(context.monotonic)

    @property
    def period_s(self) -> float:
        return self.period_clock.length.total_seconds()

    @property
    def sodar(self) -> SodarState | None:
        return self.latest.fresh(SodarState, math.inf)

    @property
    def sodar_is_silent(self) -> bool:
        """Whether the SODAR has reported nothing for `SILENT_PERIODS`."""
        sodar, since_s = self.latest.last(SodarState) or (None, 0.0)
        return sodar is None or sodar.age_s + since_s > SILENT_PERIODS * sodar.length_s

    def check_tilts(self, angles_deg: Iterable[float]) -> None:
        """Raises `InputError` unless the platform can be sent to these angles."""
        tilt, state = self.context.config.tilt, self.platform.state
        if tilt is None:
            raise InputError("this station has no tilt platform: there is no [tilt] section")
        for angle_deg in angles_deg:
            tilt.check_reach(angle_deg)
        if state and state.fault:
            raise InputError(f"a fault is latched: {state.fault}. Send `reset` once it is safe")


@dataclass(frozen=True)
class Outcome:
    """The state and reason of a reply to a command."""

    state: ReplyState
    reason: str | None = None
    procedure_id: CommandId | None = None


class Job:
    """The work for one command. Only `finish`, `stop` and `park` can end a `Procedure` early."""

    def __init__(self, job_context: JobContext, name: str, command_id: CommandId) -> None:
        self.job_context, self.name, self.id = job_context, name, command_id
        self.context, self.platform = job_context.context, job_context.platform

    def on_period(self, ended: SodarState) -> None:
        """Called when the SODAR has just reported a period, so that the next has just begun."""

    def on_message(self, message: Message) -> None:
        """Called with every message that the conductor receives."""

    def step(self) -> Outcome | None:
        """Called at every tick. Returns the outcome once the job has ended."""
        raise NotImplementedError

    def close(self, outcome: Outcome) -> Outcome:
        """Called once, however the job ends. Returns the outcome to reply with."""
        return outcome


class MotionJob(Job):
    """`move`, `park`, `stop` or `reset`: one order to the tilt service. Any command replaces it."""

    def __init__(
        self,
        job_context: JobContext,
        name: str,
        command_id: CommandId,
        action: Action,
        angle_deg: float = 0.0,
    ) -> None:
        super().__init__(job_context, name, command_id)
        job_context.platform.order(action, angle_deg)

    def step(self) -> Outcome | None:
        if not self.context.config.tilt:
            return Outcome("done")  # there is nothing to stop or park
        outcome = self.platform.outcome
        if outcome.state == "running":
            return None
        return Outcome("done") if outcome.state == "reached" else Outcome("failed", outcome.reason)
