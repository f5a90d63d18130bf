"""What the procedures do unless a command says otherwise, and when they run unasked."""

from typing import Literal

from pydantic import (
    Field,
    PositiveFloat,
    field_validator,
)

from sodarcal.contract import commands
from sodarcal.contract.validation import Strict


class ArrayModel(Strict):
    layout: str
    spacing_m: PositiveFloat
    diameter_m: PositiveFloat


class BeamScan(Strict):
    distance_m: float
    height_m: float
    arm_m: float
    nominal_zenith_deg: float = Field(default=16.0, gt=0, le=45)
    flank_deg: float = Field(default=12.0, gt=0, le=45)
    step_deg: commands.ScanStep = 1.0
    pulses: commands.ScanPulses = 10
    max_sway_wind_ms: PositiveFloat = 8.0
    array: ArrayModel | None = None


class Calibration(Strict):
    angles_deg: commands.Angles = Field(default=[-25.0, 25.0])
    cycles: commands.Cycles = 18
    hold_periods: commands.HoldPeriods = 1
    target_sigma_deg: commands.TargetSigma = 0.2
    min_wind_ms: float = Field(default=4.0, ge=0)

    _spread = field_validator("angles_deg")(commands.check_spread)


class Schedule(Strict):
    procedures: list[Literal["calibrate", "audit"]] = Field(min_length=1, max_length=2)
    every_days: PositiveFloat = 180.0
    budget_hours: PositiveFloat = 48.0
    budget_days: PositiveFloat = 90.0
    quiet_s: float = Field(default=3600.0, ge=30)
    retry_hours: PositiveFloat = 24.0
    moved_after_hours: PositiveFloat = 6.0
