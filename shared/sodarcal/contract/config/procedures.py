"""Settings of the calibration and the beam scan, and the schedule of unattended runs."""

import math
from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator

from sodarcal.contract import commands
from sodarcal.contract.config.instruments import SodarConfig
from sodarcal.contract.config.tilt import TiltConfig
from sodarcal.contract.validation import StrictModel

# Each cycle has three or more angles to check against each other, and keeps its beams within about
# 30° of the vertical, where ground echo is small. `docs/validation.md` compares them.
LONE_BEAM_CYCLE_DEG = (-28.0, 8.0, -20.0, 8.0)
"""For one beam along the tilt. Negative angles bring it toward the vertical."""
CYCLES_DEG: dict[str, tuple[float, ...]] = {
    "three": LONE_BEAM_CYCLE_DEG,
    "five": (-10.0, 10.0, -4.0, 10.0),
    "three-leaning": (-8.0, 8.0, -16.0, 16.0),
}
TRAVEL_SHARE = 0.95
"""The share of the platform's travel that is used, so that an overshoot stays within its limits."""
MIN_REAL_PERIOD_S, DEFAULT_PERIOD_S = 30.0, 600.0
"""Only the simulator writes shorter periods, and each of them stands for a default one."""
PERIOD_TOLERANCE = 0.02
"""A period that is shorter than its nominal length by this share does not lengthen a hold."""


def periods_in(duration_s: float, period_s: float) -> int:
    """The fewest whole periods that last this long."""
    length_s = period_s if period_s >= MIN_REAL_PERIOD_S else DEFAULT_PERIOD_S
    periods = duration_s / length_s
    return max(1, math.floor(periods), math.ceil(periods * (1 - PERIOD_TOLERANCE)))


def _within_travel(cycle_deg: list[float], min_deg: float, max_deg: float) -> list[float]:
    """Clip a cycle to the limits. If that leaves under three distinct angles, spread them."""
    gap_deg = commands.MIN_SPREAD_DEG
    clipped = [min(max(angle, min_deg), max_deg) for angle in cycle_deg]
    if any(min(clipped) + gap_deg <= angle <= max(clipped) - gap_deg for angle in clipped):
        return clipped
    low = max(min_deg, min(*clipped, max(clipped) - 2 * gap_deg))
    high = min(max_deg, max(*clipped, low + 2 * gap_deg))
    first, last = (low, high) if cycle_deg[0] < 0 else (high, low)
    middle = float(round((low + high) / 2)) if high - low >= 2 * gap_deg else last
    return [first, middle, first, last]


class ArrayConfig(StrictModel):
    """`[beam_scan.array]`: the layout of the SODAR's speakers."""

    layout: str
    spacing_m: PositiveFloat
    diameter_m: PositiveFloat


class BeamScanConfig(StrictModel):
    """`[beam_scan]`: the microphone's position, and the scan's defaults."""

    distance_m: float
    height_m: float
    arm_m: float
    nominal_zenith_deg: float = Field(default=16.0, gt=0, le=45)
    flank_deg: float = Field(default=12.0, gt=0, le=45)
    step_deg: commands.ScanStep = 1.0
    pulses: commands.ScanPulses = 10
    max_sway_wind_ms: PositiveFloat = 8.0
    array: ArrayConfig | None = None


class CalibrationConfig(StrictModel):
    """`[calibration]`: the defaults of the `calibrate` command, and the wind that it needs."""

    angles_deg: commands.Angles = Field(default=list(LONE_BEAM_CYCLE_DEG))
    cycles: commands.Cycles = 12
    hold_s: commands.HoldSeconds = 1200.0
    hold_periods: commands.HoldPeriods = 1
    target_sigma_deg: commands.TargetSigma = 0.2
    min_wind_ms: float = Field(default=4.0, ge=0)
    ground_echo_percent: float = Field(default=3.0, ge=0, le=20)

    _spread = field_validator("angles_deg")(commands.check_spread)

    def periods_per_hold(self, period_s: float) -> int:
        """The number of periods for which each angle is held.

        A stated `hold_periods` overrides `hold_s`. Stated angles with no stated hold get one period
        each. What is stated is read from `model_fields_set`, which `model_copy` extends.
        """
        stated = self.model_fields_set
        if "hold_periods" in stated or ("angles_deg" in stated and "hold_s" not in stated):
            return self.hold_periods
        return periods_in(self.hold_s, period_s)

    def with_default_angles(self, sodar: SodarConfig, tilt: TiltConfig) -> Self:
        """A copy with angles that suit this antenna and platform, unless angles were stated."""
        cycle_deg = CYCLES_DEG[sodar.beams or "three"]
        toward_beam = -1 if tilt.toward.startswith("-") else 1
        min_deg, max_deg = (float(int(TRAVEL_SHARE * end)) for end in (tilt.min_deg, tilt.max_deg))
        is_too_short = max_deg - min_deg < commands.MIN_SPREAD_DEG
        if "angles_deg" in self.model_fields_set or is_too_short:
            return self
        angles_deg = _within_travel([toward_beam * one for one in cycle_deg], min_deg, max_deg)
        adapted = self.model_copy(update={"angles_deg": angles_deg})
        adapted.model_fields_set.remove("angles_deg")  # they are still the default
        return adapted


class ScheduleConfig(StrictModel):
    """`[schedule]`: which procedures run unattended, how often, and how much data they may cost."""

    procedures: list[Literal["calibrate", "audit"]] = Field(min_length=1, max_length=2)
    every_days: PositiveFloat = 180.0
    budget_hours: PositiveFloat = 48.0
    budget_days: PositiveFloat = 90.0
    quiet_s: float = Field(default=3600.0, ge=30)
    retry_hours: PositiveFloat = 24.0
    moved_after_hours: PositiveFloat = 6.0
