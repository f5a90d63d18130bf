"""The contents of calibration and audit certificates that a speed correction needs."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sodarcal.estimate import Estimate
from sodarcal.physics.doppler import Equation


@dataclass(frozen=True)
class Certificate:
    """What every certificate states: the instrument, and when it was measured."""

    source: str  # its name in messages
    number: str  # the start of the file's SHA-256, if it has none
    instrument: str
    name_in_files: str
    simulated: bool
    measured: datetime  # the end of the campaign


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
