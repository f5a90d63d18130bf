"""Moves the platform to one angle, and checks that it responds to the motor as it should."""

from dataclasses import dataclass

from sodarcal.contract import config
from sodarcal_station.tilt.actuator import DOWN, UP, Actuator

MAX_LEGS = 5
"""Motor runs in one move: the first, and its corrections."""
WRONG_WAY_DEG = 1.0
"""More than an inclinometer shows when a motor starts with a jerk."""
STALL_SHARE = 0.2
"""The platform has stalled if it makes less than this share of the expected travel."""
TIME_MARGIN = 1.25
"""The factor on a move's nominal duration, when the duty cycle is budgeted."""


class FaultError(Exception):
    """A fault that stops the motor until an operator sends `reset`."""


@dataclass
class _Leg:
    """One run of the motor in one direction."""

    direction: int
    furthest_deg: float
    checked_deg: float
    checked_s: float
    last_s: float
    expected_deg: float = 0.0


class Move:
    """One move to a target angle, in one or more runs of the motor."""

    def __init__(self, target_deg: float, settings: config.TiltConfig, actuator: Actuator) -> None:
        self.target_deg = target_deg
        self.resting = False  # waiting for the duty cycle to allow the move
        self._settings, self._motor, self._actuator = settings, settings.actuator, actuator
        self._leg: _Leg | None = None
        self._legs = 0

    def step(self, now_s: float, angle_deg: float) -> bool:
        """Drive toward the target. True once the platform has settled there."""
        if self._leg:
            self._follow(self._leg, now_s, angle_deg)
            return False
        settled = now_s - self._actuator.off_since_s >= self._settings.settle_s
        miss_deg = abs(self.target_deg - angle_deg)
        if miss_deg <= self._settings.tolerance_deg:
            return settled
        if self._actuator.ready(now_s) and (settled or not self._legs):
            self._begin_leg(now_s, angle_deg)
        return False

    def _begin_leg(self, now_s: float, angle_deg: float) -> None:
        direction = UP if self.target_deg > angle_deg else DOWN
        where = f"at {angle_deg:.1f}°, on the way to {self.target_deg:g}°"
        if self._actuator.at_limit(direction):
            end = "upper" if direction == UP else "lower"
            raise FaultError(f"the {end} limit switch is open {where}: check it and its wire")
        if self._legs == MAX_LEGS:
            raise FaultError(
                f"the platform has not settled after {MAX_LEGS} tries, {where}: "
                "check tilt.actuator.coast_s and tilt.tolerance_deg"
            )
        # A tilt is begun only with enough running time left to come back from it.
        travel_deg = abs(self.target_deg - angle_deg) + abs(self.target_deg)
        needed_s = TIME_MARGIN * travel_deg / self._motor.speed_deg_s
        if needed_s > self._actuator.budget_s:
            raise FaultError(
                f"going to {self.target_deg:g}° and back takes {needed_s:.0f} s, but the "
                f"actuator's duty cycle allows {self._actuator.budget_s:.0f} s"
            )
        self.resting = needed_s > self._actuator.spare_s(now_s)
        if self.resting:
            self._actuator.end_warning()
        elif self._actuator.warn(now_s):
            self._legs += 1
            self._leg = _Leg(direction, angle_deg, angle_deg, now_s, now_s)
            self._actuator.run(direction * self._share(abs(self.target_deg - angle_deg)), now_s)

    def _follow(self, leg: _Leg, now_s: float, angle_deg: float) -> None:
        speed_deg_s = abs(self._actuator.drive) * self._motor.speed_deg_s
        leg.expected_deg += speed_deg_s * (now_s - leg.last_s)
        leg.last_s = now_s
        self._check_response(leg, now_s, angle_deg)
        to_go_deg = (self.target_deg - angle_deg) * leg.direction
        if to_go_deg <= speed_deg_s * self._motor.coast_s:
            self._actuator.stop(now_s)
        else:
            self._actuator.run(leg.direction * self._share(to_go_deg), now_s)
        if not self._actuator.drive:
            self._leg = None

    def _check_response(self, leg: _Leg, now_s: float, angle_deg: float) -> None:
        gain_deg = (angle_deg - leg.furthest_deg) * leg.direction
        if gain_deg > 0:
            leg.furthest_deg = angle_deg
        elif gain_deg < -WRONG_WAY_DEG:
            raise FaultError(
                f"the platform went the wrong way, from {leg.furthest_deg:.1f}° to "
                f"{angle_deg:.1f}°: check the motor's wires and tilt.inclinometer.axis"
            )
        if now_s - leg.checked_s >= self._motor.stall_s:
            if abs(angle_deg - leg.checked_deg) < STALL_SHARE * leg.expected_deg:
                raise FaultError(
                    f"the platform stalled at {angle_deg:.1f}°: "
                    "check for an obstacle, the motor's power, and that the inclinometer is fixed"
                )
            leg.checked_deg, leg.checked_s, leg.expected_deg = angle_deg, now_s, 0.0
        if self._actuator.spare_s(now_s) <= 0:
            raise FaultError(
                f"the motor used up its duty cycle at {angle_deg:.1f}°: "
                f"it is slower than tilt.actuator.speed_deg_s"
            )

    def _share(self, to_go_deg: float) -> float:
        """The share of full speed: less near the target, if the driver supports that."""
        return min(1.0, max(self._motor.slowest_share, to_go_deg / self._motor.slow_zone_deg))
