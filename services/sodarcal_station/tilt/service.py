"""The tilt service trusts nobody: it holds a tilt only on a lease, and in any doubt it stops."""

from datetime import datetime
from uuid import uuid4

from pydantic import BaseModel

from sodarcal.contract import config
from sodarcal.contract.commands import Request
from sodarcal.contract.messages import Conditions, HeardStop, Message, Order, OrderState, Platform
from sodarcal.errors import InputError
from sodarcal.runtime.gpio import open_pins
from sodarcal.runtime.service import Context, Repeater, Service
from sodarcal_station.tilt.actuator import Actuator
from sodarcal_station.tilt.inclinometer import SILENT, Inclinometer
from sodarcal_station.tilt.move import FaultError, Move
from sodarcal_station.tilt.safety import SiteWatch
from sodarcal_station.tilt.stands import LEVEL_DEG, StandTracker

MOVING_TICK_S = 0.01
IDLE_TICK_S = 0.1
FIRST_READING_S = 2.0
"""Time that the inclinometer has at start-up before its silence is a problem."""
CREEP_DEG = 3.0
"""A held platform this far from its target is slipping, or driven by a welded relay."""


class LatchedFault(BaseModel):
    reason: str


class MotorRuns(BaseModel):
    """A motor is no cooler for a restart."""

    runs_s: list[tuple[float, float]] = []


class Tilt(Service):
    listens = (Order, Conditions, Request)

    def __init__(self, context: Context, settings: config.Tilt) -> None:
        super().__init__(context)
        self._settings = settings
        self._actuator = Actuator(settings.actuator, open_pins(context.config.gpio))
        self._runs = context.store.recall(MotorRuns) or MotorRuns()
        self._actuator.take_over(self._runs.runs_s, context.monotonic())
        self._inclinometer = Inclinometer(settings.inclinometer, context.open_line)
        self._level_deg = max(LEVEL_DEG, 2 * settings.tolerance_deg)
        self._stands = StandTracker(settings.settle_s, self._level_deg, context.publish)
        self._site = SiteWatch(settings, context)
        self._live = Repeater(context)
        self._started_s = context.monotonic()
        self._fault = context.store.recall(LatchedFault)
        self._last_stop = context.store.recall(HeardStop)
        self._token = uuid4().hex
        self._angle_deg: float | None = None
        self._order: OrderState | None = None
        self._move: Move | None = None
        self._held_deg: float | None = None
        """The target of the tilt that is under lease."""
        self._lease_ends_s = 0.0
        self._period_ended: datetime | None = None
        self._checkpoint_due = False
        if context.store.set_aside:
            self._latch("its memory was damaged, and a fault may have been forgotten")

    def on_message(self, message: Message) -> None:
        match message:
            case Request() if message.means_stop(self.context.wall_time()):
                self._halt("stopped by an operator")  # heard directly: the conductor may be down
                self._last_stop = HeardStop(time=self.context.now(), id=message.command_id())
                self.context.store.remember(self._last_stop)
            case Conditions():
                self._site.hear(message, self.context.monotonic())
                self._checkpoint_due |= message.latest != self._period_ended
                self._period_ended = message.latest
            case Order():
                if self._order is None or message.id != self._order.id:
                    self._obey(message)
                if self._order and message.id == self._order.id:
                    self._lease_ends_s = self.context.monotonic() + self._settings.lease_s

    def tick(self) -> float:
        now_s = self.context.monotonic()
        self._angle_deg = self._inclinometer.angle_deg(now_s)
        try:
            self._steer(now_s)
        except FaultError as fault:
            self._latch(str(fault))
        self._remember_runs()
        self._track_stands(now_s)
        self._tell(now_s)
        return MOVING_TICK_S if self._move and not self._move.resting else IDLE_TICK_S

    def problems(self) -> dict[str, str]:
        problems = {}
        if self._fault:
            problems["fault"] = f"{self._fault.reason}. Send `reset` once it is safe"
        if self._angle_deg is None:
            is_told = self._fault and self._fault.reason.startswith(SILENT)
            if not is_told and self.context.monotonic() - self._started_s > FIRST_READING_S:
                problems["inclinometer"] = self._inclinometer.silence
        elif abs(self._angle_deg) > self._level_deg and not self._in_charge:
            problems["left-tilted"] = "the platform is left tilted, and will not move until told to"
        return problems

    def close(self) -> None:
        self._actuator.close()
        self._inclinometer.close()

    @property
    def _in_charge(self) -> bool:
        return self._move is not None or self._held_deg is not None

    def _obey(self, order: Order) -> None:
        if order.action == "halt":
            self._halt("stopped by an operator")
            self._order = OrderState(id=order.id, state="reached")
        elif order.token != self._token:
            return
        elif refusal := self._refusal(order):
            self._order = OrderState(id=order.id, state="ended", reason=refusal)
        elif order.action == "reset":
            self._fault = None
            self.context.store.forget(LatchedFault)
            self._order = OrderState(id=order.id, state="reached")
        else:
            self._order = OrderState(id=order.id, state="running")
            self._go(order.angle_deg if order.action == "move" else 0.0)

    def _refusal(self, order: Order) -> str | None:
        if self._actuator.emergency_stop:
            return "the emergency stop is pressed, or its wire is cut"
        if order.action == "reset":
            return None
        if self._fault:
            return f"a fault is latched: {self._fault.reason}"
        if self._angle_deg is None:
            return self._inclinometer.silence
        if order.action == "park" or not order.angle_deg:
            return None
        try:
            self._settings.check_reach(order.angle_deg)
        except InputError as error:
            return str(error)
        return self._site.objection(self.context.monotonic())

    def _go(self, target_deg: float) -> None:
        self._actuator.stop(self.context.monotonic())
        self._move = Move(target_deg, self._settings, self._actuator)
        self._held_deg = target_deg or None

    def _halt(self, reason: str) -> None:
        """Motor off, and nothing moves again without a new order: not even to park."""
        self._actuator.stop(self.context.monotonic())
        if self._order and self._in_charge:
            self._order = OrderState(id=self._order.id, state="ended", reason=reason)
        self._move = self._held_deg = None
        self._token = uuid4().hex

    def _latch(self, reason: str) -> None:
        self._halt(reason)
        if not self._fault:
            self._fault = LatchedFault(reason=reason)
            self.context.store.remember(self._fault)

    def _steer(self, now_s: float) -> None:
        if self._actuator.emergency_stop and not self._fault:
            raise FaultError("the emergency stop was pressed, or its wire is cut")
        if not self._in_charge:
            return
        if self._angle_deg is None:
            raise FaultError(self._inclinometer.silence)
        if self._held_deg is not None:
            self._watch_the_hold(now_s, self._angle_deg - self._held_deg)
        if self._move and self._move.step(now_s, self._angle_deg):
            self._move = None
            if self._order and self._order.state == "running":
                self._order = OrderState(id=self._order.id, state="reached")

    def _watch_the_hold(self, now_s: float, miss_deg: float) -> None:
        if not self._move and abs(miss_deg) > CREEP_DEG:
            raise FaultError(f"the platform has moved {abs(miss_deg):.1f}° with the motor off")
        lapsed = "the conductor's lease has lapsed" if now_s > self._lease_ends_s else None
        if reason := lapsed or self._site.objection(now_s):
            self.context.event("warning", "parked", f"parking: {reason}")
            self._halt(reason)
            self._go(0.0)

    def _remember_runs(self) -> None:
        tilt = self._settings
        runs_s = self._actuator.runs_s((tilt.max_deg - tilt.min_deg) / tilt.actuator.speed_deg_s)
        if runs_s[-1:] != self._runs.runs_s[-1:]:
            self._runs = MotorRuns(runs_s=runs_s)
            self.context.store.remember(self._runs)

    def _track_stands(self, now_s: float) -> None:
        settled = now_s - self._actuator.off_since_s >= self._settings.settle_s
        at_rest = settled and not self._actuator.drive
        self._stands.observe(self.context.now(), now_s, self._angle_deg, at_rest)
        if self._checkpoint_due and self._period_ended and self._stands.covers(self._period_ended):
            self._checkpoint_due = False
            self._stands.checkpoint()

    def _tell(self, now_s: float) -> None:
        order = self._order
        if order and order.state == "running" and self._move and self._move.resting:
            order = order.model_copy(update={"reason": "the motor is resting, for its duty cycle"})
        angle_deg = self._angle_deg
        platform = Platform(
            angle_deg=None if angle_deg is None else round(angle_deg, 2),
            level=None if angle_deg is None else abs(angle_deg) <= self._level_deg,
            motor_on=bool(self._actuator.drive),
            standing_since=self._stands.since,
            fault=self._fault.reason if self._fault else None,
            unsafe=self._inclinometer.silence if angle_deg is None else self._site.objection(now_s),
            token=self._token,
            order=order,
            last_stop=self._last_stop,
        )
        five_a_second = int(now_s * 5) if self._move else None
        self._live.offer(platform, news=(five_a_second, platform.model_dump(exclude={"angle_deg"})))


def build(context: Context) -> Service:
    if context.config.tilt is None:
        raise InputError("the tilt service needs a [tilt] section in the configuration")
    return Tilt(context, context.config.tilt)
