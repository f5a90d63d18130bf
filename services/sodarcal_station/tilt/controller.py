"""The motor's control loop: holds a tilt only while its order is renewed, and stops at any fault.

The controller runs in its own thread, and has no store, log or link, which an import rule enforces.
It exchanges data with the other threads only through bounded deques, which never block.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from uuid import uuid4

from sodarcal.contract import config
from sodarcal.contract.commands import MAX_COMMAND_BYTES, CommandRequest
from sodarcal.contract.messages import CommandId, SodarState, TiltOrder, TiltOrderState, decode
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError
from sodarcal_station.tilt.actuator import Actuator
from sodarcal_station.tilt.halt_counts import FAULTS, STOPS, HaltCounts
from sodarcal_station.tilt.inclinometer import SILENT, Inclinometer
from sodarcal_station.tilt.move import FaultError, Move
from sodarcal_station.tilt.safety import UNKNOWN_WIND, SiteSafety

STOP_TOPIC = "command/stop"
STOPPED = "stopped by an operator"
LAPSED = "the conductor's lease has lapsed"
MOVING_TICK_S = 0.01
IDLE_TICK_S = 0.1
FIRST_READING_S = 2.0
"""Time that the inclinometer has at start-up before its silence is a problem."""
FIRST_WIND_S = 15.0
"""How long a move waits for the first message from the sodar service."""
PARK_AFTER_POWER_CUT_S = 60.0
"""The delay from the service's start, so that an operator can still send `stop`."""
CREEP_DEG = 3.0
"""A held platform this far from its target is slipping, or driven by a welded relay."""
MAX_MESSAGES = 100
"""Messages queued for one step. In a flood the oldest are dropped, since senders repeat them."""
MAX_STATES = 5000
"""States queued for the service: 50 s of a move, or eight minutes at rest."""


@dataclass(frozen=True, slots=True)
class ControllerState:
    """The measurements and actions of one step of the controller."""

    time_s: float = field(compare=False)
    angle_deg: float | None = field(compare=False)
    is_level: bool | None
    is_at_rest: bool
    is_moving: bool
    has_active_order: bool
    motor_on: bool
    fault: str | None
    unsafe: str | None
    token: str
    order: TiltOrderState | None
    problems: dict[str, str]
    runs_s: list[tuple[float, float]]
    period_ended: datetime | None
    halt_counts: bytes
    stops: list[CommandId | None]  # the ids of the `stop` commands that this step obeyed
    parking: str | None  # why this step began to park without an order


class Controller:
    """Carries out tilt orders and stops, and parks the platform when the site is unsafe."""

    topics: tuple[str, ...] = (STOP_TOPIC, TiltOrder.topic, SodarState.topic)
    max_packet_bytes = 65_536
    """The recorder's acknowledgements, at some 15 kB, are the largest that its process needs."""

    def __init__(
        self,
        settings: config.TiltConfig,
        actuator: Actuator,
        inclinometer: Inclinometer,
        halts: HaltCounts,
        monotonic: Callable[[], float],
        wall_time: Callable[[], datetime],
        *,
        fault: str | None,
        parks: bool,
    ) -> None:
        """`parks` makes it park by itself after `PARK_AFTER_POWER_CUT_S`, unless it is halted."""
        self._settings, self._actuator, self._inclinometer = settings, actuator, inclinometer
        self._monotonic, self._wall_time, self._fault = monotonic, wall_time, fault
        self._halts, self._site = halts, SiteSafety(settings)
        self._stops: deque[Packet] = deque(maxlen=MAX_MESSAGES)
        self._messages: deque[Packet] = deque(maxlen=MAX_MESSAGES)
        self._states: deque[ControllerState] = deque(maxlen=MAX_STATES)
        self._last: ControllerState | None = None
        self.has_output = False
        self._started_s = self._now_s = monotonic()
        self._token = uuid4().hex
        self._angle_deg: float | None = None
        self._was_tilted: bool | None = None
        self._order: TiltOrderState | None = None
        self._waiting: tuple[TiltOrder, float] | None = None
        """An order that waits for the first wind or angle, and until when."""
        self._move: Move | None = None
        self._held_deg: float | None = None
        """The target of the tilt that is under lease."""
        self._lease_ends_s = 0.0
        self._park_at_s = self._now_s + PARK_AFTER_POWER_CUT_S if parks and not fault else None
        self._period_ended: datetime | None = None

    # Called from the other threads.

    def deliver(self, packet: Packet) -> bool:
        """Take a packet for the next step. False if it is not for the controller."""
        if packet.topic not in self.topics:
            return False
        cut = Packet(packet.topic, packet.payload[: MAX_COMMAND_BYTES + 1], packet.retained)
        (self._stops if packet.topic == STOP_TOPIC else self._messages).append(cut)
        return True

    def report_disk(self, problem: str | None) -> None:
        """Set or clear a disk problem, during which the platform may not be tilted."""
        self._site.disk_problem = problem

    def collect(self) -> tuple[list[ControllerState], bool]:
        """Each step's state since the last call, and whether some may have been dropped."""
        count = len(self._states)
        return [self._states.popleft() for _ in range(count)], count == MAX_STATES

    # Called from the controller's own thread.

    def step(self) -> float:
        """Read the sensor and messages, and steer. Returns the seconds until the next step."""
        now_s = self._now_s = self._monotonic()
        stops = self._execute_stops()
        self._angle_deg = self._inclinometer.angle_deg(now_s)
        if self._angle_deg is not None:
            self._was_tilted = abs(self._angle_deg) > self._settings.level_deg
        for _ in range(len(self._messages)):
            self._on_packet(self._messages.popleft())
        parking = None
        try:
            parking = self._steer(now_s)
        except FaultError as fault:
            self._halt(str(fault))
            self._fault = self._fault or str(fault)
            self._halts.count(FAULTS)
        state = self._snapshot(stops, parking)
        self._states.append(state)
        self.has_output, self._last = state != self._last, state
        return MOVING_TICK_S if self._move and not self._move.resting else IDLE_TICK_S

    def close(self) -> None:
        self._actuator.close()
        self._inclinometer.close()

    def _execute_stops(self) -> list[CommandId | None]:
        """Handle `stop` commands first, and directly, since the conductor may be down."""
        ids = []
        for _ in range(len(self._stops)):
            request = CommandRequest.from_packet(self._stops.popleft())
            if request.means_stop(self._wall_time()):
                self._halt(STOPPED)
                self._halts.count(STOPS)
                ids.append(request.command_id())
        return ids

    def _on_packet(self, packet: Packet) -> None:
        match message := decode(packet, (TiltOrder, SodarState)):
            case SodarState():
                self._site.on_sodar_state(message, self._now_s)
                self._period_ended = message.latest
            case TiltOrder():
                if self._order is None or message.id != self._order.id:
                    self._execute(message, self._now_s + FIRST_WIND_S)
                if self._order and message.id == self._order.id:
                    self._lease_ends_s = self._now_s + self._settings.lease_s

    def _execute(self, order: TiltOrder, wait_until_s: float) -> None:
        if order.action == "halt":
            self._halt(STOPPED)
            self._order = TiltOrderState(id=order.id, state="reached")
            return
        if order.token != self._token:
            return
        self._waiting, refusal = None, self._refusal(order)
        if refusal and self._now_s < wait_until_s and self._is_starting_up(refusal):
            self._waiting = order, wait_until_s
            self._order = TiltOrderState(id=order.id, state="running", reason=refusal)
        elif refusal:
            self._order = TiltOrderState(id=order.id, state="ended", reason=refusal)
        elif order.action == "reset":
            self._fault = None
            self._order = TiltOrderState(id=order.id, state="reached")
        else:
            self._order = TiltOrderState(id=order.id, state="running")
            self._start_move(order.angle_deg if order.action == "move" else 0.0)

    def _is_starting_up(self, refusal: str) -> bool:
        """Whether the refusal is only because the first reading or period has not arrived."""
        if refusal.startswith(SILENT):
            return self._now_s - self._started_s <= FIRST_READING_S
        # The first period that the sodar service sends may be an old one that it had saved.
        is_early = self._period_ended is None or self._now_s - self._started_s < 2 * FIRST_WIND_S
        return is_early and refusal == UNKNOWN_WIND

    def _refusal(self, order: TiltOrder) -> str | None:
        if self._actuator.emergency_stop:
            return "the emergency stop is pressed, or its wire is cut"
        if order.action == "reset":
            return None
        if self._fault:
            return f"a fault is latched: {self._fault}"
        if self._angle_deg is None:
            return self._inclinometer.silence
        if order.action == "park" or not order.angle_deg:
            return None
        try:
            self._settings.check_reach(order.angle_deg)
        except InputError as error:
            return str(error)
        return self._site.blocked_reason(self._now_s)

    def _start_move(self, target_deg: float) -> None:
        self._actuator.stop(self._now_s)
        self._move = Move(target_deg, self._settings, self._actuator)
        self._held_deg, self._park_at_s = target_deg or None, None

    def _halt(self, reason: str) -> None:
        """Motor off, and nothing moves again without a new order: not even to park."""
        self._actuator.stop(self._now_s)
        self._actuator.end_warning()
        if self._order and (self._move or self._waiting or self._held_deg is not None):
            self._order = TiltOrderState(id=self._order.id, state="ended", reason=reason)
        self._move = self._held_deg = self._waiting = self._park_at_s = None
        self._token = uuid4().hex

    def _steer(self, now_s: float) -> str | None:
        """Advance the move or hold. Returns the reason if it begins to park without an order."""
        if self._actuator.emergency_stop and not self._fault:
            raise FaultError("the emergency stop was pressed, or its wire is cut")
        if self._waiting and now_s > self._lease_ends_s:
            self._halt(LAPSED)
        if self._waiting:
            self._execute(*self._waiting)
        is_park_due = self._park_at_s is not None and now_s >= self._park_at_s
        if not (self._move or is_park_due or self._held_deg is not None):
            return None
        if self._angle_deg is None:
            raise FaultError(self._inclinometer.silence)
        parking = "the power was cut" if is_park_due else self._reason_to_park(self._angle_deg)
        if parking:
            self._halt(parking)
            self._start_move(0.0)
        if self._move and self._move.step(now_s, self._angle_deg):
            self._move = None
            self._actuator.end_warning()
            if self._order and self._order.state == "running" and not self._waiting:
                self._order = TiltOrderState(id=self._order.id, state="reached")
        return parking

    def _reason_to_park(self, angle_deg: float) -> str | None:
        if self._held_deg is None:
            return None
        if not self._move and (miss_deg := abs(angle_deg - self._held_deg)) > CREEP_DEG:
            raise FaultError(f"the platform has moved {miss_deg:.1f}° with the motor off")
        has_lapsed = self._now_s > self._lease_ends_s
        return LAPSED if has_lapsed else self._site.blocked_reason(self._now_s)

    def _snapshot(self, stops: list[CommandId | None], parking: str | None) -> ControllerState:
        now_s, tilt, actuator, order = self._now_s, self._settings, self._actuator, self._order
        if order and order.state == "running" and self._move and self._move.resting:
            order = order.model_copy(update={"reason": "the motor is resting, for its duty cycle"})
        has_no_angle = self._angle_deg is None
        return ControllerState(
            time_s=now_s,
            angle_deg=self._angle_deg,
            is_level=None if has_no_angle else not self._was_tilted,
            is_at_rest=not actuator.drive and now_s - actuator.off_since_s >= tilt.settle_s,
            is_moving=self._move is not None,
            has_active_order=(self._move, self._held_deg, self._park_at_s) != (None, None, None),
            motor_on=bool(actuator.drive),
            fault=self._fault,
            unsafe=self._inclinometer.silence if has_no_angle else self._site.blocked_reason(now_s),
            token=self._token,
            order=order,
            problems=self._problems(),
            runs_s=actuator.runs_s((tilt.max_deg - tilt.min_deg) / tilt.actuator.speed_deg_s),
            period_ended=self._period_ended,
            halt_counts=self._halts.counts,
            stops=stops,
            parking=parking,
        )

    def _problems(self) -> dict[str, str]:
        problems = {}
        is_parking = self._move is not None and not self._move.resting
        has_started = self._now_s - self._started_s > FIRST_READING_S
        may_be_tilted = self._was_tilted or (self._was_tilted is None and has_started)
        if may_be_tilted and not is_parking and (high_wind := self._site.high_wind):
            verb = "is" if self._was_tilted else "may be"
            problems["unsafe-wind"] = f"the platform {verb} tilted in {high_wind}. Park it, if safe"
        if self._fault:
            problems["fault"] = f"{self._fault}. Send `reset` once it is safe"
        if self._angle_deg is None:
            is_reported = self._fault and self._fault.startswith(SILENT)
            if not is_reported and has_started:
                problems["inclinometer"] = self._inclinometer.silence
        elif self._was_tilted and self._park_at_s is not None:
            problems["left-tilted"] = "the power was cut, and the platform is about to park itself"
        elif self._was_tilted and not self._move and self._held_deg is None:
            problems["left-tilted"] = "the platform is left tilted, and will not move until told to"
        return problems
