"""The beam angle from a tilted SODAR. `docs/tilt-method.md` explains the method."""

from sodarcal.analysis.tilt.calibration import calibrate
from sodarcal.analysis.tilt.result import (
    USED,
    Beams,
    Calibration,
    Estimate,
    Fit,
    HeightEstimate,
    Periods,
    Reason,
    TiltToward,
)

__all__ = [
    "USED",
    "Beams",
    "Calibration",
    "Estimate",
    "Fit",
    "HeightEstimate",
    "Periods",
    "Reason",
    "TiltToward",
    "calibrate",
]
