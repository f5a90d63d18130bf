"""Drives the platform's motor, and reads its limit and emergency switches, with gpiozero."""

import math
from collections import deque
from typing import Any

from gpiozero import InputDevice, OutputDevice, PWMOutputDevice

from sodarcal.contract.config.tilt import ActuatorConfig
from sodarcal.devices.gpio import claiming_pins

UP, DOWN = 1, -1


class Actuator:
    """The motor, its switches and its warning beacon. The motor is off when opened or closed.

    Outputs are active high, since lgpio switches an active-low pin on as it claims it. Switches are
    normally closed to ground, so that a cut wire reads as a switch that has opened.
    """

    def __init__(self, settings: ActuatorConfig, pins: Any) -> None:
        self._settings = settings
        self._devices: list[Any] = []
        self.can_slow = settings.driver == "h-bridge"
        output = PWMOutputDevice if self.can_slow else OutputDevice

        def claim(kind: Any, pin: int | None, **options: bool) -> Any:
            if pin is None:
                return None
            self._devices.append(kind(pin, pin_factory=pins, **options))
            return self._devices[-1]

        with claiming_pins("tilt.actuator"):
            self._enable = claim(OutputDevice, settings.enable_pin)
            self._outputs = {
                UP: claim(output, settings.raise_pin),
                DOWN: claim(output, settings.lower_pin),
            }
            self._beacon = claim(OutputDevice, settings.beacon_pin)
            self._limits = {
                UP: claim(InputDevice, settings.upper_limit_pin, pull_up=True),
                DOWN: claim(InputDevice, settings.lower_limit_pin, pull_up=True),
            }
            self._emergency = claim(InputDevice, settings.emergency_stop_pin, pull_up=True)
        self.drive = 0.0  # from -1 (lowering at full speed) to 1 (raising)
        self.off_since_s = self._restarted_s = -math.inf
        self._on_since_s = 0.0
        self._warned_at_s = math.inf if self._beacon else -math.inf
        """The time from which the beacon will have been on for long enough."""
        self._runs_s: deque[tuple[float, float]] = deque()

    @property
    def emergency_stop(self) -> bool:
        return _is_open(self._emergency)

    def at_limit(self, direction: int) -> bool:
        return _is_open(self._limits[direction])

    def ready(self, now_s: float) -> bool:
        """Whether the motor has been off for the dead time that it needs before reversing."""
        off_s = now_s - max(self.off_since_s, self._restarted_s)
        return not self.drive and off_s >= self._settings.dead_time_s

    def warn(self, now_s: float) -> bool:
        """Switch the beacon on. True once the motor may start, which is at once without one."""
        if self._warned_at_s == math.inf:
            self._beacon.on()
            self._warned_at_s = now_s + self._settings.warning_s
        return now_s >= self._warned_at_s

    def end_warning(self) -> None:
        if self._beacon:
            self._beacon.off()
            self._warned_at_s = math.inf

    def runs_s(self, max_run_s: float) -> list[tuple[float, float]]:
        """The start and end of recent runs. One in progress is assumed to last `max_run_s`."""
        under_way = [(self._on_since_s, self._on_since_s + max_run_s)] if self.drive else []
        return [*self._runs_s, *under_way]

    def restore_runs(self, runs_s: list[tuple[float, float]], now_s: float) -> None:
        """Count an earlier process's runs. After a reboot, they count as only just ended."""
        self._restarted_s = now_s  # a failing disk may have lost a run that has only just ended
        shift_s = now_s - runs_s[-1][1] if runs_s and runs_s[-1][0] > now_s else 0.0
        self._runs_s.extend((start + shift_s, min(end + shift_s, now_s)) for start, end in runs_s)
        if runs_s:
            self.off_since_s = self._runs_s[-1][1]

    def spare_s(self, now_s: float) -> float:
        """How much longer the motor may run within its duty cycle."""
        since_s = now_s - self._settings.duty_window_s
        while self._runs_s and self._runs_s[0][1] < since_s:
            self._runs_s.popleft()
        runs = [*self._runs_s, *([(self._on_since_s, now_s)] if self.drive else [])]
        return self.budget_s - sum(end - max(start, since_s) for start, end in runs)

    @property
    def budget_s(self) -> float:
        """The running time that the duty cycle allows in each window."""
        return self._settings.duty_cycle * self._settings.duty_window_s

    def run(self, drive: float, now_s: float) -> None:
        """Drive the motor as requested, or stop it if an interlock forbids that."""
        direction = UP if drive > 0 else DOWN
        continues = drive * self.drive > 0
        if not drive or self.emergency_stop or self.at_limit(direction):
            self.stop(now_s)
        elif continues or (self.ready(now_s) and self.warn(now_s)):
            if not continues:
                self._on_since_s = now_s
            self.drive = drive if self.can_slow else float(direction)
            self._outputs[direction].value = abs(self.drive)
            if self._enable:
                self._enable.on()
        else:
            self.stop(now_s)

    def stop(self, now_s: float) -> None:
        if self.drive:
            self._switch_off()
            self._runs_s.append((self._on_since_s, now_s))
            self.drive, self.off_since_s = 0.0, now_s

    def close(self) -> None:
        """Switch off, and release the pins. It may be called more than once."""
        if self._devices:
            self._switch_off()
            self.end_warning()
        while self._devices:
            self._devices.pop().close()

    def _switch_off(self) -> None:
        for device in (self._enable, *self._outputs.values()):
            if device:
                device.off()


def _is_open(switch: Any) -> bool:
    return switch is not None and not switch.is_active
