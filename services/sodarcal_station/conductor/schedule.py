"""Starts a calibration or an audit when it is due, and ends one that would overspend the budget.

The Pi's wall clock is never read here. Long times are counted in the periods that the SODAR has
reported, and short ones on the monotonic clock.
"""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any, ClassVar
from uuid import uuid4

from pydantic import BaseModel

from sodarcal.contract import config
from sodarcal.contract.commands import COMMANDS, CommandRequest
from sodarcal.contract.messages import (
    DueProcedure,
    PlatformState,
    ScheduleState,
    SodarState,
    StopNotice,
)
from sodarcal.errors import InputError
from sodarcal.runtime.service import Repeater
from sodarcal_station.conductor.job import Job, JobContext, Outcome
from sodarcal_station.conductor.platform import SILENT
from sodarcal_station.conductor.procedure import Procedure

HOUR_S, DAY_S = 3600, 86400
STEP_PERIODS = 2
"""A step costs the period in which it is set up, and the one through which it is held."""
RESERVE_PERIODS = 2
"""To go on costs the period that has just begun, and the next one, in which the run ends."""
MOVING_COMMANDS = ("move", "park", "calibrate", "beam-scan")
"""An operator who has seen one of these through vouches that the platform is free to move."""
MOVED = "the station may have been moved"


class ScheduleHistory(BaseModel):
    """Every time in seconds is a reading of `counted_s`."""

    storage_key: ClassVar[str] = "ScheduleMemory"
    site: str
    counted_s: float = 0.0
    """The length of all periods heard so far."""
    last_period: datetime | None = None
    """On the SODAR's clock."""
    moved: bool = False
    done_s: dict[str, float] = {}
    postponed: dict[str, tuple[float, str]] = {}
    """Until when, and why."""
    lost_s: list[tuple[float, float]] = []
    period_is_lost: bool = False
    halted_by: str | None = None
    last_stop: StopNotice | None = None
    own_id: str | None = None


class Scheduler:
    def __init__(
        self,
        scene: JobContext,
        settings: config.ScheduleConfig,
        kinds: Mapping[str, type[Procedure[Any]]],
    ) -> None:
        context, site = scene.context, scene.context.config.station.site
        self._scene, self._settings, self._kinds = scene, settings, kinds
        self._live = Repeater(context)
        self._saved = context.store.load(ScheduleHistory)
        self._memory = (self._saved or ScheduleHistory(site=site)).model_copy(deep=True)
        self._started_s = self._busy_s = context.monotonic()
        self._period_heard_s: float | None = None
        self._is_losing = self._just_moved = False
        self._new_period: SodarState | None = None
        self._blocked_reasons: dict[str, str | None] = {}
        if context.store.damage:
            self.halt("the loss of the conductor's memory")
        if self._memory.site != site:
            self._memory.site = site
            self._note_move("station.site has changed")

    def halt(self, cause: str) -> None:
        self._memory.halted_by = cause

    def on_platform(self, state: PlatformState) -> None:
        if state.last_stop and state.last_stop != self._memory.last_stop:
            self._memory.last_stop = state.last_stop
            self.halt("a `stop`")
        if state.fault:
            self.halt("a fault")

    def on_conditions(self, period: SodarState) -> None:
        memory, now_s = self._memory, self._scene.context.monotonic()
        if period.end == memory.last_period:
            return
        gap_s = (period.start - (memory.last_period or period.start)).total_seconds()
        if self._period_heard_s is not None:  # stamps that leap with no silence: a clock was set
            gap_s = min(gap_s, now_s - self._period_heard_s)
        if gap_s > self._settings.moved_after_hours * HOUR_S:
            self._note_move(f"no period was heard for {gap_s / HOUR_S:.1f} h")
        if now_s - self._started_s >= self._settings.quiet_s:  # sooner, it may be an old record
            self._period_heard_s = now_s
        memory.last_period, self._new_period = period.end, period
        self._count_period()

    def on_end(self, job: Job, outcome: Outcome) -> None:
        memory = self._memory
        is_whole = outcome.state == "done" and not (
            isinstance(job, Procedure) and job.place.cut_short
        )
        if is_whole and job.name in MOVING_COMMANDS and job.id != memory.own_id:
            memory.halted_by = None
        if not isinstance(job, Procedure):
            return
        if outcome.state == "aborted":
            for name in self._settings.procedures:
                self._postpone(name, "an operator aborted a run")
        elif is_whole:
            memory.done_s[job.name] = memory.counted_s
            memory.postponed.pop(job.name, None)
        else:
            self._postpone(job.name, "the last run failed, or was cut short")

    def step(self, job: Job | None) -> CommandRequest | None:
        """Watches over the job. Returns the command to obey, if it is time for one."""
        self._watch(job)
        names, period = self._settings.procedures, self._new_period
        due = [name for name in names if self._why_due(name)]
        hold = self._hold(job)
        if period:
            self._new_period = None
            self._blocked_reasons = (
                {} if hold else {name: self._blocked_reason(name, period) for name in due}
            )
        waits: dict[str, str | None] = {
            name: hold
            or self._postponement(name)
            or self._blocked_reasons.get(name, "the SODAR's next period")
            for name in due
        }
        ready = next((name for name in due if period and not waits[name]), None)
        request = self._command(ready) if ready else None
        if job and job.name in waits:
            waits[job.name] = None
        self._tell(waits)
        if self._memory != self._saved:
            self._saved = self._memory.model_copy(deep=True)
            self._scene.context.store.save(self._memory)
        return request

    def _watch(self, job: Job | None) -> None:
        platform, state = self._scene.platform, self._scene.platform.state
        is_tilted = bool(state and (state.motor_on or state.level is False))
        if job or is_tilted or platform.holding_s:
            self._busy_s = self._scene.context.monotonic()
        run = job if isinstance(job, Procedure) else None
        if run and run.id == self._memory.own_id and run.place.phase == "working":
            if self._just_moved:
                run.give_up(MOVED)
            elif self._periods_left < RESERVE_PERIODS:
                run.give_up("the budget of lost measuring time is spent")
        self._just_moved &= bool(run)
        self._is_losing = is_tilted or bool(run and run.place.phase == "working")
        self._memory.period_is_lost |= self._is_losing

    def _count_period(self) -> None:
        memory, began_s = self._memory, self._memory.counted_s
        memory.counted_s += self._scene.beat.length.total_seconds()
        if memory.period_is_lost:
            if memory.lost_s and memory.lost_s[-1][1] == began_s:
                began_s = memory.lost_s.pop()[0]
            memory.lost_s.append((began_s, memory.counted_s))
        oldest_s = memory.counted_s - self._settings.budget_days * DAY_S
        memory.lost_s = [(max(a, oldest_s), b) for a, b in memory.lost_s if b > oldest_s]
        memory.period_is_lost = self._is_losing  # the next period began before this report came

    @property
    def _lost_s(self) -> float:
        return sum(end - start for start, end in self._memory.lost_s)

    @property
    def _periods_left(self) -> float:
        left_s = self._settings.budget_hours * HOUR_S - self._lost_s
        return round(left_s / self._scene.beat.length.total_seconds(), 6)

    def _note_move(self, sign: str) -> None:
        self._memory.moved, self._memory.done_s, self._just_moved = True, {}, True
        self._busy_s = self._scene.context.monotonic()
        self._scene.context.event("info", "schedule", f"{MOVED}: {sign}")

    def _left_s(self, name: str) -> float:
        if (done_s := self._memory.done_s.get(name)) is None:
            return 0.0
        return max(0.0, done_s + self._settings.every_days * DAY_S - self._memory.counted_s)

    def _why_due(self, name: str) -> str | None:
        if name not in self._memory.done_s:
            return MOVED if self._memory.moved else "it has not been done yet"
        every_days = self._settings.every_days
        return None if self._left_s(name) else f"{every_days:g} days have passed since the last"

    def _postpone(self, name: str, cause: str) -> None:
        until_s = self._memory.counted_s + self._settings.retry_hours * HOUR_S
        self._memory.postponed[name] = until_s, cause

    def _postponement(self, name: str) -> str | None:
        until_s, cause = self._memory.postponed.get(name, (0.0, ""))
        left_s = until_s - self._memory.counted_s
        return f"{cause}: the next try is in {left_s / HOUR_S:.1f} h" if left_s > 0 else None

    def _hold(self, job: Job | None) -> str | None:
        """Why nothing at all may start."""
        scene, context, state = self._scene, self._scene.context, self._scene.platform.state
        if cause := self._memory.halted_by:
            return f"an operator's `park` or `move`, after {cause}"
        if job:
            return f"`{job.name}` is running"
        if context.config.tilt and not (state and state.level):
            return "the platform is not known to be level" if state else SILENT
        if context.monotonic() - self._busy_s < self._settings.quiet_s:
            return f"{self._settings.quiet_s:g} s of quiet, after a start-up, a move or a command"
        if scene.sodar_is_silent:
            return "the SODAR has reported no period lately"
        return context.disk_problem

    def _blocked_reason(self, name: str, period: SodarState) -> str | None:
        """Asks a run that is never stepped, and so gives no orders, what it thinks of now."""
        try:
            trial = self._kinds[name].start(self._scene, "trial", COMMANDS[name]())
        except InputError as error:
            return str(error)
        needed = STEP_PERIODS * trial.fewest_steps + RESERVE_PERIODS
        left = max(0, int(self._periods_left))
        if left < needed:
            return f"room in the budget: it needs {needed} periods, and {left} are left"
        return trial.blocked_reason(period)

    def _command(self, name: str) -> CommandRequest:
        self._memory.own_id = f"schedule-{uuid4().hex[:12]}"
        self._postpone(name, "the last run did not finish")
        self._scene.context.event("info", "schedule", f"`{name}` is due: {self._why_due(name)}")
        payload = json.dumps({"id": self._memory.own_id}).encode()
        return CommandRequest(name=name, payload=payload, was_retained=False)

    def _tell(self, waits: dict[str, str | None]) -> None:
        duties = {
            name: DueProcedure(
                due=self._why_due(name),
                due_in_days=round(self._left_s(name) / DAY_S, 4),
                waiting_for=waits.get(name),
            )
            for name in self._settings.procedures
        }
        lost, budget = round(self._lost_s / HOUR_S, 4), self._settings.budget_hours
        self._live.offer(ScheduleState(procedures=duties, lost_hours=lost, budget_hours=budget))
