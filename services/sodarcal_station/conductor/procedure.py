"""The base class of calibrations, audits and beam scans: steps, waiting, parking and analysis."""

import math
from datetime import datetime, timedelta
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import BaseModel

from sodarcal.contract import messages
from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.messages import AnalysisRequest, AnalysisResponse, Progress, SodarState
from sodarcal.errors import InputError
from sodarcal.runtime.service import Repeater
from sodarcal_station.conductor.job import Job, JobContext, Outcome
from sodarcal_station.conductor.platform import SILENT

FINISH_TIMEOUT_S = 900.0
"""How long the end of a procedure waits for the tilt service, and then for the analyzer."""
MAX_OUTAGE_PERIODS = 6
SHORT_OUTAGE = timedelta(minutes=10)
"""After an outage longer than both, the trailer may have been moved or worked on."""
REBOOTED = "the station lost power or was rebooted"
TILT_WAS_DOWN = "the tilt service was down for too long"


class ProcedureState(BaseModel):
    """A procedure's progress, saved so that it can resume after a restart."""

    storage_key: ClassVar[str]
    id: messages.CommandId
    since: datetime
    phase: Literal["waiting", "working", "parking", "analysing"] = "waiting"
    done: int = 0
    last_done: datetime | None = None
    last_period: datetime | None = None
    """On the SODAR's clock, which unlike a Pi's keeps running through a power cut."""
    boot_id: str = ""
    needs_proof: bool = False
    """Whether resuming needs proof that nothing saved was lost. False if saved by 0.1.0."""
    cut_short: str | None = None
    """Why the run was ended early."""
    remark: str | None = None
    """Why a run that ended by its own rules fell short. A schedule counts it as done."""
    finish_id: messages.CommandId | None = None
    """The id of an operator's `finish`, which is answered when the run ends."""


P = TypeVar("P", bound=ProcedureState)


class Procedure(Job, Generic[P]):
    """A job in steps, which waits for suitable weather, parks, and then requests its result."""

    command: ClassVar[str]
    state_type: ClassVar[type[ProcedureState]]

    def __init__(self, job_context: JobContext, state: P, resumed: bool = False) -> None:
        super().__init__(job_context, self.command, state.id)
        self.state, self.title = state, PROCEDURES[self.command]
        self.estimate: AnalysisResponse | None = None
        self._saved: P | None = None
        context = self.context
        self._progress = Repeater(context, every_s=5.0)
        self.orders, self._requests = Repeater(context), Repeater(context)
        self._wait_reason: str | None = None
        self.last_progress_s = context.monotonic()
        is_proven = context.store.is_complete and state.boot_id == context.machine.boot_id()
        if resumed and state.needs_proof and not is_proven and state.phase != "analysing":
            # A `stop` or `park` may have come while the disk could not be written.
            self._end_without_parking(REBOOTED)
        self._unconfirmed = resumed and state.phase != "analysing"
        """After a restart, nothing moves until the SODAR's stamps show that it was short."""
        self._abandoned: Outcome | None = None
        if not resumed:
            state.last_period = job_context.sodar.end if job_context.sodar else None
            state.boot_id, state.needs_proof = context.machine.boot_id(), True

    @classmethod
    def start(cls, job_context: JobContext, command_id: messages.CommandId, command: Any) -> Self:
        """Make a new run. Raises `InputError` if the station cannot carry out the command."""
        fields = cls.state_fields(job_context, command)
        state: Any = cls.state_type(id=command_id, since=job_context.context.now(), **fields)
        return cls(job_context, state)

    # Methods that each procedure supplies.

    @staticmethod
    def state_fields(job_context: JobContext, command: Any) -> dict[str, Any]:
        """Check the command, and return the fields that `state_type` adds for a new run."""
        raise NotImplementedError

    @property
    def steps(self) -> int:
        raise NotImplementedError

    @property
    def min_steps(self) -> int:
        """The fewest steps that can give a result."""
        return self.steps

    @property
    def is_cut_short(self) -> bool:
        """Whether the run ended early, so that a schedule tries again."""
        return bool(self.state.cut_short)

    @property
    def steps_per_progress_step(self) -> int:
        """How many steps `Progress` counts as one, to keep its plan short."""
        return 1

    @property
    def plan(self) -> list[str]:
        """The names of the steps, or of one cycle of them."""
        raise NotImplementedError

    def left_s(self) -> float | None:
        """A forecast of the time to the last step."""
        raise NotImplementedError

    def blocked_reason(self, period: SodarState) -> str | None:
        """Why no work can be done in the weather of this period."""
        raise NotImplementedError

    def begin_step(self) -> None:
        """Send the orders for step number `state.done`."""
        raise NotImplementedError

    def after_period(self, ended: SodarState) -> None:
        """Called when a period has ended during a step."""

    def work(self) -> None:
        """Called at every tick during a step."""

    def stop_devices(self) -> None:
        """Stop the devices that the steps use, apart from the platform."""

    def doing(self) -> str:
        """The current step, as text for `Progress`."""
        raise NotImplementedError

    def delay_reason(self) -> str | None:
        """What delays the current step."""
        return self.platform.outcome.reason

    def request(self, until: datetime, *, final: bool) -> AnalysisRequest | None:
        """The request to send to the analyzer, if any. By default there is only a final one."""
        return self.make_request(until, final=True) if final else None

    # Helpers for the subclasses.

    def make_request(self, until: datetime, **options: Any) -> AnalysisRequest:
        """A request to analyse this run up to `until`."""
        options["ended_early"] = self.state.cut_short
        return AnalysisRequest(
            id=self.id, procedure=self.title, since=self.state.since, until=until, **options
        )

    def step_done(self, time: datetime) -> bool:
        """Count a step. False if it was the last."""
        self.state.done, self.state.last_done = self.state.done + 1, time
        self.last_progress_s = self.context.monotonic()
        if self.state.done >= self.steps:
            self.end()
        return self.state.phase == "working"

    def pause(self, reason: str | None) -> None:
        """Begin the step again after the SODAR's next period."""
        self.state.phase = "waiting"
        self._report_wait(reason)
        self.stop_devices()

    def wait_level(self, reason: str) -> None:
        """Pause, and park the platform while waiting."""
        platform, was_working = self.platform, self.state.phase == "working"
        self.pause(reason)
        is_tilted = platform.state and platform.state.level is False
        is_left_tilted = is_tilted and platform.outcome.state != "running"
        if is_left_tilted or (was_working and platform.holding_s):
            platform.order("park")

    def give_up(self, reason: str) -> None:
        """End the run early, with whatever result the steps so far can give."""
        self.state.cut_short = reason
        self.end()

    def end(self) -> None:
        """Park, and then request the final result."""
        self.state.phase, self._wait_reason = "parking", None
        self.last_progress_s = self.context.monotonic()
        self.stop_devices()
        if self.context.config.tilt:
            self.platform.order("park")

    def periods_s(self, periods_per_step: float, steps: int) -> float:
        """The time until `steps` are done, if each takes so many periods."""
        return (steps - self.state.done) * periods_per_step * self.job_context.period_s

    def rain_reason(self, since: datetime) -> str | None:
        weather = self.job_context.latest.fresh(messages.WeatherState, math.inf)
        last_rain = weather.last_rain if weather else None
        return "it is raining" if last_rain and last_rain >= since else None

    def tilt_reason(self) -> str | None:
        platform = self.platform.state
        return platform.unsafe if platform else SILENT

    # The sequence that all procedures follow.

    def accept_finish(self, command_id: messages.CommandId) -> None:
        """Note a `finish`. `step` parks, once it has ruled out a fault or a long outage."""
        if self.state.finish_id is not None or self.state.phase in ("parking", "analysing"):
            raise InputError(f"the {self.title} is already ending")
        self.state.finish_id = command_id

    def on_period(self, ended: SodarState) -> None:
        state = self.state
        if self._unconfirmed and (outage := self._outage_reason(ended)):
            self._abandoned = Outcome("failed", f"{outage}, and may have been moved")
            return
        self._unconfirmed, state.last_period = False, ended.end
        if state.phase not in ("waiting", "working"):
            return
        if reason := self.blocked_reason(ended):
            self.wait_level(reason)
        elif state.phase == "waiting":
            state.phase, self._wait_reason = "working", None
            self.begin_step()
        else:
            self.after_period(ended)

    def on_message(self, message: messages.Message) -> None:
        if isinstance(message, AnalysisResponse) and message.request.id == self.id:
            self.estimate = message

    def step(self) -> Outcome | None:
        state, platform = self.state, self.platform.state
        if platform and platform.fault and state.phase != "analysing":
            return Outcome("failed", f"the platform has stopped where it was: {platform.fault}")
        tilt_is_down = self.platform.silent_s > self._max_outage.total_seconds()
        if tilt_is_down and self.context.config.tilt and state.phase != "analysing":
            self._end_without_parking(TILT_WAS_DOWN)
            self.stop_devices()
        if self._unconfirmed:
            if state.phase == "working":
                state.phase = "waiting"
            self._report_wait("the conductor has restarted")
            if self._idle_s > self._timeout_s:
                return Outcome("failed", "the SODAR has been silent since the conductor restarted")
        elif state.phase in ("waiting", "working"):
            self._continue()
        elif outcome := self._conclude():
            return outcome
        if (request := self._request()) and not self._response_to(request):
            self._requests.offer(request)
        if state != self._saved:
            self._saved = state.model_copy()
            self.context.store.save(state)
        self._progress.offer(self._progress_now())
        return self._abandoned

    def close(self, outcome: Outcome) -> Outcome:
        self.stop_devices()
        last = {"doing": Progress.ENDED, "waiting_for": None, "left_s": None}
        self.context.publish(self._progress_now().model_copy(update=last))
        self.context.store.delete(type(self.state))
        return outcome

    @property
    def _idle_s(self) -> float:
        return self.context.monotonic() - self.last_progress_s

    @property
    def _timeout_s(self) -> float:
        return self.context.config.station.patience_periods * self.job_context.period_s

    def _outage_reason(self, ended: SodarState) -> str | None:
        state = self.state
        if state.last_period:
            outage = abs(ended.end - state.last_period)
        elif state.boot_id == self.context.machine.boot_id():
            outage = ended.latest - state.since
        else:
            return "the station was down for an unknown time"
        return f"the station was down for {outage}" if outage > self._max_outage else None

    @property
    def _max_outage(self) -> timedelta:
        return max(MAX_OUTAGE_PERIODS * self.job_context.period_clock.length, SHORT_OUTAGE)

    def _end_without_parking(self, reason: str) -> None:
        """Go straight to the analysis, and leave the platform where it is."""
        self.state.phase, self._unconfirmed = "analysing", False
        self.state.cut_short = f"{reason}, so the run ended with the platform where it was"
        self.last_progress_s = self.context.monotonic()

    def _continue(self) -> None:
        if self.state.finish_id is not None:
            self.give_up("an operator asked for the result so far")
        elif self._idle_s > self._timeout_s:
            cause = self._progress_now().waiting_for or f"{self.doing()} never lasted long enough"
            self.give_up(f"gave up after {timedelta(seconds=int(self._idle_s))}: {cause}")
        elif self.job_context.sodar_is_silent:
            self.wait_level("the SODAR has reported no period lately")
        elif self.state.phase == "working":
            self.work()

    def _conclude(self) -> Outcome | None:
        state, platform = self.state, self.platform
        if state.phase == "parking":
            if not self.context.config.tilt or platform.outcome.state == "reached":
                state.phase, self.last_progress_s = "analysing", self.context.monotonic()
            elif platform.outcome.state == "ended":
                if self._idle_s > FINISH_TIMEOUT_S:
                    reason = f"the platform could not be parked: {platform.outcome.reason}"
                    return Outcome("failed", reason)
                if platform.state and platform.state.angle_deg is not None:
                    platform.order("park")
            return None
        if (request := self._request()) is None:
            return Outcome("failed", f"{state.cut_short}; too little was measured for a result")
        if response := self._response_to(request):
            reasons = "; ".join(filter(None, (state.cut_short, state.remark, response.reason)))
            return Outcome("done" if response.figures else "failed", reasons or None)
        if self._idle_s > FINISH_TIMEOUT_S:
            return Outcome("failed", "the analyzer does not answer: check it and the recorder")
        return None

    def _report_wait(self, reason: str | None) -> None:
        """Set the reason for waiting. It is an event if the part before the colon has changed."""
        if reason and reason.partition(":")[0] != (self._wait_reason or "").partition(":")[0]:
            self.context.event("info", "waiting", f"the {self.title} waits: {reason}")
        self._wait_reason = reason

    def _request(self) -> AnalysisRequest | None:
        until = self.state.last_done
        return self.request(until, final=self.state.phase == "analysing") if until else None

    def _response_to(self, request: AnalysisRequest) -> AnalysisResponse | None:
        return self.estimate if self.estimate and self.estimate.request == request else None

    def _progress_now(self) -> Progress:
        state, waiting_for = self.state, self._wait_reason
        if state.phase == "waiting":
            waiting_for = waiting_for or "the SODAR's next period"
        elif state.phase == "working":
            waiting_for = self.delay_reason()
        return Progress(
            id=self.id,
            procedure=self.title,
            step=state.done // self.steps_per_progress_step,
            steps=self.steps // self.steps_per_progress_step,
            doing=self.doing() if state.phase == "working" else state.phase,
            waiting_for=waiting_for,
            plan=self.plan,
            left_s=self.left_s() if state.phase in ("waiting", "working") else None,
        )
