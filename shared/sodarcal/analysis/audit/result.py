"""What an audit found."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from sodarcal.analysis.audit.readings import AuditReadings
from sodarcal.analysis.audit.settings import AuditPassMarks, AuditSetup
from sodarcal.estimate import Estimate
from sodarcal.physics.doppler import Equation
from sodarcal.profiles import Floats

COVERAGE_FACTOR = 2.0
"""A verdict needs this many standard deviations between the value and its mark: about 95 %."""


class AuditVerdict(StrEnum):
    PASS = "pass"
    CANNOT_TELL = "cannot tell"
    FAIL = "fail"


def worst(verdicts: Iterable[AuditVerdict]) -> AuditVerdict:
    return max(verdicts, key=list(AuditVerdict).index, default=AuditVerdict.CANNOT_TELL)


@dataclass(frozen=True)
class AuditCheck:
    """One figure against its pass mark. Of several beams or heights, the one that did worst."""

    verdict: AuditVerdict
    estimate: Estimate
    mark: float
    unit: str
    note: str = ""


@dataclass(frozen=True)
class SpeedResponse:
    """Reported against played speed, with the equation's and the range's share taken out."""

    slope: Estimate
    bias_ms: Estimate


@dataclass(frozen=True)
class BeamResponse:
    name: str
    leaning: bool
    whole: SpeedResponse
    by_height: Mapping[float, SpeedResponse]


@dataclass(frozen=True)
class NoiseLimit:
    """The added noise at which half of the gates are missing or wrong."""

    level_db: Estimate = field(default_factory=Estimate)
    survived_db: float = math.nan
    """The loudest noise that was played below the limit."""
    failed_db: float = math.nan
    """The quietest above it."""


@dataclass(frozen=True)
class RealEcho:
    heard_percent: float
    """Of the gates in silent periods, those for which the SODAR still reported a wind."""
    silent_snr: float
    """Median over the gates, on the maker's scale."""
    played_snr: float
    pull_percent: Estimate
    """Of the way from the played wind to the real one, at the usual level."""


@dataclass(frozen=True)
class StepResult:
    name: str
    test: str
    noise_db: float | None
    level_db: float
    periods: int
    reported_percent: float
    right_percent: float
    """Of the gates, those reported and near to what the fit expects."""
    rms_error_ms: float
    """Along the beams, against what was played."""


@dataclass(frozen=True, eq=False)
class AuditEvaluation:
    verdict: AuditVerdict
    checks: Mapping[str, AuditCheck]
    slope: Estimate
    """The mean of the leaning beams."""
    bias_ms: Estimate
    """The mean of all beams."""
    beams: tuple[BeamResponse, ...]
    doppler_equation: Equation | None
    simple_share: Estimate
    """0 for the two-way equation, 1 for the simple one."""
    range_error_m: Estimate
    """How far above its label a gate listens, in the middle of the range."""
    noise: NoiseLimit
    real_echo: RealEcho
    steps: tuple[StepResult, ...]
    refused_steps: tuple[str, ...]
    """Played cleanly, yet mostly left unreported."""
    not_tested: tuple[str, ...]
    warnings: tuple[str, ...]
    setup: AuditSetup
    marks: AuditPassMarks
    readings: AuditReadings
    played_ms: Floats
    """Shaped as `readings.radial_ms`. NaN in silence, and where the profile bends within a gate."""

    def summary(self) -> dict[str, Any]:
        """In JSON's types."""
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
        summary: dict[str, Any] = _plain(
            {
                "passed": self.verdict is AuditVerdict.PASS,
                "verdict": self.verdict,
                "doppler_equation": self.doppler_equation,
                **_flat(figures),
                "nominal_ms_per_hz": nominal,
                "periods_used": len(self.readings.steps),
                "checks": {
                    name: {"verdict": check.verdict, **asdict(check.estimate)}
                    | {"mark": check.mark, "unit": check.unit, "note": check.note}
                    for name, check in self.checks.items()
                },
                "beams": [
                    {"name": beam.name, **_flat(vars(beam.whole))}
                    | {
                        "by_height": [
                            {"height_m": height_m, **_flat(vars(line))}
                            for height_m, line in beam.by_height.items()
                        ]
                    }
                    for beam in self.beams
                ],
                "noise": asdict(self.noise),
                "real_echo": asdict(self.real_echo),
                "steps": [asdict(step) for step in self.steps],
                "refused_steps": self.refused_steps,
                "not_tested": self.not_tested,
                "warnings": self.warnings,
            }
        )
        return summary


def _flat(figures: Mapping[str, Estimate]) -> dict[str, float]:
    return {
        key: number
        for name, estimate in figures.items()
        for key, number in ((name, estimate.value), (f"{name}_sigma", estimate.sigma))
    }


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
