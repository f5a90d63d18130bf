"""Simulates the tilting platform: a motor with inertia, limit switches and an emergency stop."""

import math
from dataclasses import dataclass

RAISE, LOWER, ENABLE = 23, 24, 25
UPPER_LIMIT, LOWER_LIMIT, EMERGENCY_STOP = 5, 6, 16
TRAVEL_DEG = (-30.0, 38.0)
OVERTRAVEL_DEG = 0.5
"""The limit switches open this far beyond the travel."""


@dataclass
class VirtualPlatform:
    """The platform's motion, driven by the pins in `levels`. Some fields inject faults."""

    levels: "memoryview[float]"
    speed_deg_s: float
    inertia_s: float
    angle_deg: float = 0.0
    rate_deg_s: float = 0.0
    jammed: bool = False
    wires_swapped: bool = False
    emergency_stop: bool = False
    welded: float = 0.0
    """The drive that a stuck relay gives, whatever the pins say."""

    @property
    def motor_on(self) -> bool:
        """Whether the pins ask the motor to run."""
        return bool(self.drive)

    @property
    def drive(self) -> float:
        """The motor's power from the pins, from -1 (lower) to 1 (raise)."""
        drive = self.levels[ENABLE] * (self.levels[RAISE] - self.levels[LOWER])
        return -drive if self.wires_swapped else drive

    def release_pins(self) -> None:
        """What `strict_gpiod` and the pull-down resistors do when the pins' process dies."""
        for pin in (ENABLE, RAISE, LOWER):
            self.levels[pin] = 0.0

    def step(self, seconds: float) -> None:
        """Move for `seconds`, and set the switches' pins."""
        lowest, highest = TRAVEL_DEG[0] - OVERTRAVEL_DEG, TRAVEL_DEG[1] + OVERTRAVEL_DEG
        drive = 0.0 if self.emergency_stop else self.welded or self.drive
        lag = math.exp(-seconds / self.inertia_s)
        self.rate_deg_s = lag * self.rate_deg_s + (1 - lag) * drive * self.speed_deg_s
        if not self.jammed:
            self.angle_deg = min(max(self.angle_deg + self.rate_deg_s * seconds, lowest), highest)
        # Each switch is normally closed, and holds its pin low until it opens.
        self.levels[UPPER_LIMIT] = float(self.angle_deg >= highest)
        self.levels[LOWER_LIMIT] = float(self.angle_deg <= lowest)
        self.levels[EMERGENCY_STOP] = float(self.emergency_stop)
