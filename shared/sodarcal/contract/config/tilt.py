"""Settings of the tilt platform: its GPIO pins, its actuator and its inclinometer."""

from typing import Literal

from pydantic import Field, PositiveFloat

from sodarcal.contract.validation import ConfigPath, Pin, Share, StrictModel
from sodarcal.errors import InputError
from sodarcal.physics import LEVEL_DEG


class GpioConfig(StrictModel):
    """`[gpio]`: gpiozero's pin factory, and the GPIO chip."""

    factory: str = "lgpio"
    chip: int | str | None = None


class ActuatorConfig(StrictModel):
    """`[tilt.actuator]`: the motor's pins, speed and duty cycle."""

    driver: Literal["h-bridge", "relays"]
    raise_pin: Pin
    lower_pin: Pin
    enable_pin: Pin | None = None
    upper_limit_pin: Pin | None = None
    lower_limit_pin: Pin | None = None
    emergency_stop_pin: Pin | None = None
    beacon_pin: Pin | None = None
    warning_s: float = Field(default=5.0, ge=0, le=120)
    speed_deg_s: PositiveFloat
    coast_s: float = Field(default=0.1, ge=0, le=5)
    slow_zone_deg: PositiveFloat = 1.0
    slowest_share: Share = 0.4
    dead_time_s: float = Field(default=1.0, ge=0.05)
    duty_cycle: Share = 0.25
    duty_window_s: PositiveFloat = 1200.0
    stall_s: float = Field(default=2.0, gt=0, le=10)


class InclinometerConfig(StrictModel):
    """`[tilt.inclinometer]`: the sensor's driver, port and mounting."""

    driver: Literal["witmotion", "witmotion-modbus", "witmotion-modbus-precise", "solar-2"]
    port: ConfigPath
    baud: int | None = Field(default=None, gt=0)
    address: int = Field(default=0x50, ge=1, le=247)
    axis: Literal["x", "-x", "y", "-y"] = "x"
    zero_deg: float = Field(default=0.0, ge=-180, le=180)
    silent_s: float = Field(default=0.5, gt=0, le=5)
    gain_percent: float = Field(default=0.4, ge=0, le=10)


class TiltConfig(StrictModel):
    """`[tilt]`: the platform's travel, and the conditions in which it may tilt."""

    toward: Literal["u", "-u", "v", "-v"] = "u"
    min_deg: float = Field(ge=-60, le=0)
    max_deg: float = Field(ge=0, le=60)
    tolerance_deg: float = Field(default=0.3, gt=0, le=2)
    settle_s: PositiveFloat = 2.0
    lease_s: float = Field(default=30.0, ge=3, le=3600)
    longest_hold_s: PositiveFloat = 3600.0
    max_wind_ms: PositiveFloat = 15.0
    min_battery_v: float = Field(default=11.8, ge=0)
    skew_sigma_deg: float = Field(default=1.0, ge=0, le=10)
    park_after_power_cut: bool = False
    actuator: ActuatorConfig
    inclinometer: InclinometerConfig

    @property
    def level_deg(self) -> float:
        """Within this the platform counts as level."""
        return max(LEVEL_DEG, 2 * self.tolerance_deg)

    def check_reach(self, angle_deg: float) -> None:
        """Raises `InputError` if the angle is outside the platform's limits."""
        if not self.min_deg <= angle_deg <= self.max_deg:
            limits = f"the platform's limits are {self.min_deg:g}° and {self.max_deg:g}°"
            raise InputError(f"{angle_deg:g}° is out of range: {limits}")
