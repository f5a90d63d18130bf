"""The audit: change the transponder's wind in one period, and hold it through the next."""

from datetime import datetime
from typing import ClassVar, Self
from uuid import uuid4

from sodarcal.contract import commands
from sodarcal.contract.messages import (
    AnalysisRequest,
    CommandId,
    EchoStep,
    Method,
    PlayRequest,
    SodarState,
    TransponderState,
)
from sodarcal.errors import InputError
from sodarcal.runtime.service import Repeater
from sodarcal_station.conductor.job import JobContext
from sodarcal_station.conductor.platform import FRESH_S, SILENT
from sodarcal_station.conductor.procedure import Procedure, ProcedureState


class AuditState(ProcedureState):
    storage_key: ClassVar[str] = "AuditPlace"
    echoes: list[EchoStep]
    method: Method | None
    hold_periods: int
    settle_periods: int


class AuditProcedure(Procedure[AuditState]):
    command, state_type = "audit", AuditState

    def __init__(self, scene: JobContext, place: AuditState, *, resumed: bool = False) -> None:
        super().__init__(scene, place, resumed=resumed)
        self._orders = Repeater(scene.context)
        self._order: PlayRequest | None = None
        self._clean_periods: tuple[datetime | None, int] = (None, 0)

    @classmethod
    def start(
        cls, scene: JobContext, command_id: CommandId, command: commands.AuditCommand
    ) -> Self:
        # Imported late, so that a conductor that never audits does not carry numpy.
        from sodarcal import echo as engine
        from sodarcal.analysis.audit.plan import plan
        from sodarcal.conversions import audit_steps

        config = scene.context.config
        if (transponder := config.transponder) is None:
            raise InputError("this station has no transponder: there is no [transponder] section")
        if config.tilt:
            scene.check_tilts([0.0])
        audit_steps.pass_marks(config)
        usual = transponder.scenario
        usual = usual.model_copy(update={"method": command.method or usual.method})
        steps = (
            plan(command.tests, usual.max_height_m)
            if command.tests
            else plan(top_m=usual.max_height_m)
        )
        echoes = [audit_steps.echo_of(step) for step in steps]
        wiring = transponder.card.rate_hz, len(transponder.microphones), len(transponder.speakers)
        for echo in echoes:
            engine.check(audit_steps.scenario_of(echo, usual) or usual, *wiring)
        place = AuditState(
            id=command_id,
            since=scene.context.now(),
            echoes=echoes,
            method=command.method,
            hold_periods=command.hold_periods,
            settle_periods=command.settle_periods,
        )
        return cls(scene, place)

    @property
    def steps(self) -> int:
        return len(self.place.echoes) * self.place.hold_periods

    @property
    def plan(self) -> list[str]:
        return [echo.name for echo in self.place.echoes for _ in range(self.place.hold_periods)]

    def left_s(self) -> float:
        place = self.place
        return self.periods_s((1 + place.settle_periods) / place.hold_periods + 1, self.steps)

    def blocked_reason(self, period: SodarState) -> str | None:
        platform = self.scene.platform.state
        if self.scene.context.config.tilt and not (platform and platform.level):
            return "the platform is not known to be level" if platform else SILENT
        return self.rain_reason(period.earliest)

    def begin_step(self) -> None:
        self._order = PlayRequest(id=uuid4().hex, echo=self._echo, method=self.place.method)
        self._orders.offer(self._order)

    def after_period(self, ended: SodarState) -> None:
        """Where averages overlap, a period begins early, so it takes several until one is pure."""
        playing = self._answer_to_order
        if playing and playing.unplayable:
            self.give_up(playing.unplayable)
        since = playing.clean_since if playing else None
        if since is None or since > ended.earliest:
            return
        count = self._clean_periods[1] + 1 if self._clean_periods[0] == since else 1
        self._clean_periods = since, count
        if count <= self.place.settle_periods:
            return
        if self.step_done(ended.latest) and self.place.done % self.place.hold_periods == 0:
            self.begin_step()

    def work(self) -> None:
        if self._order:
            self._orders.offer(self._order)

    def rest(self) -> None:
        if self._order:
            self._order = None
            self.scene.context.publish(PlayRequest(id=uuid4().hex, echo=None))

    def doing(self) -> str:
        return f"playing {self._echo.name}"

    def delay_reason(self) -> str | None:
        playing = self.scene.heard.fresh(TransponderState, FRESH_S)
        return playing.waiting_for if playing else "the transponder service does not answer"

    def request(self, until: datetime, *, final: bool) -> AnalysisRequest | None:
        if not final or self.place.cut_short:
            return None  # half an audit could pass a SODAR that the other half would fail
        return AnalysisRequest(
            id=self.id,
            procedure=self.title,
            since=self.place.since,
            until=until,
            final=True,
            settle_periods=self.place.settle_periods,
        )

    @property
    def _echo(self) -> EchoStep:
        return self.place.echoes[self.place.done // self.place.hold_periods]

    @property
    def _answer_to_order(self) -> TransponderState | None:
        playing = self.scene.heard.fresh(TransponderState, FRESH_S)
        return playing if playing and self._order and playing.order_id == self._order.id else None
