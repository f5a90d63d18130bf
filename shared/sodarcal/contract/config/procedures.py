"""What the procedures do unless a command says otherwise, and when they run unasked."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator

from sodarcal.contract import commands
from sodarcal.contract.config.instruments import Sodar
from sodarcal.contract.config.tilt import Tilt
from sodarcal.contract.validation import Strict

# The quickest of the schedules in docs/figures.md. A beam that leans further than this from the
# vertical loses more to noise and slower air than it gains.
LONE_BEAM_SWING_DEG = (-30.0, 20.0)
EVEN_SWING_DEG = (-25.0, 25.0)
"""For beams that lean both ways."""
REACH = 0.95
"""Of a platform's limits, so that an overshoot stays inside them."""


def _there_and_back(first_deg: float, second_deg: float) -> list[float]:
    """Two periods for each move, and a steady drift of the vertical wind cancels in each cycle."""
    return [first_deg, second_deg, second_deg, first_deg]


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
    angles_deg: commands.Angles = Field(default=_there_and_back(*LONE_BEAM_SWING_DEG))
    cycles: commands.Cycles = 18
    hold_periods: commands.HoldPeriods = 1
    target_sigma_deg: commands.TargetSigma = 0.2
    min_wind_ms: float = Field(default=4.0, ge=0)

    _spread = field_validator("angles_deg")(commands.check_spread)

    def suited_to(self, sodar: Sodar, tilt: Tilt) -> Self:
        """With the angles that suit this antenna and platform, unless some were given."""
        swing_deg = LONE_BEAM_SWING_DEG if sodar.beams in (None, "three") else EVEN_SWING_DEG
        toward_beam = -1 if tilt.toward.startswith("-") else 1
        least_deg, most_deg = (float(int(REACH * end)) for end in (tilt.min_deg, tilt.max_deg))
        first, second = (min(max(toward_beam * end, least_deg), most_deg) for end in swing_deg)
        if "angles_deg" in self.model_fields_set or abs(first - second) < commands.LEAST_SPREAD_DEG:
            return self
        return self.model_copy(update={"angles_deg": _there_and_back(first, second)})


class Schedule(Strict):
    procedures: list[Literal["calibrate", "audit"]] = Field(min_length=1, max_length=2)
    every_days: PositiveFloat = 180.0
    budget_hours: PositiveFloat = 48.0
    budget_days: PositiveFloat = 90.0
    quiet_s: float = Field(default=3600.0, ge=30)
    retry_hours: PositiveFloat = 24.0
    moved_after_hours: PositiveFloat = 6.0
