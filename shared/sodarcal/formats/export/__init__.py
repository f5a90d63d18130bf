"""Writes `Profiles` in the formats that other programs read. Here is what all exports share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sodarcal.profiles import NOT_WIND, Profiles


@dataclass(frozen=True)
class ExportMetadata:
    """What an export states besides its numbers."""

    site: str = ""
    organisation: str = ""
    position_deg: tuple[float, float] | None = None
    """Latitude and longitude, taken only from the user."""
    period_s: float | None = None
    """The length of the periods, if all are equal."""
    notes: Sequence[str] = ()
    """What was assumed and done, in sentences."""


def without_calibration_wind(profiles: Profiles) -> Profiles:
    """Blank the values measured during a calibration, which are not real wind. Flags stay."""
    hidden = profiles.flags & NOT_WIND.value > 0
    by_gate = {
        name: values if name == "coverage_percent" else np.where(hidden, np.nan, values)
        for name, values in profiles.by_gate.items()
    }
    return replace(profiles, by_gate=by_gate)
