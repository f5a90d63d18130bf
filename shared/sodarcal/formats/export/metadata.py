"""What every export says besides the numbers, and the wind that none may pass on as real."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sodarcal.profiles import NOT_WIND, Profiles


@dataclass(frozen=True)
class ExportMetadata:
    site: str = ""
    organisation: str = ""
    position_deg: tuple[float, float] | None = None
    """Latitude and longitude, only ever as the user gave them."""
    period_s: float | None = None
    """The length of the periods, if they have but one."""
    notes: Sequence[str] = ()
    """What was assumed and done, in sentences."""


def without_calibration_wind(profiles: Profiles) -> Profiles:
    """Gates measured in a calibration keep their flags, and lose their values."""
    hidden = profiles.flags & NOT_WIND.value > 0
    by_gate = {
        name: values if name == "coverage_percent" else np.where(hidden, np.nan, values)
        for name, values in profiles.by_gate.items()
    }
    return replace(profiles, by_gate=by_gate)
