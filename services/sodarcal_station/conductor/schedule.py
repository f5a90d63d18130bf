"""Starts calibrations and audits when due, within a budget of the measuring time they may cost.

A run that would exceed the budget is ended. The Pi's wall clock is never read here: long times are
counted in the periods that the SODAR has reported, and short ones on the monotonic clock.
"""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any, ClassVar
from uuid import uuid4

from pydantic import BaseModel

from sodarcal.contract import config, messages
from sodarcal.contract.commands import COMMANDS, CommandRequest
from sodarcal.errors import InputError
from sodarcal.runtime.service import Repeater
from sodarcal_station.conductor.job import Job, JobContext, Outcome
from sodarcal_station.conductor.platform import SILENT
from sodarcal_station.conductor.procedure import Procedure

HOUR_S, DAY_S = 3600, 86400
STEP_PERIODS = 2
"""A step costs the period in which it is set up, and the one through which it is held."""
RESERVE_PERIODS = 2
"""Continuing costs the period that has just begun, and the next one, in which the run ends."""
MOVING_COMMANDS = ("move", "park", "calibrate", "beam-scan")
"""When an operator's command of this kind completes, the platform is known to be free to move."""
MOVED = "the station may have been moved"


class ScheduleHistory(BaseModel):
    """The scheduler's saved state. Its times in seconds are values of `counted_s`."""

    storage_key: ClassVar[str] = "ScheduleMemory"
    site: str
    counted_s: float = 0.0  # the total length of all periods received
    last_period: datetime | None = None  # on the SODAR's clock
    moved: bool = False
    done_s: dict[str, float] = {}
    postponed: dict[str, tuple[float, str]] = {}  # until when, and why
    lost_s: list[tuple[float, float]] = []
    period_is_lost: bool = False
    halted_by: str | None = None
    last_stop: messages.StopNotice | None = None
    own_id: str | None = None


class Scheduler:
    """Decides when each scheduled procedure runs, and counts the measuring time lost."""

    def __init__(
        self,
        job_context: JobContext,
        settings: config.ScheduleConfig,
        procedures: Mapping[str, type[Procedure[Any]]],
    ) -> None:
        context = self._context = job_context.context
        site = context.config.station.site
        self._job_context, self._settings, self._procedures = job_context, settings, procedures
        self._live = Repeater(context)
        self._saved = context.store.load(ScheduleHistory)
        self._history = (self._saved or ScheduleHistory(site=site)).model_copy(deep=True)
        self._started_s = self._busy_s = context.monotonic()
        self._period_received_s: float | None = None
        self._is_losing = self._just_moved = False
        self._new_period: messages.SodarState | None = None
        self._blocked_reasons: dict[str, str | None] = {}
        if context.store.damage:
            self.halt("the loss of the conductor's saved state")
        if self._history.site != site:
            self._history.site = site
            self._note_move("station.site has changed")

    def halt(self, cause: str) -> None:
        """Start nothing until an operator has completed one of `MOVING_COMMANDS`."""
        self._history.halted_by = cause

    def on_platform(self, state: messages.PlatformState) -> None:
        """Halt after a `stop` or a fault."""
        if state.last_stop and state.last_stop != self._history.last_stop:
            self._history.last_stop = state.last_stop
            self.halt("a `stop`")
        if state.fault:
            self.halt("a fault")

    def on_sodar_state(self, period: messages.SodarState) -> None:
        """Count a new period, and take a long gap before it for a move of the station."""
        history, now_s = self._history, self._context.monotonic()
        if period.end == history.last_period:
            return
        gap_s = (period.start - (history.last_period or period.start)).total_seconds()
        if self._period_received_s is not None:  # a gap only in the stamps: a clock was set
            gap_s = min(gap_s, now_s - self._period_received_s)
        if gap_s > self._settings.moved_after_hours * HOUR_S:
            self._note_move(f"no period was heard for {gap_s / HOUR_S:.1f} h")
        if now_s - self._started_s >= self._settings.quiet_s:  # sooner, it may be an old record
            self._period_received_s = now_s
        history.last_period, self._new_period = period.end, period
        self._count_period()

    def on_end(self, job: Job, outcome: Outcome) -> None:
        """Record a job's outcome, and postpone a procedure that did not complete."""
        history = self._history
        is_cut_short = isinstance(job, Procedure) and job.is_cut_short
        is_complete = outcome.state == "done" and not is_cut_short
        if is_complete and job.name in MOVING_COMMANDS and job.id != history.own_id:
            history.halted_by = None
        if not isinstance(job, Procedure):
            return
        if outcome.state == "aborted":
            for name in self._settings.procedures:
                self._postpone(name, "an operator aborted a run")
        elif is_complete:
            history.done_s[job.name] = history.counted_s
            history.postponed.pop(job.name, None)
        else:
            self._postpone(job.name, "the last run failed, or was cut short")

    def step(self, job: Job | None) -> CommandRequest | None:
        """Supervise the running job. Returns the command to run, if one is due and can start."""
        self._supervise(job)
        names, period = self._settings.procedures, self._new_period
        due = [name for name in names if self._why_due(name)]
        hold_reason = self._hold_reason(job)
        if period:
            self._new_period = None
            to_try = [] if hold_reason else due
            self._blocked_reasons = {name: self._blocked_reason(name, period) for name in to_try}
        waits: dict[str, str | None] = {
            name: hold_reason
            or self._postponement(name)
            or self._blocked_reasons.get(name, "the SODAR's next period")
            for name in due
        }
        ready = next((name for name in due if period and not waits[name]), None)
        request = self._command(ready) if ready else None
        if job and job.name in waits:
            waits[job.name] = None
        self._publish_state(waits)
        if self._history != self._saved:
            self._saved = self._history.model_copy(deep=True)
            self._context.store.save(self._history)
        return request

    def _supervise(self, job: Job | None) -> None:
        platform, state = self._job_context.platform, self._job_context.platform.state
        is_tilted = bool(state and (state.motor_on or state.level is False))
        if job or is_tilted or platform.holding_s:
            self._busy_s = self._context.monotonic()
        run = job if isinstance(job, Procedure) else None
        if run and run.id == self._history.own_id and run.state.phase == "working":
            if self._just_moved:
                run.give_up(MOVED)
            elif self._periods_left < RESERVE_PERIODS:
                run.give_up("the budget of lost measuring time is spent")
        self._just_moved &= bool(run)
        self._is_losing = is_tilted or bool(run and run.state.phase == "working")
        self._history.period_is_lost |= self._is_losing

    def _count_period(self) -> None:
        history, began_s = self._history, self._history.counted_s
        history.counted_s += self._job_context.period_s
        if history.period_is_lost:
            if history.lost_s and history.lost_s[-1][1] == began_s:
                began_s = history.lost_s.pop()[0]
            history.lost_s.append((began_s, history.counted_s))
        oldest_s = history.counted_s - self._settings.budget_days * DAY_S
        history.lost_s = [(max(a, oldest_s), b) for a, b in history.lost_s if b > oldest_s]
        history.period_is_lost = self._is_losing  # the next period began before this report came

    @property
    def _lost_s(self) -> float:
        return sum(end - start for start, end in self._history.lost_s)

    @property
    def _periods_left(self) -> float:
        left_s = self._settings.budget_hours * HOUR_S - self._lost_s
        return round(left_s / self._job_context.period_s, 6)

    def _note_move(self, cause: str) -> None:
        self._history.moved, self._history.done_s, self._just_moved = True, {}, True
        self._busy_s = self._context.monotonic()
        self._context.event("info", "schedule", f"{MOVED}: {cause}")

    def _left_s(self, name: str) -> float:
        if (done_s := self._history.done_s.get(name)) is None:
            return 0.0
        return max(0.0, done_s + self._settings.every_days * DAY_S - self._history.counted_s)

    def _why_due(self, name: str) -> str | None:
        if name not in self._history.done_s:
            return MOVED if self._history.moved else "it has not been done yet"
        every_days = self._settings.every_days
        return None if self._left_s(name) else f"{every_days:g} days have passed since the last"

    def _postpone(self, name: str, cause: str) -> None:
        until_s = self._history.counted_s + self._settings.retry_hours * HOUR_S
        self._history.postponed[name] = until_s, cause

    def _postponement(self, name: str) -> str | None:
        until_s, cause = self._history.postponed.get(name, (0.0, ""))
        left_s = until_s - self._history.counted_s
        return f"{cause}: the next try is in {left_s / HOUR_S:.1f} h" if left_s > 0 else None

    def _hold_reason(self, job: Job | None) -> str | None:
        """Why nothing at all may start."""
        context, state = self._context, self._job_context.platform.state
        if cause := self._history.halted_by:
            return f"an operator's `park` or `move`, after {cause}"
        if job:
            return f"`{job.name}` is running"
        if context.config.tilt and not (state and state.level):
            return "the platform is not known to be level" if state else SILENT
        if context.monotonic() - self._busy_s < self._settings.quiet_s:
            return f"{self._settings.quiet_s:g} s of quiet, after a start-up, a move or a command"
        if self._job_context.sodar_is_silent:
            return "the SODAR has reported no period lately"
        return context.disk_problem

    def _blocked_reason(self, name: str, period: messages.SodarState) -> str | None:
        """Why it cannot start now, from a trial run that is never stepped and so sends nothing."""
        try:
            trial = self._procedures[name].start(self._job_context, "trial", COMMANDS[name]())
        except InputError as error:
            return str(error)
        needed = STEP_PERIODS * trial.min_steps + RESERVE_PERIODS
        left = max(0, int(self._periods_left))
        if left < needed:
            return f"room in the budget: it needs {needed} periods, and {left} are left"
        return trial.blocked_reason(period)

    def _command(self, name: str) -> CommandRequest:
        self._history.own_id = f"schedule-{uuid4().hex[:12]}"
        self._postpone(name, "the last run did not finish")
        self._context.event("info", "schedule", f"`{name}` is due: {self._why_due(name)}")
        payload = json.dumps({"id": self._history.own_id}).encode()
        return CommandRequest(name=name, payload=payload, was_retained=False)

    def _publish_state(self, waits: dict[str, str | None]) -> None:
        procedures = {
            name: messages.DueProcedure(
                due=self._why_due(name),
                due_in_days=round(self._left_s(name) / DAY_S, 4),
                waiting_for=waits.get(name),
            )
            for name in self._settings.procedures
        }
        lost, budget = round(self._lost_s / HOUR_S, 4), self._settings.budget_hours
        self._live.offer(
            messages.ScheduleState(procedures=procedures, lost_hours=lost, budget_hours=budget)
        )
