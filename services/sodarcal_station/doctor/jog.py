"""Runs the motor for one short, monitored pulse. The motor stops at any sign of a problem."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median

from sodarcal.contract import config
from sodarcal_station.doctor.devices import poll
from sodarcal_station.doctor.platform import STEADY_DEG, open_switches
from sodarcal_station.tilt.actuator import Actuator
from sodarcal_station.tilt.inclinometer import Inclinometer

PULSE_DEG = 2.0
"""A pulse ends once either axis has turned this far."""
MAX_TRAVEL_DEG, MAX_PULSE_S = 4.0, 2.0
"""It also ends after the time for this travel, or after this time, whatever the angle."""
BACKSTOP_S = 0.1
STILL_S = 0.3
"""The time over which a resting angle is measured."""
MAX_OBSERVE_S = 10.0
_DEFERRED_SIGNALS = "INT TERM HUP QUIT TSTP TTIN TTOU USR1 USR2 ALRM VTALRM PROF XCPU IO PWR"
"""Signals that would end the process, or freeze it, with the pins high."""


class JogAbortedError(Exception):
    """The test was aborted. The motor is off, and must not run again."""


@dataclass(frozen=True)
class JogResult:
    """How long the motor ran in one pulse, and how far the platform turned."""

    seconds: float
    moved_deg: float
    across_deg: float
    """About the inclinometer's other axis."""
    end_deg: float


class JogDriver:
    """Drives the motor in short pulses, while it monitors the inclinometer and the switches."""

    def __init__(self, tilt: config.TiltConfig, actuator: Actuator, sensor: Inclinometer) -> None:
        self._tilt, self._actuator, self._sensor = tilt, actuator, sensor
        self._signals: list[int] = []
        self.max_s = min(MAX_PULSE_S, MAX_TRAVEL_DEG / tilt.actuator.speed_deg_s)

    def check_room(self) -> None:
        """Abort unless there is room for a pulse each way, since the direction is not yet known."""
        poll(STILL_S, self._wait)  # discard readings that queued up during the prompt
        tilt, (angle_deg, _) = self._tilt, self._resting_angles(STILL_S)
        room_deg = MAX_TRAVEL_DEG + 1 + tilt.actuator.speed_deg_s * tilt.actuator.coast_s
        if not tilt.min_deg + room_deg <= angle_deg <= tilt.max_deg - room_deg:
            raise JogAbortedError(
                f"the platform is at {angle_deg:.1f}°, within {room_deg:.1f}° of a limit"
            )

    def pulse(self, direction: int, max_s: float) -> JogResult:
        """Run the motor once, and measure the resting angle before and after."""
        with self._deferring_signals():
            while not self._actuator.warn(time.monotonic()):
                poll(STILL_S, self._wait)
            start = self._resting_angles(STILL_S)
            seconds = self._run(direction, min(max_s, self.max_s), start)
            poll(max(self._tilt.settle_s, self._tilt.actuator.dead_time_s), self._wait)
            # Long enough for a welded relay to show, even at half the speed that is set.
            runaway_s = 2 * STEADY_DEG / self._tilt.actuator.speed_deg_s
            end = self._resting_angles(STILL_S + min(runaway_s, MAX_OBSERVE_S))
        return JogResult(seconds, end[0] - start[0], _turn_deg(start[1], end[1]), end[0])

    def _run(self, direction: int, max_s: float, start: tuple[float, float]) -> float:
        actuator, tilt = self._actuator, self._tilt

        def is_far_enough(now_s: float) -> bool:
            angle_deg, other_deg = self._read_angles(now_s)
            if not tilt.min_deg < angle_deg < tilt.max_deg:
                raise JogAbortedError(f"the platform reached a limit, at {angle_deg:.1f}°")
            return max(abs(angle_deg - start[0]), abs(_turn_deg(start[1], other_deg))) >= PULSE_DEG

        # A serial driver can block this thread, so another one also enforces the time limit.
        backstop = threading.Timer(max_s + BACKSTOP_S, lambda: actuator.stop(time.monotonic()))
        backstop.start()
        started_s = time.monotonic()
        try:
            actuator.run(direction, started_s)
            if not actuator.drive:
                raise JogAbortedError("an interlock kept the motor off")
            poll(max_s, is_far_enough)
        finally:
            actuator.stop(time.monotonic())
            backstop.cancel()
        return actuator.off_since_s - started_s

    def _resting_angles(self, seconds: float) -> tuple[float, float]:
        """Measure both axes, since the settings may name the wrong one."""
        readings: list[tuple[float, float]] = []
        poll(seconds, lambda now_s: readings.append(self._read_angles(now_s)))
        angles_deg = [angle_deg for angle_deg, _ in readings]
        turns_deg = [_turn_deg(readings[0][1], other_deg) for _, other_deg in readings]
        if any(max(axis) - min(axis) > STEADY_DEG for axis in (angles_deg, turns_deg)):
            raise JogAbortedError("the platform moves with the motor off: cut the motor's power")
        return median(angles_deg), readings[0][1] + median(turns_deg)

    def _wait(self, now_s: float) -> None:
        self._check_interlocks()
        self._sensor.angle_deg(now_s)

    def _read_angles(self, now_s: float) -> tuple[float, float]:
        self._check_interlocks()
        angle_deg = self._sensor.angle_deg(now_s)
        if angle_deg is None:
            raise JogAbortedError(self._sensor.silence)
        return angle_deg, self._sensor.other_deg

    def _check_interlocks(self) -> None:
        if self._signals:
            raise JogAbortedError(f"it was interrupted by {signal.Signals(self._signals[0]).name}")
        if switches := open_switches(self._actuator):  # either limit: the motor may be reversed
            raise JogAbortedError(f"{switches[0]} is open")

    @contextmanager
    def _deferring_signals(self) -> Iterator[None]:
        before = {
            number: signal.signal(number, lambda caught, _: self._signals.append(caught))
            for number in (signal.Signals[f"SIG{name}"] for name in _DEFERRED_SIGNALS.split())
        }
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        self._check_interlocks()


def _turn_deg(from_deg: float, to_deg: float) -> float:
    return (to_deg - from_deg + 180) % 360 - 180
