"""Answers every command, runs one job at a time, and announces each period."""

import json
from collections import deque
from datetime import datetime, timedelta
from typing import Any, ClassVar
from uuid import uuid4

from pydantic import BaseModel

from sodarcal.contract import commands
from sodarcal.contract.commands import COMMANDS, Command, CommandRequest, ExpiredError
from sodarcal.contract.messages import (
    AnalysisResponse,
    CommandId,
    Message,
    PlatformState,
    Reply,
    SlmState,
    SodarState,
    StopNotice,
    TransponderState,
    WeatherState,
)
from sodarcal.contract.records import PulsesRecord
from sodarcal.errors import InputError
from sodarcal.runtime.latest_messages import LatestMessages
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal_station.conductor.audit import AuditProcedure
from sodarcal_station.conductor.beam_scan import BeamScanProcedure
from sodarcal_station.conductor.calibration import CalibrationProcedure
from sodarcal_station.conductor.job import Job, JobContext, MotionJob, Outcome
from sodarcal_station.conductor.period_clock import PeriodClock
from sodarcal_station.conductor.platform import PlatformLink
from sodarcal_station.conductor.procedure import Procedure
from sodarcal_station.conductor.schedule import Scheduler

KINDS: dict[str, type[Procedure[Any]]] = {
    procedure.command: procedure
    for procedure in (CalibrationProcedure, AuditProcedure, BeamScanProcedure)
}
MOST_PER_SECOND = 50
"""Commands beyond this rate are refused, except for `stop` and `park`."""
SAME_STOP = timedelta(seconds=5)
"""Two services hear one command within this time of each other,"""
SAME_ID = timedelta(seconds=60)
"""or within this time, if one of them waits for the disk. Only its id can show that."""
BOUNDARY_SHARE = 0.5
"""A report older than this share of a period no longer marks the beginning of the next."""


class PendingCommand(BaseModel):
    """The command that has been accepted and not yet finished."""

    storage_key: ClassVar[str] = "Unanswered"
    id: CommandId
    name: str


class ConductorService(Service):
    listens = (
        CommandRequest,
        SodarState,
        PlatformState,
        TransponderState,
        SlmState,
        PulsesRecord,
        WeatherState,
        AnalysisResponse,
    )

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        beat = PeriodClock(context.config.sodar.period_s)
        self._scene = JobContext(
            context, PlatformLink(context), beat, LatestMessages(context.monotonic)
        )
        self._job: Job | None = None
        settings = context.config.schedule
        self._schedule = Scheduler(self._scene, settings, KINDS) if settings else None
        self._last_stop = context.store.load(StopNotice)
        """The last that the tilt service told of."""
        self._own_stops: deque[StopNotice] = deque(maxlen=MOST_PER_SECOND)
        """Those that we heard, and it has not told of yet."""
        self._arrivals_s: deque[float] = deque(maxlen=MOST_PER_SECOND)
        for procedure in KINDS.values():
            if place := context.store.load(procedure.state_type):
                self._job = procedure(self._scene, place, resumed=True)
        if last := context.store.load(Reply):
            context.publish(last)  # it may have died with the last process, or in its link's queue
        if not self._job and (lost := context.store.load(PendingCommand)):
            self._reply(lost.id, lost.name, Outcome("failed", "the conductor restarted"))
            context.store.delete(PendingCommand)

    def on_message(self, message: Message) -> None:
        match message:
            case CommandRequest():
                self._on_request(message)
            case SodarState():
                self._on_conditions(message)
            case PlatformState():
                self._scene.platform.hear(message)
                self._catch_up_on(message.last_stop)
                if self._schedule:
                    self._schedule.on_platform(message)
            case _:
                self._scene.heard.hear(message)
        if self._job:
            self._job.on_message(message)

    def tick(self) -> float:
        context, scene = self.context, self._scene
        if self._job and (outcome := self._job.step()):
            self._end_job(outcome)
        tilt = context.config.tilt
        if tilt and not self.procedure() and scene.platform.holding_s > tilt.longest_hold_s:
            context.event("info", "parked", "parking: the tilt has lasted tilt.longest_hold_s")
            scene.platform.end_hold()
        if self._schedule and (request := self._schedule.step(self._job)):
            self._on_request(request)
        scene.platform.tick()
        running = self._job.name if isinstance(self._job, Procedure) else None
        if period := scene.beat.next_period(context.now(), running):
            context.publish(period)
        return min(0.5, scene.beat.length.total_seconds() / 20)

    def procedure(self) -> str | None:
        return self._job.title if isinstance(self._job, Procedure) else None

    def _on_conditions(self, conditions: SodarState) -> None:
        scene = self._scene
        is_new = scene.sodar is None or scene.sodar.start != conditions.start
        scene.heard.hear(conditions)
        scene.beat.lock(conditions)
        if self._schedule:
            self._schedule.on_conditions(conditions)
        if self._job and is_new and conditions.age_s < BOUNDARY_SHARE * conditions.length_s:
            self._job.on_period(conditions)

    def _catch_up_on(self, stop: StopNotice | None) -> None:
        """A `stop` that only the tilt service heard must end a procedure all the same."""
        if stop is None or stop == self._last_stop:
            return
        self._last_stop = stop
        self.context.store.save(stop)
        if not any(_is_same_stop(own, stop) for own in self._own_stops):
            payload = json.dumps({"id": stop.id}).encode()
            self._on_request(CommandRequest(name="stop", payload=payload, was_retained=False))
        self._own_stops.remove(min(self._own_stops, key=lambda own: abs(own.time - stop.time)))

    def _halt(self, stop_id: CommandId | None) -> None:
        """The tilt service has halted by itself, whatever the answer will be."""
        if not self._job or (self._job.name, self._job.id) != ("stop", stop_id):
            self._end_job(Outcome("aborted", "stopped by an operator"))
        self._scene.platform.order("halt")
        self._own_stops.append(StopNotice(time=self.context.now(), id=stop_id))
        if self._schedule:
            self._schedule.halt("a `stop`")

    def _on_request(self, request: CommandRequest) -> None:
        if request.was_retained and not request.payload:
            return  # somebody has cleared a retained command
        now, given_id = self.context.wall_time(), request.command_id()
        if stops := request.means_stop(now):
            self._halt(given_id)
        if given_id is not None and (last := self.context.store.load(Reply, repr(given_id))):
            self.context.publish(last)
            return
        if self._too_fast() and request.name not in ("stop", "park"):
            reason = f"more than {MOST_PER_SECOND} commands a second"
            refusal = Reply(id=given_id, command=request.name, state="refused", reason=reason)
            self.context.publish(refusal)
            return
        command_id = uuid4().hex[:12] if given_id is None else given_id
        try:
            job = self._job_for(request.name, command_id, request.command(now))
        except InputError as error:
            reason = f"{error}. The platform was halted all the same" if stops else str(error)
            judged = now if isinstance(error, ExpiredError) else None
            self._reply(given_id, request.name, Outcome("refused", reason), judged)
            return
        self._reply(command_id, request.name, Outcome("accepted"))
        if job is None:
            self._reply(command_id, request.name, Outcome("done"))
        else:
            self._end_job(Outcome("aborted", f"an operator sent `{request.name}`"))
            self._job = job
            self.context.store.save(PendingCommand(id=command_id, name=request.name))

    def _too_fast(self) -> bool:
        arrivals_s, now_s = self._arrivals_s, self.context.monotonic()
        if len(arrivals_s) == MOST_PER_SECOND and now_s - arrivals_s[0] < 1:
            return True
        arrivals_s.append(now_s)
        return False

    def _job_for(self, name: str, command_id: CommandId, command: Command) -> Job | None:
        """None if there is nothing to do. Raises `InputError` if it cannot be done just now."""
        scene, state = self._scene, self._scene.platform.state
        match command:
            case commands.StopCommand():
                return MotionJob(scene, name, command_id, "halt")
            case commands.ParkCommand():
                return MotionJob(scene, name, command_id, "park")
            case commands.AskCommand():
                raise InputError("no command with this id is known")
            case commands.ResetCommand() if state and not state.fault:
                return None
            case _ if running := self.procedure():
                raise InputError(f"the {running} is running: wait, or send `park` or `stop`")
            case commands.ResetCommand():
                return MotionJob(scene, name, command_id, "reset")
            case commands.MoveCommand():
                scene.check_tilts([command.angle_deg])
                return MotionJob(scene, name, command_id, "move", command.angle_deg)
        return KINDS[name].start(scene, command_id, command)

    def _end_job(self, outcome: Outcome) -> None:
        if job := self._job:
            self._job = None
            job.finish()
            if self._schedule:
                self._schedule.on_end(job, outcome)
            self.context.store.delete(PendingCommand)
            self._reply(job.id, job.name, outcome)

    def _reply(
        self, command_id: CommandId | None, name: str, outcome: Outcome, at: datetime | None = None
    ) -> None:
        state, reason = outcome.state, outcome.reason
        reply = Reply(id=command_id, command=name, state=state, reason=reason, station_time=at)
        if command_id is not None:
            self.context.store.save(reply, repr(command_id))
            if state != "accepted":
                self.context.store.save(reply)
        self.context.publish(reply)
        shown = f"`{name}`" if name in COMMANDS else repr(name)
        text = ": ".join(filter(None, (f"command {shown} {state}", reason)))
        self.context.event("error" if state == "failed" else "info", "command", text, command_id)


def _is_same_stop(own: StopNotice, told: StopNotice) -> bool:
    has_same_id = own.id is not None and own.id == told.id
    return abs(own.time - told.time) <= (SAME_ID if has_same_id else SAME_STOP)


build = ConductorService
