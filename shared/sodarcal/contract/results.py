"""The figures of each procedure's `Result`, for the AsyncAPI document. No service imports this.

The analyses make the figures, and the tests hold real results against these descriptions.
"""

from typing import Any, Literal

from pydantic import BaseModel

from sodarcal.contract.messages import Result

Verdict = Literal["pass", "fail", "cannot tell"]


class Angle(BaseModel):
    """A beam's zenith angle, and one standard deviation."""

    zenith_deg: float | None
    sigma_deg: float | None


class PairwiseAngles(BaseModel):
    """The papers' two estimates. They are null where the schedule has no level stand."""

    w_zero: Angle | None
    full: Angle | None


class AnglesAtHeight(PairwiseAngles):
    """The estimates from one height alone."""

    height_m: float
    periods: int
    joint: Angle


class BudgetPart(BaseModel):
    """A part of σ. Type A comes from the scatter, and type B from what is assumed."""

    name: str
    type: Literal["A", "B"]
    sigma_deg: float


class SelfCheck(BaseModel):
    """The difference between the beam angles from parts of the data, and its σ."""

    verdict: Verdict
    difference_deg: float | None
    sigma_deg: float | None
    note: str


class SelfChecks(BaseModel):
    """Between platform angles, between lower and upper heights, and between the halves in time."""

    angles: SelfCheck
    heights: SelfCheck
    halves: SelfCheck


class SkewResult(BaseModel):
    """How far the antenna is turned on the platform."""

    angle_deg: float
    sigma_deg: float


class DopplerLimits(BaseModel):
    """The largest radial speeds that the beams measure, as stated or as found from the data."""

    leaning: float | None
    vertical: float | None


class CalibrationSettings(BaseModel):
    """What the calibration was told of the set-up. Null was left to the data."""

    skew_sigma_deg: float
    inclinometer_gain_percent: float
    ground_echo_percent: float
    doppler_limit_ms: float | None
    vertical_doppler_limit_ms: float | None
    w_corrected: bool | None
    clock_offset_s: float


class CalibrationResult(Result):
    """The newest tilt calibration, with the figures of `sodarcal calibrate --json`."""

    topic = "result/calibration"

    zenith_deg: float
    sigma_deg: float
    """One standard deviation."""
    reported_zenith_deg: float
    """The angle that the SODAR assumed."""
    predicted_zenith_deg: float | None
    """From the array's row spacing, the frequency and the temperature."""
    speed_factor: float
    """Multiplies the SODAR's horizontal speeds."""
    speed_factor_sigma: float
    target_sigma_deg: float
    meets_target: bool
    """σ is within the target, and no check failed."""
    periods_used: int
    pairwise: PairwiseAngles
    second_beam: Angle | None
    by_height: list[AnglesAtHeight]
    left_out: dict[str, dict[str, int]]
    """Counts of periods and of gates, by reason."""
    warnings: list[str]
    budget: list[BudgetPart] | None = None
    """The parts add in quadrature to `sigma_deg`. Results of release 0.1.0 lack this field and
    those below."""
    checks: SelfChecks | None = None
    skew: SkewResult | None = None
    """Null where the wind did not turn enough to measure it."""
    w_corrected: bool | None = None
    """Whether the SODAR corrects U and V for W."""
    clock_offset_s: float | None = None
    """Found between the tilt log and the data."""
    doppler_limits_ms: DopplerLimits | None = None
    settings: CalibrationSettings | None = None


class AuditCheckResult(BaseModel):
    """What an audit found, and the pass mark."""

    verdict: Verdict
    value: float | None
    sigma: float | None
    mark: float | None
    unit: str
    note: str


class AuditResult(Result):
    """The newest transponder audit. A figure that was not measured is null, and each `_sigma` is
    one standard deviation."""

    topic = "result/audit"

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
    """How much of the real atmosphere the SODAR still heard."""
    steps: list[dict[str, Any]]
    """What was played, and how much of it was reported rightly."""
    refused_steps: list[str]
    pulses: dict[str, Any] | None
    """The SODAR's pulses, as the transponder measured them."""
    warnings: list[str]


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


class BeamScanResult(Result):
    """The newest beam scan, with the figures of `sodarcal beam-scan --json`."""

    topic = "result/beam-scan"

    beams: dict[Literal["tilted", "vertical"], ScannedBeam]
    geometry: dict[str, float]
    """The microphone's `distance_m` and `height_m` from the hinge, and the array's `arm_m`."""
    warnings: list[str]
