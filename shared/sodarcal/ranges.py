"""The physical range of each quantity. A value outside it is a missing-value code or a fault."""

import re
from functools import lru_cache

import numpy as np

from sodarcal.profiles import Floats, Mask

RANGES = {
    "sound_speed_ms": (250, 400),
    "(gust_|cluster_|reported_)?speed_ms": (0, 90),
    ".*_ms": (-90, 90),  # METEK and Remtech write negative standard deviations
    "(gust_|cluster_|shear_)?direction_deg": (0, 360),
    ".*zenith(_u|_v)?_deg": (0, 90),
    "(roll|pitch|latitude)_deg": (-90, 90),
    ".*_deg": (-360, 360),
    ".*_c": (-90, 90),
    ".*_percent": (0, 110),  # a hygrometer reads over 100 % in fog
    ".*_hpa": (300, 1100),
    ".*(height|elevation)_m": (-500, 9000),
    "snr(_.*)?|.*_dba?": (-90, 300),
    "battery_v|turbulence_intensity|stability_class|tke_m2s2|dissipation_m2s3": (0, 90),
    "shear_per_s": (-90, 90),
    "samples_.*|.*_(mv|hz)|power_w|echo_strength|(raw_)?backscatter|error_code.*": (0, 1e30),
    ".*": (-9000, 1e30),
}
"""The lowest and highest value, by the first pattern that matches a quantity's name."""


@lru_cache(maxsize=4096)
def _range(name: str) -> tuple[float, float]:
    return next(ends for names, ends in RANGES.items() if re.fullmatch(names, name, re.DOTALL))


def impossible(name: str, values: Floats) -> Mask:
    """The values that lie outside the range of the quantity `name`. NaN does not."""
    low, high = _range(name)
    return (values < low) | (values > high)


def possible(name: str, values: Floats) -> Floats:
    """The values with NaN for the impossible ones, so that nothing is computed from those."""
    return np.where(impossible(name, values), np.nan, values)
