"""The result of a tilt calibration, its settings, and the evidence shown on a certificate."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from enum import StrEnum
from math import hypot, radians, tan
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sodarcal.display import Displayed, Rows
from sodarcal.errors import InputError
from sodarcal.profiles import Beams, Floats, Times

TiltToward = Literal["u", "-u", "v", "-v"]
Reasons = NDArray[np.str_]
"""Values of `ExclusionReason`, and `USED` for what was not left out."""

USED = ""


class ExclusionReason(StrEnum):
    """Why a period or a gate was left out."""

    MOVING = "moving"
    RAIN = "rain"
    FIXED_ECHO = "fixed echo"
    LOW_SIGNAL = "low signal"
    OUTLIER = "outlier"
    DOPPLER_WINDOW = "doppler window"
    TIMING = "timing"
    UNUSABLE_RUN = "unusable run"


@dataclass(frozen=True)
class TiltSettings:
    """What the user states about the set-up. `calibrate` explains each field."""

    skew_sigma_deg: float = 1.0
    inclinometer_gain_percent: float = 0.4
    ground_echo_percent: float = 3.0
    doppler_limit_ms: float | None = None
    vertical_doppler_limit_ms: float | None = None
    w_corrected: bool | None = None
    clock_offset_s: float = 0.0

    def __post_init__(self) -> None:
        for name, (low, high) in _SETTING_RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"{name} should be from {low:g} to {high:g}, not {value:g}")


_SETTING_RANGES = {
    "skew_sigma_deg": (0, 10),
    "inclinometer_gain_percent": (0, 10),
    "ground_echo_percent": (0, 20),
    "doppler_limit_ms": (0.1, 100),
    "vertical_doppler_limit_ms": (0.1, 100),
    "clock_offset_s": (-366 * 86400, 366 * 86400),
}


@dataclass(frozen=True)
class Contribution:
    """A row of the uncertainty budget. Type A comes from the data's scatter, and B from a prior."""

    name: str
    type: Literal["A", "B"]
    sigma_deg: float


@dataclass(frozen=True)
class ConsistencyCheck:
    """Whether two parts of a campaign give the same beam angle."""

    verdict: Literal["pass", "fail", "cannot tell"]
    note: str
    difference_deg: float | None = None
    sigma_deg: float | None = None


@dataclass(frozen=True)
class Skew:
    """How far the antenna is turned on the platform, clockwise as seen from above."""

    angle_deg: float
    sigma_deg: float


@dataclass(frozen=True)
class AngleEstimate:
    """A zenith angle and its uncertainty of one standard deviation."""

    zenith_deg: float
    sigma_deg: float


@dataclass(frozen=True)
class HeightEstimate:
    """The estimates from one true height alone. The papers' are those of the nearest gate."""

    height_m: float
    periods: int
    joint: AngleEstimate
    w_zero: AngleEstimate | None
    full: AngleEstimate | None


@dataclass(frozen=True)
class Run:
    """One spell of tilting, with the result that it gives alone or the reason why it gives none."""

    start: datetime  # of its first stand, on the SODAR's clock
    end: datetime
    zenith_deg: float | None = None
    sigma_deg: float | None = None
    speed_factor: float | None = None
    """Compare runs by this, since a phased array's angle moves with the temperature."""
    why_left_out: str | None = None
    periods: int = 0  # that the calibration used


@dataclass(frozen=True, eq=False)
class PeriodTable:
    """Every period from each run's first stand to its last, used or not. NaN is missing."""

    start: Times
    end: Times
    angle_deg: Floats  # of the platform; NaN while it moved
    speed_ms: Floats
    """Horizontal wind, levelled, calibrated and averaged over height; NaN while moving."""
    along_ms: Floats
    """Its part in the direction toward which a positive platform angle leans."""
    reason: Reasons


@dataclass(frozen=True, eq=False)
class FitPoints:
    """The points of the fit's plot, one for each sample.

    Levelled with a wrong beam angle, the vertical wind follows `tilt_wind_ms`. Levelled with the
    right one it does not. Both have the fitted terms, such as the flow's slope, taken out.
    """

    tilt_wind_ms: Floats
    """u sin Δ: the share of the horizontal wind that the tilt turns into the antenna's vertical."""
    w_reported_ms: Floats  # vertical wind with the SODAR's own beam angle
    w_calibrated_ms: Floats  # and with the calibrated angle: the residual of the fit


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed):
    """The effective zenith angle of a SODAR's beam, from a tilted campaign."""

    zenith_deg: float
    budget: tuple[Contribution, ...]
    checks: dict[str, ConsistencyCheck]
    """The agreement between `angles`, between `heights`, between `halves` and, if there are
    several, between `runs`."""
    runs: tuple[Run, ...]
    reported_zenith_deg: float  # the SODAR's assumed angle, averaged over the used periods
    speed_factor: float  # multiplies its horizontal speeds: sin θ_reported / sin θ_true
    target_sigma_deg: float
    predicted_zenith_deg: float | None
    """From the array's row spacing, the frequency and the temperature, where all are known."""
    w_zero: AngleEstimate | None
    """Bradley's eq. 33. The pairwise estimates need two tilted periods, a level one, and three
    beams of which one is vertical."""
    full: AngleEstimate | None  # Bradley's eq. 30
    second_beam: AngleEstimate | None  # θ₂, of the beam across the tilt: Bradley's eq. 16
    by_height: tuple[HeightEstimate, ...]
    skew: Skew | None  # None unless the wind turned enough to measure it
    w_corrected: bool  # whether the SODAR takes the vertical wind out of U and V
    clock_offset_s: float | None
    """The estimated offset to add to the tilt log's times, if they do not fit as given."""
    doppler_limits_ms: dict[str, float | None]
    """The limits of the `leaning` beams and the `vertical` one, as stated or found."""
    settings: TiltSettings
    warnings: tuple[str, ...]
    tilt_toward: TiltToward
    beams: Beams
    periods: PeriodTable
    gate_height_m: Floats  # as the SODAR labels them
    gate_reason: Reasons
    """Shaped (periods, gates). Every gate of a period that is left out has that period's reason."""
    fit: FitPoints
    history: tuple[dict[str, Any], ...] = ()  # earlier factors, as a certificate compares them

    @property
    def sigma_deg(self) -> float:
        """One standard deviation."""
        return hypot(*(part.sigma_deg for part in self.budget))

    @property
    def periods_used(self) -> int:
        return int(np.sum(self.periods.reason == USED))

    @property
    def speed_factor_sigma(self) -> float:
        return self.speed_factor * radians(self.sigma_deg) / tan(radians(self.zenith_deg))

    @property
    def meets_target(self) -> bool:
        """σ is within the target, and no check failed."""
        failed = any(check.verdict == "fail" for check in self.checks.values())
        return self.sigma_deg <= self.target_sigma_deg and not failed

    @property
    def left_out(self) -> dict[str, dict[str, int]]:
        """Counts by reason, of `periods`, and of `gates` within the periods that were used."""
        gates = self.gate_reason[self.periods.reason == USED]
        possible = [r for r in ExclusionReason if r != r.UNUSABLE_RUN or len(self.runs) > 1]
        return {
            name: {reason.value: int(np.sum(reasons == reason)) for reason in possible}
            for name, reasons in (("periods", self.periods.reason), ("gates", gates))
        }

    def _headline(self) -> str:
        verdict = f"{'meets' if self.meets_target else 'misses'} the target"
        return f"beam angle {self.zenith_deg:.2f}° ± {self.sigma_deg:.2f}° (1σ), {verdict}"

    def _rows(self) -> Rows:
        yield "The SODAR assumed", f"{self.reported_zenith_deg:.2f}°"
        yield "Speed factor", f"{self.speed_factor:.3f} ± {self.speed_factor_sigma:.3f}"
        yield "Periods used", str(self.periods_used)
        yield from ((f"Check between {name}", one.verdict) for name, one in self.checks.items())

    def summary(self) -> dict[str, Any]:
        """The result in plain types, as `sodarcal calibrate --json` prints it."""
        return {
            "zenith_deg": self.zenith_deg,
            "sigma_deg": self.sigma_deg,
            "budget": [asdict(part) for part in self.budget],
            "checks": {name: asdict(check) for name, check in self.checks.items()},
            "runs": [
                asdict(run) | {"start": iso(run.start), "end": iso(run.end)} for run in self.runs
            ],
            "history": list(self.history),
            "reported_zenith_deg": self.reported_zenith_deg,
            "predicted_zenith_deg": self.predicted_zenith_deg,
            "speed_factor": self.speed_factor,
            "speed_factor_sigma": self.speed_factor_sigma,
            "target_sigma_deg": self.target_sigma_deg,
            "meets_target": self.meets_target,
            "periods_used": self.periods_used,
            "pairwise": {"w_zero": _plain(self.w_zero), "full": _plain(self.full)},
            "second_beam": _plain(self.second_beam),
            "by_height": [asdict(estimate) for estimate in self.by_height],
            "skew": _plain(self.skew),
            "w_corrected": self.w_corrected,
            "clock_offset_s": self.clock_offset_s,
            "doppler_limits_ms": self.doppler_limits_ms,
            "settings": asdict(self.settings),
            "left_out": self.left_out,
            "warnings": list(self.warnings),
        }


def iso(time: datetime) -> str:
    """A time in UTC, to the second."""
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def _plain(estimate: AngleEstimate | Skew | None) -> dict[str, float] | None:
    return asdict(estimate) if estimate else None
