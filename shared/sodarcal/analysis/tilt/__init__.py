"""The beam angle from a tilted SODAR. `docs/tilt-method.md` explains the method."""

from sodarcal.analysis.tilt.calibration import calibrate
from sodarcal.analysis.tilt.result import (
    USED,
    AngleEstimate,
    Beams,
    Calibration,
    ExclusionReason,
    FitPoints,
    HeightEstimate,
    PeriodTable,
    TiltToward,
)

__all__ = [
    "USED",
    "AngleEstimate",
    "Beams",
    "Calibration",
    "ExclusionReason",
    "FitPoints",
    "HeightEstimate",
    "PeriodTable",
    "TiltToward",
    "calibrate",
]
