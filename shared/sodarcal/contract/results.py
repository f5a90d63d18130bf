"""Typed models of the figures that a calibration, an audit and a beam scan produce.

Figures travel as plain JSON, so that none that a later release adds is lost on the way. Code that
displays them validates them here first. The `…Result` classes describe them for AsyncAPI.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError
from pydantic_core import to_json

from sodarcal.contract.messages import Result

Verdict = Literal["pass", "fail", "cannot tell"]


class Figures(BaseModel):
    """The base of a procedure's figures and of their parts. Unknown fields are ignored."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def parse(cls, received: Mapping[str, Any] | None) -> Self | None:
        """Validate figures from a message. Returns None if they are missing or malformed."""
        try:
            return cls.model_validate_json(to_json(received, inf_nan_mode="null"), strict=True)
        except ValidationError:
            return None


class Angle(Figures):
    """A beam's zenith angle, and one standard deviation."""

    zenith_deg: float | None
    sigma_deg: float | None


class PairwiseAngles(Figures):
    """The papers' two estimates. They are null where the schedule has no level stand."""

    w_zero: Angle | None
    full: Angle | None


class AnglesAtHeight(PairwiseAngles):
    """The estimates from one height alone."""

    height_m: float
    periods: int
    joint: Angle


class BudgetPart(Figures):
    """A part of σ. Type A comes from the scatter, and type B from what is assumed."""

    name: str
    type: Literal["A", "B"]
    sigma_deg: float


class SelfCheck(Figures):
    """The difference between the beam angles from parts of the data, and its σ."""

    verdict: Verdict
    difference_deg: float | None
    sigma_deg: float | None
    note: str


class SelfChecks(Figures):
    """Between platform angles, between lower and upper heights, and between the halves in time.

    A result from several runs also has `runs`, the check between them.
    """

    model_config = ConfigDict(extra="allow", json_schema_extra={"additionalProperties": True})
    __pydantic_extra__: dict[str, SelfCheck]  # `runs`, and checks that a later release adds

    angles: SelfCheck
    heights: SelfCheck
    halves: SelfCheck


class RunFigures(Angle):
    """One spell of tilting, with the result that it gives alone: null if it was left out."""

    start: datetime
    end: datetime
    periods: int
    """Those that the calibration used."""
    speed_factor: float | None
    why_left_out: str | None


class EarlierFactor(Figures):
    """An earlier calibration of this instrument, and whether the speed factor has changed since."""

    number: str
    measured: datetime
    speed_factor: float
    speed_factor_sigma: float
    verdict: Literal["changed", "no change found", "not compared"]
    difference: float | None
    """The present factor minus this one."""
    difference_sigma: float | None
    detectable: float | None
    """The change that would be found 19 times in 20."""
    note: str


class SkewResult(Figures):
    """How far the antenna is turned on the platform."""

    angle_deg: float
    sigma_deg: float


class DopplerLimits(Figures):
    """The largest radial speeds that the beams measure, as stated or as found from the data."""

    leaning: float | None
    vertical: float | None


class CalibrationSettings(Figures):
    """The set-up as the user stated it. Null means that the data decided."""

    skew_sigma_deg: float
    inclinometer_gain_percent: float
    ground_echo_percent: float
    doppler_limit_ms: float | None
    vertical_doppler_limit_ms: float | None
    w_corrected: bool | None
    clock_offset_s: float


class CalibrationEstimate(Figures):
    """The figures that are shown while a calibration is still running."""

    zenith_deg: float
    sigma_deg: float
    """One standard deviation."""
    periods_used: int
    checks: SelfChecks | None = None
    """Results of release 0.1.0 lack this field."""


class CalibrationFigures(CalibrationEstimate):
    """The figures of a tilt calibration."""

    reported_zenith_deg: float
    """The angle that the SODAR assumed."""
    predicted_zenith_deg: float | None
    """From the array's row spacing, the frequency and the temperature."""
    speed_factor: PositiveFloat
    """Multiplies the SODAR's horizontal speeds."""
    speed_factor_sigma: float
    target_sigma_deg: float
    meets_target: bool
    """σ is within the target, and no check failed."""
    pairwise: PairwiseAngles
    second_beam: Angle | None
    by_height: list[AnglesAtHeight]
    left_out: dict[str, dict[str, int]]
    """Counts of periods and of gates, by reason."""
    warnings: list[str]
    budget: list[BudgetPart] | None = None
    """The parts add in quadrature to `sigma_deg`. Results of release 0.1.0 lack this field and
    those below."""
    skew: SkewResult | None = None
    """Null where the wind did not turn enough to measure it."""
    w_corrected: bool | None = None
    """Whether the SODAR corrects U and V for W."""
    clock_offset_s: float | None = None
    """Found between the tilt log and the data."""
    doppler_limits_ms: DopplerLimits | None = None
    settings: CalibrationSettings | None = None
    runs: list[RunFigures] | None = None
    """In order of time. The result is from all of them together."""
    history: list[EarlierFactor] = []
    """The newest first."""


class CalibrationResult(CalibrationFigures, Result):
    """The newest tilt calibration, with the figures of `sodarcal calibrate --json`."""

    topic = "result/calibration"


class AuditCheckResult(Figures):
    """What an audit found, and the pass mark."""

    verdict: Verdict
    value: float | None
    sigma: float | None
    mark: float | None
    unit: str
    note: str


class AuditFigures(Figures):
    """The figures of a transponder audit."""

    passed: bool
    verdict: Verdict
    doppler_equation: Literal["two-way", "simple"] | None
    slope: float | None
    """Reported over played speed."""
    slope_sigma: float | None
    bias_ms: float | None
    """Along the beam."""
    bias_ms_sigma: float | None
    ms_per_hz: float | None
    """The radial speed that the SODAR reports for each hertz of Doppler shift."""
    ms_per_hz_sigma: float | None
    nominal_ms_per_hz: float
    simple_share: float | None
    """0 for the two-way Doppler equation, and 1 for the simple one."""
    simple_share_sigma: float | None
    range_error_m: float | None
    range_error_m_sigma: float | None
    noise_limit_db: float | None
    noise_limit_db_sigma: float | None
    real_echo_pull_percent: float | None
    real_echo_pull_percent_sigma: float | None
    periods_used: int
    checks: dict[str, AuditCheckResult]
    not_tested: list[str]
    """Names of checks."""
    beams: list[dict[str, Any]]
    """Each beam's slope and bias, whole and by height."""
    noise: dict[str, Any]
    """The levels of added noise that the SODAR survived, and failed at."""
    real_echo: dict[str, Any]
    """How much of the real atmosphere the SODAR still received."""
    steps: list[dict[str, Any]]
    """What was played, and how much of it was reported correctly."""
    refused_steps: list[str]
    warnings: list[str]
    doubt: str | None = None
    """Why the verdict is "cannot tell", if the transponder or its scenario is the cause."""


class AuditResult(AuditFigures, Result):
    """The newest transponder audit. A figure that was not measured is null, and each `_sigma` is
    one standard deviation."""

    topic = "result/audit"

    pulses: dict[str, Any] | None
    """The SODAR's pulses, as the transponder measured them."""


class ScannedBeam(Angle):
    """The peak and width of a beam's pattern. They are null if the scan missed it."""

    fwhm_deg: float | None
    """Between the half-pressure (-6 dB) points."""
    fwhm_sigma_deg: float | None
    fwhm_extrapolated: bool
    peak_db: float | None
    background_db: float | None
    scanned_deg: tuple[float, float]
    pulses: int
    pulses_used: int
    pulses_left_out: dict[str, int]
    """By reason."""
    model: dict[str, float | None] | None
    """The array model's `steer_deg`, `zenith_deg` and `fwhm_deg`."""


class ScannedTone(Figures):
    """The beams at one of the SODAR's tones."""

    frequency_hz: float
    beams: dict[Literal["tilted", "vertical"], ScannedBeam]


class BeamScanFigures(Figures):
    """The figures of a beam scan."""

    beams: dict[Literal["tilted", "vertical"], ScannedBeam]
    frequency_hz: float | None = None
    """The tone at which `beams` holds, if it is known."""
    tones: list[ScannedTone] = []
    """Every tone, if the pulses name their tones."""
    geometry: dict[str, float]
    """The microphone's `distance_m` and `height_m` from the hinge, and the array's `arm_m`."""
    warnings: list[str]


class BeamScanResult(BeamScanFigures, Result):
    """The newest beam scan, with the figures of `sodarcal beam-scan --json`."""

    topic = "result/beam-scan"


FIGURES: dict[str, type[Figures]] = {
    "calibration": CalibrationFigures,
    "audit": AuditFigures,
    "beam-scan": BeamScanFigures,
}


def figures_of(result: Result) -> Figures | None:
    """A result's figures, or None if they are malformed or its procedure is unknown."""
    model = FIGURES.get(result.procedure)
    return model.parse(result.model_extra) if model else None
