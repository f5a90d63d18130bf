"""What the simple Doppler equation does to a wind (Piper 2010, §2.8), and what errors that an
audit found have done to a tilt calibration."""

import numpy as np

from sodarcal.analysis.tilt.antenna import TILT_AZIMUTH_DEG
from sodarcal.certificates import AuditCertificate, CalibrationCertificate
from sodarcal.physics import doppler
from sodarcal.physics.beams import direction
from sodarcal.profiles import Floats

NUDGE = 1e-3


def by_two_way_equation(wind_ms: Floats, audit: AuditCertificate) -> Floats:
    """(..., UVW) that were worked out by the simple equation, worked out again beam by beam."""
    return _reread(wind_ms, _beams(audit), audit.sound_speed_ms, "simple", "two-way")


def share_in_speed_factor(
    calibration: CalibrationCertificate, audit: AuditCertificate, vertical_gain: float
) -> float:
    """By how much of itself the audit's errors have raised a calibration's speed factor.

    They are the simple equation, and `vertical_gain`, the vertical beam's slope over the leaning
    ones'. Each differs between the stands, so the calibration takes a part of it for a wrong
    angle. That part depends on the platform's angles. This repeats the fit on those errors.
    """
    angle_deg, along_ms = np.array(calibration.periods).reshape(-1, 2).T
    if len(set(angle_deg)) < 2:
        return 0.0
    toward_deg = TILT_AZIMUTH_DEG[calibration.tilt_toward]
    wind_ms = along_ms[:, None] * direction(90 - angle_deg, toward_deg)
    up = direction(-angle_deg, toward_deg)
    beams = _beams(audit)
    used: doppler.Equation = audit.equation or "two-way"
    misread_ms = _reread(wind_ms, beams, audit.sound_speed_ms, "two-way", used)
    gains = np.where(beams[:, 2] == 1, vertical_gain, 1)
    misread_ms = misread_ms @ beams.T * gains @ np.linalg.pinv(beams).T
    nudged_ms = wind_ms @ beams.T @ np.linalg.pinv(_beams(audit, 1 + NUDGE)).T
    error_ms, per_factor_ms = np.vecdot(misread_ms, up), np.vecdot(nudged_ms, up) / NUDGE
    # Like the calibration, the fit allows for a slope of the flow and a bias.
    design = np.column_stack([per_factor_ms, along_ms, np.ones_like(along_ms)])
    return -float(np.linalg.lstsq(design, error_ms)[0][0])


def _beams(audit: AuditCertificate, speed_factor: float = 1.0) -> Floats:
    zenith_deg, azimuth_deg = np.array(audit.beams).T
    sine = np.sin(np.radians(zenith_deg)) / speed_factor
    return direction(np.degrees(np.arcsin(sine)), azimuth_deg)


def _reread(
    wind_ms: Floats, beams: Floats, sound_ms: float, was: doppler.Equation, to: doppler.Equation
) -> Floats:
    # A rejected gate can hold any number, but no echo comes from air near the speed of sound.
    radial_ms = np.clip(wind_ms @ beams.T, -sound_ms / 2, sound_ms / 2)
    echo = doppler.received_hz(1.0, radial_ms, sound_ms, was)
    change_ms = doppler.radial_ms(1.0, echo, sound_ms, to) - radial_ms
    return np.asarray(wind_ms + change_ms @ np.linalg.pinv(beams).T)
