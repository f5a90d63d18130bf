"""The contents of calibration and audit certificates that a correction needs."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sodarcal.estimate import Estimate
from sodarcal.physics.doppler import Equation
from sodarcal.profiles import Beams, Stand


@dataclass(frozen=True)
class Certificate:
    """What every certificate states: the instrument, and when it was measured."""

    source: str  # its name in messages
    number: str  # the start of the file's SHA-256, if it has none
    instrument: str
    name_in_files: str
    simulated: bool
    began: datetime
    measured: datetime  # the end of the campaign


@dataclass(frozen=True)
class CertifiedPeriod(Stand):
    """A period of a calibration. Its angle is NaN if the platform moved."""

    reason: str | None = None  # why it was left out of the fit
    gates_left_out_m: tuple[float, ...] = ()


@dataclass(frozen=True)
class CalibrationCertificate(Certificate):
    """The result of a tilt calibration."""

    speed_factor: Estimate
    reported_zenith_deg: float
    meets_target: bool
    tilt_toward: Literal["u", "-u", "v", "-v"]
    periods: tuple[tuple[float, float], ...]
    """The platform's angle and the wind along the tilt, in each period that was used."""
    failed_checks: tuple[str, ...] = ()
    timetable: tuple[CertifiedPeriod, ...] = ()  # every period, in order
    beams: Beams = "three"
    first_beam_azimuth_deg: float | None = None
    w_corrected: bool = True
    skew_deg: float = 0.0
    ground_echo_percent: float = 3.0
    doppler_limits_ms: tuple[float | None, float | None] = (None, None)  # leaning, vertical
    clock_offset_s: float = 0.0  # that was added to the tilt log's times
    clock_error_s: float = 0.0  # that was found to remain
    has_budget: bool = True  # release 0.1.0 left the type B parts out of σ


@dataclass(frozen=True)
class AuditCertificate(Certificate):
    """The result of a transponder audit."""

    verdict: str
    slope: Estimate
    """Reported over played speed: the mean of the leaning beams."""
    vertical_slope: Estimate | None
    equation: Equation | None
    beams: tuple[tuple[float, float], ...]  # zenith, and azimuth clockwise from +V
    sound_speed_ms: float
