"""The result of an audit, and its JSON summary."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from sodarcal.analysis.audit.plan import AuditPassMarks, AuditSetup
from sodarcal.analysis.audit.readings import AuditReadings
from sodarcal.estimate import Estimate
from sodarcal.physics.doppler import Equation
from sodarcal.profiles import Floats


class Verdict(StrEnum):
    """The outcome of a check, or of the whole audit, from best to worst."""

    PASS = "pass"
    CANNOT_TELL = "cannot tell"
    FAIL = "fail"


@dataclass(frozen=True)
class AuditCheck:
    """One figure against its pass mark. For several beams or heights, it is the worst one."""

    verdict: Verdict
    estimate: Estimate
    mark: float
    unit: str
    note: str = ""


@dataclass(frozen=True)
class SpeedResponse:
    """Reported against played speed, corrected for the Doppler equation and the range error."""

    slope: Estimate
    bias_ms: Estimate


@dataclass(frozen=True)
class BeamResponse:
    """The slope and bias of one beam, overall and by height."""

    name: str
    leaning: bool
    whole: SpeedResponse
    by_height: Mapping[float, SpeedResponse]


@dataclass(frozen=True)
class NoiseLimit:
    """The added noise at which half of the gates are missing or wrong."""

    level_db: Estimate = field(default_factory=Estimate)
    survived_db: float = math.nan  # the loudest noise played below the limit
    failed_db: float = math.nan  # the quietest played above it


@dataclass(frozen=True)
class RealEcho:
    """How strong the real air's echo is, and how far it pulls the reported wind."""

    heard_percent: float  # of the gates in silent periods, those that still have a wind
    silent_snr: float  # median over the gates, on the maker's scale
    played_snr: float
    pull_percent: Estimate  # of the way from the played wind to the real one, at the normal level


@dataclass(frozen=True)
class StepResult:
    """How well the SODAR reported one step."""

    name: str
    test: str
    noise_db: float | None
    level_db: float
    periods: int
    reported_percent: float
    right_percent: float  # of the gates, those reported and near to what the fit expects
    rms_error_ms: float  # along the beams, against what was played


@dataclass(frozen=True, eq=False)
class AuditEvaluation:
    """The verdict of an audit, with its checks, figures and readings."""

    verdict: Verdict
    doubt: str | None  # why it cannot tell, if the transponder or its scenario is the cause
    checks: Mapping[str, AuditCheck]
    slope: Estimate  # the mean of the leaning beams
    bias_ms: Estimate  # the mean of all beams
    beams: tuple[BeamResponse, ...]
    doppler_equation: Equation | None
    simple_share: Estimate  # 0 for the two-way equation, 1 for the simple one
    range_error_m: Estimate  # a gate's real height minus its label, in the middle of the range
    noise: NoiseLimit
    real_echo: RealEcho
    steps: tuple[StepResult, ...]
    refused_steps: tuple[str, ...]  # played cleanly, yet mostly not reported
    not_tested: tuple[str, ...]
    warnings: tuple[str, ...]
    setup: AuditSetup
    marks: AuditPassMarks
    readings: AuditReadings
    played_ms: Floats
    """Shaped as `readings.radial_ms`. NaN in silence, and where the profile bends within a gate."""

    def summary(self) -> dict[str, Any]:
        """The result in JSON's types."""
        nominal = self.setup.sound_speed_ms / (2 * self.setup.frequency_hz)
        figures = {
            "slope": self.slope,
            "bias_ms": self.bias_ms,
            "ms_per_hz": self.slope.scaled(nominal),
            "simple_share": self.simple_share,
            "range_error_m": self.range_error_m,
            "noise_limit_db": self.noise.level_db,
            "real_echo_pull_percent": self.real_echo.pull_percent,
        }
        checks = {
            name: {"verdict": check.verdict, **asdict(check.estimate)}
            | {"mark": check.mark, "unit": check.unit, "note": check.note}
            for name, check in self.checks.items()
        }
        summary = {
            "passed": self.verdict is Verdict.PASS,
            "verdict": self.verdict,
            "doppler_equation": self.doppler_equation,
            **_flat(figures),
            "nominal_ms_per_hz": nominal,
            "periods_used": sum(step.periods for step in self.steps),
            "checks": checks,
            "beams": [_beam_summary(beam) for beam in self.beams],
            "noise": asdict(self.noise),
            "real_echo": asdict(self.real_echo),
            "steps": [asdict(step) for step in self.steps],
            "refused_steps": self.refused_steps,
            "not_tested": self.not_tested,
            "warnings": [self.doubt, *self.warnings] if self.doubt else self.warnings,
            "doubt": self.doubt,
        }
        return dict(_plain(summary))


def _beam_summary(beam: BeamResponse) -> dict[str, Any]:
    by_height = [{"height_m": z, **_flat(vars(line))} for z, line in beam.by_height.items()]
    return {"name": beam.name, **_flat(vars(beam.whole)), "by_height": by_height}


def _flat(figures: Mapping[str, Estimate]) -> dict[str, float]:
    flat: dict[str, float] = {}
    for name, estimate in figures.items():
        flat |= {name: estimate.value, f"{name}_sigma": estimate.sigma}
    return flat


def _plain(value: Any) -> Any:
    match value:
        case float():
            return float(f"{value:.6g}") if math.isfinite(value) else None
        case str():
            return str(value)
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
    return value
