"""What procedures share: steps in time with the SODAR, waiting, a safe end, and the analysis."""

from datetime import datetime, timedelta
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import BaseModel

from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.messages import (
    AnalysisRequest,
    AnalysisResponse,
    CommandId,
    Message,
    Progress,
    SodarState,
)
from sodarcal.runtime.service import Repeater
from sodarcal_station.conductor.job import Job, JobContext, Outcome
from sodarcal_station.conductor.platform import SILENT

FINISHING_S = 900.0
"""How long the end of a procedure waits for the tilt service, and then for the analyzer."""
LONGEST_OUTAGE_PERIODS = 6
SHORT_OUTAGE = timedelta(minutes=10)
"""After an outage longer than both, the trailer may have been moved or worked on."""
UNPROVEN = "the station lost power or was rebooted"
TILT_WAS_DOWN = "the tilt service was down for too long"


class ProcedureState(BaseModel):
    """Where a procedure has got to. It is on disk, so that it outlives a restart."""

    storage_key: ClassVar[str]
    id: CommandId
    since: datetime
    phase: Literal["waiting", "working", "parking", "analysing"] = "waiting"
    done: int = 0
    last_done: datetime | None = None
    last_period: datetime | None = None
    """On the SODAR's clock, which unlike a Pi's keeps time through a power cut."""
    boot_id: str = ""
    needs_proof: bool = False
    """False if it was stored by 0.1.0, which left no proof that a run had not been ended."""
    cut_short: str | None = None
    remark: str | None = None
    """Why a run that ended by its own rules fell short. A schedule counts it as done."""


P = TypeVar("P", bound=ProcedureState)


class Procedure(Job, Generic[P]):
    command: ClassVar[str]
    state_type: ClassVar[type[ProcedureState]]

    def __init__(self, scene: JobContext, place: P, *, resumed: bool = False) -> None:
        super().__init__(scene, self.command, place.id)
        self.place, self.title = place, PROCEDURES[self.command]
        self.estimate: AnalysisResponse | None = None
        self._saved: P | None = None
        self._progress, self._requests = Repeater(scene.context, 5.0), Repeater(scene.context)
        self._obstacle: str | None = None
        self.advanced_s = scene.context.monotonic()
        context = scene.context
        is_proven = context.store.is_complete and place.boot_id == context.machine.boot_id()
        if resumed and place.needs_proof and not is_proven and place.phase != "analysing":
            # A `stop` or `park` may have come while the disk could not be written.
            self._end_in_place(UNPROVEN)
        self._unconfirmed = resumed and place.phase != "analysing"
        """Nothing moves after a restart until the SODAR's stamps show that it was a short one."""
        self._abandoned: Outcome | None = None
        if not resumed:
            place.last_period = scene.sodar.end if scene.sodar else None
            place.boot_id, place.needs_proof = context.machine.boot_id(), True

    # What each procedure supplies.

    @classmethod
    def start(cls, scene: JobContext, command_id: CommandId, command: Any) -> Self:
        """Raises `InputError` if the station cannot do what is asked."""
        raise NotImplementedError

    @property
    def steps(self) -> int:
        raise NotImplementedError

    @property
    def fewest_steps(self) -> int:
        """That can give a result."""
        return self.steps

    @property
    def steps_shown_as_one(self) -> int:
        """In `Progress`, whose plan would otherwise be long."""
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
        """Give the orders for step number `place.done`."""
        raise NotImplementedError

    def after_period(self, ended: SodarState) -> None:
        """A period has ended in the course of a step."""

    def work(self) -> None:
        """Called at every tick in the course of a step."""

    def rest(self) -> None:
        """Stop whatever the steps use, apart from the platform."""

    def doing(self) -> str:
        raise NotImplementedError

    def delay_reason(self) -> str | None:
        """What holds up the step that is under way."""
        return self.scene.platform.outcome.reason

    def request(self, until: datetime, *, final: bool) -> AnalysisRequest | None:
        raise NotImplementedError

    # What they can call.

    def step_done(self, time: datetime) -> bool:
        """Count a step. False if it was the last."""
        self.place.done, self.place.last_done = self.place.done + 1, time
        self.advanced_s = self.scene.context.monotonic()
        if self.place.done >= self.steps:
            self.end()
        return self.place.phase == "working"

    def pause(self, obstacle: str | None) -> None:
        """Begin the step again after the SODAR's next period."""
        self.place.phase = "waiting"
        self._note(obstacle)
        self.rest()

    def wait_level(self, obstacle: str) -> None:
        platform, was_working = self.scene.platform, self.place.phase == "working"
        self.pause(obstacle)
        state = platform.state
        is_left_tilted = state and state.level is False and platform.outcome.state != "running"
        if is_left_tilted or (was_working and platform.holding_s):
            platform.order("park")

    def give_up(self, reason: str) -> None:
        self.place.cut_short = reason
        self.end()

    def end(self) -> None:
        self.place.phase, self._obstacle = "parking", None
        self.advanced_s = self.scene.context.monotonic()
        self.rest()
        if self.scene.context.config.tilt:
            self.scene.platform.order("park")

    def periods_s(self, periods_a_step: float, steps: int) -> float:
        """The time until `steps` are done, if each takes so many periods."""
        return (steps - self.place.done) * periods_a_step * self.scene.beat.length.total_seconds()

    def rain_reason(self, since: datetime) -> str | None:
        last_rain = self.scene.weather.last_rain if self.scene.weather else None
        return "it is raining" if last_rain and last_rain >= since else None

    def tilt_reason(self) -> str | None:
        state = self.scene.platform.state
        return state.unsafe if state else SILENT

    # The course of any procedure.

    def on_period(self, ended: SodarState) -> None:
        place = self.place
        if self._unconfirmed and (doubt := self._doubt_after_restart(ended)):
            self._abandoned = Outcome("failed", f"{doubt}, and may have been moved")
            return
        self._unconfirmed, place.last_period = False, ended.end
        if place.phase not in ("waiting", "working"):
            return
        if obstacle := self.blocked_reason(ended):
            self.wait_level(obstacle)
        elif place.phase == "waiting":
            place.phase, self._obstacle = "working", None
            self.begin_step()
        else:
            self.after_period(ended)

    def on_message(self, message: Message) -> None:
        if isinstance(message, AnalysisResponse) and message.request.id == self.id:
            self.estimate = message

    def step(self) -> Outcome | None:
        place, state = self.place, self.scene.platform.state
        if state and state.fault and place.phase != "analysing":
            return Outcome("failed", f"the platform has stopped where it was: {state.fault}")
        is_unwatched = self.scene.platform.silent_s > self._longest_outage.total_seconds()
        if is_unwatched and self.scene.context.config.tilt and place.phase != "analysing":
            self._end_in_place(TILT_WAS_DOWN)
            self.rest()
        if self._unconfirmed:
            if place.phase == "working":
                place.phase = "waiting"
            self._note("the conductor has restarted")
            if self._idle_s > self._patience_s:
                return Outcome("failed", "the SODAR has been silent since the conductor restarted")
        elif place.phase in ("waiting", "working"):
            self._go_on()
        elif outcome := self._conclude():
            return outcome
        if (request := self._request()) and not self._answer(request):
            self._requests.offer(request)
        if place != self._saved:
            self._saved = place.model_copy()
            self.scene.context.store.save(place)
        self._progress.offer(self._describe())
        return self._abandoned

    def finish(self) -> None:
        self.rest()
        last = {"doing": Progress.ENDED, "waiting_for": None, "left_s": None}
        self.scene.context.publish(self._describe().model_copy(update=last))
        self.scene.context.store.delete(type(self.place))

    @property
    def _idle_s(self) -> float:
        return self.scene.context.monotonic() - self.advanced_s

    @property
    def _patience_s(self) -> float:
        periods = self.scene.context.config.station.patience_periods
        return periods * self.scene.beat.length.total_seconds()

    def _doubt_after_restart(self, ended: SodarState) -> str | None:
        place = self.place
        if place.last_period:
            outage = abs(ended.end - place.last_period)
        elif place.boot_id == self.scene.context.machine.boot_id():
            outage = ended.latest - place.since
        else:
            return "the station was down for an unknown time"
        return f"the station was down for {outage}" if outage > self._longest_outage else None

    @property
    def _longest_outage(self) -> timedelta:
        return max(LONGEST_OUTAGE_PERIODS * self.scene.beat.length, SHORT_OUTAGE)

    def _end_in_place(self, reason: str) -> None:
        """Go straight to the result, without parking."""
        self.place.phase, self._unconfirmed = "analysing", False
        self.place.cut_short = f"{reason}, so the run ended with the platform where it was"
        self.advanced_s = self.scene.context.monotonic()

    def _go_on(self) -> None:
        if self._idle_s > self._patience_s:
            cause = self._describe().waiting_for or f"{self.doing()} never lasted long enough"
            self.give_up(f"gave up after {timedelta(seconds=int(self._idle_s))}: {cause}")
        elif self.scene.sodar_is_silent:
            self.wait_level("the SODAR has reported no period lately")
        elif self.place.phase == "working":
            self.work()

    def _conclude(self) -> Outcome | None:
        place, platform = self.place, self.scene.platform
        if place.phase == "parking":
            if not self.scene.context.config.tilt or platform.outcome.state == "reached":
                place.phase, self.advanced_s = "analysing", self.scene.context.monotonic()
            elif platform.outcome.state == "ended":
                if self._idle_s > FINISHING_S:
                    reason = f"the platform could not be parked: {platform.outcome.reason}"
                    return Outcome("failed", reason)
                if platform.state and platform.state.angle_deg is not None:
                    platform.order("park")
            return None
        if (request := self._request()) is None:
            return Outcome("failed", place.cut_short)
        if answer := self._answer(request):
            reasons = "; ".join(filter(None, (place.cut_short, place.remark, answer.reason)))
            return Outcome("done" if answer.figures else "failed", reasons or None)
        if self._idle_s > FINISHING_S:
            return Outcome("failed", "the analyzer does not answer: check it and the recorder")
        return None

    def _note(self, obstacle: str | None) -> None:
        """An event for each new cause, but not for each new figure after the colon."""
        if obstacle and obstacle.partition(":")[0] != (self._obstacle or "").partition(":")[0]:
            self.scene.context.event("info", "waiting", f"the {self.title} waits: {obstacle}")
        self._obstacle = obstacle

    def _request(self) -> AnalysisRequest | None:
        until = self.place.last_done
        return self.request(until, final=self.place.phase == "analysing") if until else None

    def _answer(self, request: AnalysisRequest) -> AnalysisResponse | None:
        return self.estimate if self.estimate and self.estimate.request == request else None

    def _describe(self) -> Progress:
        place, waiting_for = self.place, self._obstacle
        if place.phase == "waiting":
            waiting_for = waiting_for or "the SODAR's next period"
        elif place.phase == "working":
            waiting_for = self.delay_reason()
        return Progress(
            id=self.id,
            procedure=self.title,
            step=place.done // self.steps_shown_as_one,
            steps=self.steps // self.steps_shown_as_one,
            doing=self.doing() if place.phase == "working" else place.phase,
            waiting_for=waiting_for,
            plan=self.plan,
            left_s=self.left_s() if place.phase in ("waiting", "working") else None,
        )
