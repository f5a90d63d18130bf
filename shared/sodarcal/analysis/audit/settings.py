"""The settings of an audit: the transponder's set-up and the pass marks."""

import math
from dataclasses import asdict, dataclass

from sodarcal.errors import InputError
from sodarcal.physics.doppler import Equation


@dataclass(frozen=True)
class AuditSetup:
    """The beams, frequency, speed of sound and Doppler equation that the transponder assumed."""

    beams: tuple[tuple[float, float], ...]  # zenith, and azimuth clockwise from +V, in degrees
    frequency_hz: float
    sound_speed_ms: float
    equation: Equation
    max_height_m: float


@dataclass(frozen=True)
class AuditPassMarks:
    """The largest errors that pass, or the minima for `least_…`. Speeds are along the beam."""

    slope_percent: float = 1.0  # of each leaning beam, and so of m/s per Hz
    vertical_slope_percent: float = 5.0
    bias_ms: float = 0.05
    height_slope_percent: float = 5.0  # of a leaning beam at one height, against the whole beam
    height_bias_ms: float = 0.2
    equation_error_ms: float = 0.3
    """In a horizontal wind of 30 m/s, against the two-way equation. At 1.5 either one passes."""
    range_error_m: float = 3.0
    range_stretch_percent: float = 5.0
    vertical_leak_percent: float = 10.0  # of the vertical wind, left in U and V
    scatter_ms: float = 0.25
    least_accepted_percent: float = 80.0
    least_noise_db: float = -10.0
    """The SODAR must keep half of its gates right up to this `AuditStep.noise_db`."""
    real_echo_pull_percent: float = 1.0

    def __post_init__(self) -> None:
        for name, mark in asdict(self).items():
            if not math.isfinite(mark) or (mark <= 0 and not name.endswith("_db")):
                raise InputError(f"{mark} is not a valid pass mark for {name}")
