"""Tilt calibration: the beam angle of a tilted SODAR. See `docs/tilt-method.md`."""

from sodarcal.analysis.tilt.calibration import calibrate
from sodarcal.analysis.tilt.result import USED, Calibration, ExclusionReason, PeriodTable

__all__ = ["USED", "Calibration", "ExclusionReason", "PeriodTable", "calibrate"]
