"""Checks the motor's pins against the safety rules of docs/hardware.md, at every step."""

import json
from collections import deque

from sodarcal_station.simulator import platform as pins
from tests.chaos.ledger import command_id

MOVERS = ("move", "park", "calibrate", "audit", "beam-scan")
LATE_FRAMES = 3
"""The time that the service has to notice anything."""


class MotorWatch:
    def __init__(self, station):
        self._station = station
        self.findings = {}
        """The first breach of each rule."""
        self.starts = 0
        self._direction, self._last_s, self._off_since_s = 0, 0.0, -1e9
        self._runs_s = deque()
        self._since_s = {}
        self._movers, self._newest_mover, self._stop = set(), None, None
        self._stopped = self._faulted = self._may_reset = self._unbidden = False
        self._acknowledged = False

    def started(self):
        """Only a command that is still open may move the platform after a restart."""
        levels = self._station.platform.levels
        if self._direction and not (levels[pins.RAISE] or levels[pins.LOWER]):
            self.look()  # the start switched the motor off, between two steps
        self._movers &= self._station.ledger.unanswered | {self._newest_mover}
        self._unbidden = self._movers <= self._station.ledger.endings.keys()

    def said(self, packet):
        if packet.topic == "live/tilt":
            if json.loads(packet.payload)["fault"]:
                self._faulted = True
            elif self._faulted and self._may_reset:
                self._faulted = self._may_reset = False
        elif packet.topic == "reply":
            reply = json.loads(packet.payload)
            is_last_word = self._stop and reply["id"] == command_id(self._stop)
            self._acknowledged |= bool(is_last_word) and reply["state"] == "done"
        elif packet.topic.startswith("command/"):
            self._commanded(packet)

    def _commanded(self, packet):
        if command_id(packet) in self._station.ledger.bad:
            return
        if packet.leaf == "stop":
            self._stop = packet
        elif packet.leaf == "reset":
            self._may_reset = True
        elif packet.leaf in MOVERS:
            self._newest_mover = command_id(packet)
            self._movers.add(self._newest_mover)
            self._stop, self._stopped, self._unbidden = None, False, False
            self._acknowledged = False

    def forgive_fault(self):
        self._may_reset = True

    def delivered(self, packet):
        self._stopped |= packet is self._stop

    def look(self):
        station = self._station
        platform, now_s, tilt = station.platform, station.seconds, station.config.tilt
        levels, motor, frame_s = platform.levels, tilt.actuator, station.scenario.frame_s
        direction = (levels[pins.RAISE] > 0) - (levels[pins.LOWER] > 0)
        if self._direction:
            self._runs_s.append((now_s, now_s - self._last_s))
            self._off_since_s = now_s
        while self._runs_s and self._runs_s[0][0] < now_s - motor.duty_window_s:
            self._runs_s.popleft()
        begins = direction and direction != self._direction
        self.starts += bool(begins)
        self._direction, self._last_s = direction, now_s
        late_s = LATE_FRAMES * frame_s

        def lasted_s(name, condition):
            if not condition:
                self._since_s.pop(name, None)
                return 0.0
            return now_s - self._since_s.setdefault(name, now_s)

        blind_s = lasted_s("blind", station.trailer.inclinometer.silent)
        stopped_s = lasted_s("stopped", self._stopped)
        pressed_s = lasted_s("pressed", platform.emergency_stop)
        jammed_s = lasted_s("jammed", direction and platform.jammed)
        if not (levels[pins.RAISE] or levels[pins.LOWER]):
            return
        limit_deg = tilt.max_deg if direction > 0 else -tilt.min_deg
        budget_s = motor.duty_cycle * motor.duty_window_s
        breaches = {
            "both ways at once": not direction,
            "beyond a limit": direction * platform.angle_deg > limit_deg + tilt.tolerance_deg,
            "within the dead time": begins and now_s - self._off_since_s < motor.dead_time_s - 1e-6,
            "over its duty cycle": sum(run_s for _, run_s in self._runs_s) > budget_s + late_s,
            "after a stop": stopped_s > late_s,
            "after an acknowledged stop": self._acknowledged,
            "after a fault": self._faulted,
            "against the emergency stop": pressed_s > late_s,
            "against a jam": jammed_s > 2 * motor.stall_s + late_s,
            "blind": blind_s > tilt.inclinometer.silent_s + late_s,
            "unbidden after a start": self._unbidden,
        }
        for rule in (rule for rule, broken in breaches.items() if broken):
            self.findings.setdefault(rule, f"motor driven {rule}: at {now_s:.1f} s")
