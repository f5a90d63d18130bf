"""The conductor service: answers every command, runs one job at a time, and announces periods."""

import json
from collections import deque
from dataclasses import replace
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
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal_station.conductor.audit import AuditProcedure
from sodarcal_station.conductor.beam_scan import BeamScanProcedure
from sodarcal_station.conductor.calibration import CalibrationProcedure
from sodarcal_station.conductor.job import Job, JobContext, MotionJob, Outcome
from sodarcal_station.conductor.procedure import Procedure
from sodarcal_station.conductor.schedule import Scheduler

PROCEDURE_TYPES: dict[str, type[Procedure[Any]]] = {
    procedure.command: procedure
    for procedure in (CalibrationProcedure, AuditProcedure, BeamScanProcedure)
}
MAX_PER_SECOND = 50
"""Commands beyond this rate are refused, except for `stop` and `park`."""
SAME_STOP = timedelta(seconds=5)
"""Two services receive the same command within this time of each other."""
SAME_ID = timedelta(seconds=60)
"""The same for commands with equal ids, since one service may have been waiting for the disk."""
BOUNDARY_SHARE = 0.5
"""A report older than this share of a period no longer marks the beginning of the next."""


class PendingCommand(BaseModel):
    """The command that has been accepted and not yet finished."""

    storage_key: ClassVar[str] = "Unanswered"
    id: CommandId
    name: str


class ConductorService(Service):
    """Turns commands into jobs, runs them, and resumes a procedure after a restart."""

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
        self._job_context = JobContext(context)
        self._job: Job | None = None
        settings = context.config.schedule
        self._schedule = settings and Scheduler(self._job_context, settings, PROCEDURE_TYPES)
        self._last_stop = context.store.load(StopNotice)  # the last that the tilt service reported
        self._own_stops: deque[StopNotice] = deque(maxlen=MAX_PER_SECOND)
        """Stops that the conductor has received, and the tilt service has not reported yet."""
        self._arrivals_s: deque[float] = deque(maxlen=MAX_PER_SECOND)
        for procedure in PROCEDURE_TYPES.values():
            if saved := context.store.load(procedure.state_type):
                self._job = procedure(self._job_context, saved, resumed=True)
        if last := context.store.load(Reply):
            context.publish(last)  # the last process may have ended before sending it
            if with_it := context.store.load(Reply, repr(last.procedure_id)):
                context.publish(with_it)
        if not self._job and (lost := context.store.load(PendingCommand)):
            self._reply(lost.id, lost.name, Outcome("failed", "the conductor restarted"))
            context.store.delete(PendingCommand)

    def on_message(self, message: Message) -> None:
        match message:
            case CommandRequest():
                self._on_request(message)
            case SodarState():
                self._on_sodar_state(message)
            case PlatformState():
                self._job_context.platform.on_state(message)
                self._on_stop_notice(message.last_stop)
                if self._schedule:
                    self._schedule.on_platform(message)
            case _:
                self._job_context.latest.on_message(message)
        if self._job:
            self._job.on_message(message)

    def tick(self) -> float:
        context, job_context = self.context, self._job_context
        if self._job and (outcome := self._job.step()):
            self._end_job(outcome)
        tilt = context.config.tilt
        if tilt and not self.procedure() and job_context.platform.holding_s > tilt.longest_hold_s:
            context.event("info", "parked", "parking: the tilt has lasted tilt.longest_hold_s")
            job_context.platform.park_after_hold()
        if self._schedule and (request := self._schedule.step(self._job)):
            self._on_request(request)
        job_context.platform.tick()
        running = self._job.name if isinstance(self._job, Procedure) else None
        if period := job_context.period_clock.next_period(context.now(), running):
            context.publish(period)
        return min(0.5, job_context.period_s / 20)

    def procedure(self) -> str | None:
        return self._job.title if isinstance(self._job, Procedure) else None

    def _on_sodar_state(self, period: SodarState) -> None:
        job_context = self._job_context
        is_new = job_context.sodar is None or job_context.sodar.start != period.start
        job_context.latest.on_message(period)
        job_context.period_clock.lock(period)
        if self._schedule:
            self._schedule.on_sodar_state(period)
        if self._job and is_new and period.age_s < BOUNDARY_SHARE * period.length_s:
            self._job.on_period(period)

    def _on_stop_notice(self, stop: StopNotice | None) -> None:
        """Obey a `stop` that only the tilt service received, so that it ends a procedure too."""
        if stop is None or stop == self._last_stop:
            return
        self._last_stop = stop
        self.context.store.save(stop)
        if not any(_is_same_stop(own, stop) for own in self._own_stops):
            payload = json.dumps({"id": stop.id}).encode()
            self._on_request(CommandRequest(name="stop", payload=payload, was_retained=False))
        self._own_stops.remove(min(self._own_stops, key=lambda own: abs(own.time - stop.time)))

    def _halt(self, stop_id: CommandId | None) -> None:
        """End the job even if the `stop` is refused, since the tilt service has already halted."""
        if not self._job or (self._job.name, self._job.id) != ("stop", stop_id):
            self._end_job(Outcome("aborted", "stopped by an operator"))
        self._job_context.platform.order("halt")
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
            reason = f"more than {MAX_PER_SECOND} commands a second"
            refusal = Reply(id=given_id, command=request.name, state="refused", reason=reason)
            self.context.publish(refusal)
            return
        command_id = uuid4().hex[:12] if given_id is None else given_id
        try:
            command = request.command(now)
            if isinstance(command, commands.FinishCommand):
                self._finish(command_id)
                return
            job = self._job_for(request.name, command_id, command)
        except InputError as error:
            reason = f"{error}. The platform was halted all the same" if stops else str(error)
            checked_at = now if isinstance(error, ExpiredError) else None
            self._reply(given_id, request.name, Outcome("refused", reason), checked_at)
            return
        self._reply(command_id, request.name, Outcome("accepted"))
        if job is None:
            self._reply(command_id, request.name, Outcome("done"))
        else:
            self._end_job(Outcome("aborted", f"an operator sent `{request.name}`"))
            self._job = job
            self.context.store.save(PendingCommand(id=command_id, name=request.name))

    def _finish(self, command_id: CommandId) -> None:
        if not isinstance(job := self._job, Procedure):
            raise InputError("no procedure is running")
        job.accept_finish(command_id)
        self._reply(command_id, "finish", Outcome("accepted", procedure_id=job.id))

    def _too_fast(self) -> bool:
        arrivals_s, now_s = self._arrivals_s, self.context.monotonic()
        if len(arrivals_s) == MAX_PER_SECOND and now_s - arrivals_s[0] < 1:
            return True
        arrivals_s.append(now_s)
        return False

    def _job_for(self, name: str, command_id: CommandId, command: Command) -> Job | None:
        """The job for a command, or None if it needs none. Raises `InputError` to refuse it."""
        job_context, state = self._job_context, self._job_context.platform.state
        match command:
            case commands.StopCommand():
                return MotionJob(job_context, name, command_id, "halt")
            case commands.ParkCommand():
                return MotionJob(job_context, name, command_id, "park")
            case commands.OutcomeCommand():
                raise InputError("no command with this id is known")
            case commands.ResetCommand() if state and not state.fault:
                return None
            case _ if running := self.procedure():
                remedy = "wait, or send `finish`, `park` or `stop`"
                raise InputError(f"the {running} is running: {remedy}")
            case commands.ResetCommand():
                return MotionJob(job_context, name, command_id, "reset")
            case commands.MoveCommand():
                job_context.check_tilts([command.angle_deg])
                return MotionJob(job_context, name, command_id, "move", command.angle_deg)
        return PROCEDURE_TYPES[name].start(job_context, command_id, command)

    def _end_job(self, outcome: Outcome) -> None:
        if job := self._job:
            self._job = None
            outcome = job.close(outcome)
            if self._schedule:
                self._schedule.on_end(job, outcome)
            self.context.store.delete(PendingCommand)
            self._reply(job.id, job.name, outcome)
            if isinstance(job, Procedure) and job.state.finish_id is not None:
                self._reply(job.state.finish_id, "finish", replace(outcome, procedure_id=job.id))

    def _reply(
        self, command_id: CommandId | None, name: str, outcome: Outcome, at: datetime | None = None
    ) -> None:
        state, reason = outcome.state, outcome.reason
        reply = Reply(id=command_id, command=name, station_time=at, **vars(outcome))
        if command_id is not None:
            self.context.store.save(reply, repr(command_id))
            if state != "accepted":
                self.context.store.save(reply)
        self.context.publish(reply)
        shown = f"`{name}`" if name in COMMANDS else repr(name)
        text = ": ".join(filter(None, (f"command {shown} {state}", reason)))
        self.context.event("error" if state == "failed" else "info", "command", text, command_id)


def _is_same_stop(own: StopNotice, reported: StopNotice) -> bool:
    has_same_id = own.id is not None and own.id == reported.id
    return abs(own.time - reported.time) <= (SAME_ID if has_same_id else SAME_STOP)


build = ConductorService
