"""The tilt service: saves, restores and publishes the motor controller's state.

It also records the stands: the times in which the platform stood still. Code in this module may
wait for the disk. That cannot keep the motor running, because the controller has its own thread.
"""

from datetime import datetime, timedelta
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.contract.messages import CommandId, PlatformState, StopNotice
from sodarcal.devices.gpio import open_pins
from sodarcal.errors import InputError
from sodarcal.runtime.service import Repeater, Service, ServiceContext
from sodarcal_station.tilt.actuator import Actuator
from sodarcal_station.tilt.controller import Controller, ControllerState
from sodarcal_station.tilt.halt_counts import FAULTS, STOPS, HaltCounts
from sodarcal_station.tilt.inclinometer import Inclinometer
from sodarcal_station.tilt.stands import StandTracker

TICK_S = 0.2  # the controller also wakes the service whenever its state changes
STATE_LOST = "its saved state was damaged or not up to date, and a fault may have been forgotten"


class LatchedFault(BaseModel):
    """A fault that blocks all motion until `reset`, saved so that a restart does not clear it."""

    storage_key: ClassVar[str] = "LatchedFault"
    reason: str


class MotorRuns(BaseModel):
    """Recent motor run times, saved so that the duty limit survives a restart."""

    storage_key: ClassVar[str] = "MotorRuns"
    runs_s: list[tuple[float, float]] = []


class ActiveOrderMarker(BaseModel):
    """Saved while the platform is held or moving on an order, with no halt or fault since."""

    storage_key: ClassVar[str] = "UnderControl"
    boot_id: str


class TiltService(Service):
    """Restores the controller's state at start, and then saves and publishes it."""

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        if (settings := context.config.tilt) is None:
            raise InputError("the tilt service needs a [tilt] section in the configuration")
        store, self._boot_id = context.store, context.machine.boot_id()
        self._runs = store.load(MotorRuns) or MotorRuns()
        self._fault, self._active_order = store.load(LatchedFault), store.load(ActiveOrderMarker)
        self._last_stop = store.load(StopNotice)
        actuator = Actuator(settings.actuator, open_pins(context.config.gpio))
        actuator.restore_runs(self._runs.runs_s, context.monotonic())
        ram_folder = context.machine.ram_folder(context.config.station.data_dir)
        self._halts = HaltCounts(ram_folder / "halts")
        self._committed_counts: bytes | None = None
        if self._halts.is_unsaved(STOPS):
            self._save_stop(context.now(), None)
        if not self._fault and (store.damage or self._halts.is_unsaved(FAULTS)):
            self._fault = LatchedFault(reason=STATE_LOST)
            store.save(self._fault)  # before the first commit clears the evidence of the loss
        power_was_cut = bool(self._active_order and self._active_order.boot_id != self._boot_id)
        self.control_loop = self._controller = Controller(
            settings,
            actuator,
            Inclinometer(settings.inclinometer, context.machine.open_serial),
            self._halts,
            context.monotonic,
            context.wall_time,
            fault=self._fault.reason if self._fault else None,
            parks=settings.park_after_power_cut and power_was_cut,
        )
        self._controller.report_disk(context.disk_problem)
        self._stands = StandTracker(settings.settle_s, settings.level_deg, context.publish)
        self._live = Repeater(context)
        self._problems: dict[str, str] = {}
        self._sampled = context.now()
        self._period_ended: datetime | None = None
        self._checkpoint_due = False

    def tick(self) -> float:
        context = self.context
        self._controller.report_disk(context.disk_problem)
        if self._committed_counts:
            self._halts.mark_saved(self._committed_counts)
        states, has_gap = self._controller.collect()
        if has_gap:
            self._stands.end(moved=False)
        now, now_s = context.now(), context.monotonic()
        for state in states:
            self._sampled = max(self._sampled, now - timedelta(seconds=now_s - state.time_s))
            self._track_stands(state)
            self._record_events(state)
        if states:
            self._problems = states[-1].problems
            self._save(states[-1])
            self._publish_state(states[-1])
            self._committed_counts = states[-1].halt_counts  # on disk before the next tick
        has_unsaved_halt = states and any(map(self._halts.is_unsaved, (STOPS, FAULTS)))
        return 0.0 if has_unsaved_halt else TICK_S

    def problems(self) -> dict[str, str]:
        return self._problems

    def close(self) -> None:
        self._controller.close()

    def _track_stands(self, state: ControllerState) -> None:
        self._stands.observe(self._sampled, state.time_s, state.angle_deg, state.is_at_rest)
        self._checkpoint_due |= state.period_ended != self._period_ended
        self._period_ended = state.period_ended
        if self._checkpoint_due and self._period_ended and self._stands.covers(self._period_ended):
            self._checkpoint_due = False
            self._stands.checkpoint()

    def _record_events(self, state: ControllerState) -> None:
        for stop_id in state.stops:
            self._save_stop(self._sampled, stop_id)
        if state.parking:
            self.context.event("warning", "parked", f"parking: {state.parking}")

    def _save_stop(self, time: datetime, stop_id: CommandId | None) -> None:
        self._last_stop = StopNotice(time=time, id=stop_id)
        self.context.store.save(self._last_stop)

    def _save(self, state: ControllerState) -> None:
        if state.runs_s[-1:] != self._runs.runs_s[-1:]:
            self._runs = MotorRuns(runs_s=state.runs_s)
            self.context.store.save(self._runs)
        fault = LatchedFault(reason=state.fault) if state.fault else None
        active_order = ActiveOrderMarker(boot_id=self._boot_id) if state.has_active_order else None
        for old, new in ((self._fault, fault), (self._active_order, active_order)):
            if new and new != old:
                self.context.store.save(new)
            elif old and not new:
                self.context.store.delete(type(old))
        self._fault, self._active_order = fault, active_order

    def _publish_state(self, state: ControllerState) -> None:
        platform = PlatformState(
            angle_deg=None if state.angle_deg is None else round(state.angle_deg, 2),
            level=state.is_level,
            motor_on=state.motor_on,
            standing_since=self._stands.since,
            fault=state.fault,
            unsafe=state.unsafe,
            token=state.token,
            order=state.order,
            last_stop=self._last_stop,
        )
        time_slot = int(state.time_s * 5) if state.is_moving else None  # publishes a move at 5 Hz
        self._live.offer(platform, key=(time_slot, platform.model_dump(exclude={"angle_deg"})))


build = TiltService
