"""The audit procedure: changes the transponder's wind in one period, and holds it for the next."""

from datetime import datetime
from typing import Any, ClassVar
from uuid import uuid4

from sodarcal.contract import commands, messages
from sodarcal.contract.messages import EchoStep, PlayRequest, SodarState, TransponderState
from sodarcal.errors import InputError
from sodarcal_station.conductor.job import JobContext, Outcome
from sodarcal_station.conductor.platform import FRESH_S, SILENT
from sodarcal_station.conductor.procedure import Procedure, ProcedureState

MAX_TRIES = 3
"""After this many periods of one step with doubtful echoes, the audit ends in "cannot tell"."""


class AuditState(ProcedureState):
    """The steps and settings of a running audit."""

    storage_key: ClassVar[str] = "AuditPlace"
    echoes: list[EchoStep]
    method: messages.Method | None
    hold_periods: int
    settle_periods: int
    doubt: str | None = None


class AuditProcedure(Procedure[AuditState]):
    """Plays each step of an audit for whole periods, and then requests the result."""

    command, state_type = "audit", AuditState
    _order: PlayRequest | None = None
    _clean_periods: tuple[datetime | None, int] = (None, 0)
    _ended: SodarState | None = None
    _spoilt: tuple[SodarState, ...] = ()

    @staticmethod
    def state_fields(job_context: JobContext, command: commands.AuditCommand) -> dict[str, Any]:
        # Imported late, so that a conductor that never audits does not load numpy.
        from sodarcal import echo as engine
        from sodarcal.conversions import audit_steps

        config = job_context.context.config
        if (transponder := config.transponder) is None:
            raise InputError("this station has no transponder: there is no [transponder] section")
        if config.tilt:
            job_context.check_tilts([0.0])
        audit_steps.pass_marks(config)
        base = transponder.scenario
        base = base.model_copy(update={"method": command.method or base.method})
        steps = audit_steps.plan_for(base, command.tests)
        echoes = [audit_steps.to_echo_step(step) for step in steps]
        wiring = transponder.card.rate_hz, len(transponder.microphones), len(transponder.speakers)
        for echo in echoes:
            engine.check(audit_steps.to_scenario(echo, base) or base, *wiring)
        options = command.model_dump(include={"method", "hold_periods", "settle_periods"})
        return {"echoes": echoes, **options}

    @property
    def steps(self) -> int:
        return len(self.state.echoes) * self.state.hold_periods

    @property
    def plan(self) -> list[str]:
        return [echo.name for echo in self.state.echoes for _ in range(self.state.hold_periods)]

    @property
    def is_cut_short(self) -> bool:
        return super().is_cut_short or bool(self.state.doubt)

    def left_s(self) -> float:
        state = self.state
        return self.periods_s((1 + state.settle_periods) / state.hold_periods + 1, self.steps)

    def blocked_reason(self, period: SodarState) -> str | None:
        platform = self.platform.state
        if self.context.config.tilt and not (platform and platform.level):
            return "the platform is not known to be level" if platform else SILENT
        return self.rain_reason(period.earliest)

    def begin_step(self) -> None:
        self._order = PlayRequest(id=uuid4().hex, echo=self._echo, method=self.state.method)
        self.orders.offer(self._order)

    def after_period(self, ended: SodarState) -> None:
        self._ended = ended
        if (transponder := self._transponder) and transponder.unplayable:
            self.give_up(transponder.unplayable)

    def work(self) -> None:
        if self._order:
            self.orders.offer(self._order)
        transponder, ended = self._transponder, self._ended
        if ended and transponder and transponder.period and transponder.period.time == ended.latest:
            self._ended = None
            if doubt := transponder.period.doubt:
                self._count_spoilt(ended, doubt)
            elif (since := transponder.clean_since) and since <= ended.earliest:
                self._count_clean(ended, since)

    def _count_spoilt(self, ended: SodarState, doubt: str) -> None:
        """The step goes on, unless it has been tried enough. Overlapping averages are one try."""
        self._clean_periods = None, 0
        if not self._spoilt or self._spoilt[-1].end <= ended.start:
            self._spoilt += (ended,)
        if len(self._spoilt) >= MAX_TRIES:
            self.state.doubt = f"The echoes were in doubt in {MAX_TRIES} periods. {doubt}"
            self.state.last_done = ended.latest
            self.end()

    def _count_clean(self, ended: SodarState, since: datetime) -> None:
        """Count a period that held only this step. Overlapping averages take several periods."""
        count = self._clean_periods[1] + 1 if self._clean_periods[0] == since else 1
        self._clean_periods = since, count
        if count <= self.state.settle_periods:
            return
        self._spoilt = ()
        if self.step_done(ended.latest) and self.state.done % self.state.hold_periods == 0:
            self.begin_step()

    def stop_devices(self) -> None:
        if self._order:
            self._order = None
            self.context.publish(PlayRequest(id=uuid4().hex, echo=None))

    def doing(self) -> str:
        return f"playing {self._echo.name}"

    def delay_reason(self) -> str | None:
        transponder = self.job_context.latest.fresh(TransponderState, FRESH_S)
        if not transponder:
            return "the transponder service does not answer"
        return transponder.waiting_for or (transponder.period.doubt if transponder.period else None)

    def request(self, until: datetime, *, final: bool) -> messages.AnalysisRequest | None:
        if not final or (self.state.cut_short and self.state.finish_id is None):
            return None  # half an audit cannot pass, so it is evaluated only on request
        options = self.state.model_dump(include={"settle_periods", "doubt"})
        return self.make_request(until, final=True, **options)

    def close(self, outcome: Outcome) -> Outcome:
        figures = (self.estimate.figures if self.estimate else None) or {}
        if doubt := figures.get("doubt") or self.state.doubt:
            reasons = outcome.reason, f"cannot tell: {doubt}"
            outcome = Outcome(outcome.state, "; ".join(filter(None, reasons)))
        return super().close(outcome)

    @property
    def _transponder(self) -> TransponderState | None:
        """The transponder's state, if it plays the present order."""
        state = self.job_context.latest.fresh(TransponderState, FRESH_S)
        return state if state and self._order and state.order_id == self._order.id else None

    @property
    def _echo(self) -> EchoStep:
        return self.state.echoes[self.state.done // self.state.hold_periods]
