"""How far the platform can tilt before a beam's radial speed reaches the SODAR's limit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from sodarcal.contract.config import Config
from sodarcal.contract.messages import SodarState

MARGIN_SHARE = 2.5 * 0.07
"""The margin as a share of wind speed: 2.5 σ of single pulses, at 7 % turbulence intensity."""
STEP_DEG = 4.0
"""A reduced angle is a multiple of this, so that few distinct angles arise."""
DEFAULT_ZENITH_DEG = 18.0
LEANING_AZIMUTHS_DEG = {"three": (0, 90), "five": (0, 90, 180, 270), "three-leaning": (0, 120, 240)}
TILT_AZIMUTH_DEG = {"v": 0, "u": 90, "-v": 180, "-u": 270}


@dataclass(frozen=True)
class BeamComponents:
    """A beam's direction cosines along the tilt and upward when level, and its Doppler limit."""

    ahead: float
    up: float
    limit_ms: float


@dataclass(frozen=True)
class DopplerWindow:
    """The beams whose Doppler limit is known, for finding the tilts that keep within it."""

    beams: tuple[BeamComponents, ...]

    @classmethod
    def of(cls, config: Config, figures: Mapping[str, Any]) -> Self:
        """From the settings, completed with the figures of the running estimate."""
        sodar, found = config.sodar, figures.get("doppler_limits_ms") or {}
        leaning_ms = sodar.doppler_limit_ms or found.get("leaning")
        vertical_ms = sodar.vertical_doppler_limit_ms or found.get("vertical") or leaning_ms
        zenith_deg = sodar.zenith_deg or figures.get("reported_zenith_deg") or DEFAULT_ZENITH_DEG
        zenith = math.radians(zenith_deg)
        layout, turn_deg = sodar.beams or "three", 0.0
        beams = []
        if layout == "three-leaning":
            turn_deg = sodar.first_beam_azimuth_deg
        elif vertical_ms:
            beams.append(BeamComponents(0, 1, vertical_ms))
        turn_deg -= TILT_AZIMUTH_DEG[config.tilt.toward if config.tilt else "u"]
        if leaning_ms:
            for azimuth_deg in LEANING_AZIMUTHS_DEG[layout]:
                ahead = math.sin(zenith) * math.cos(math.radians(azimuth_deg + turn_deg))
                beams.append(BeamComponents(ahead, math.cos(zenith), leaning_ms))
        return cls(tuple(beams))

    def fitting_deg(self, wanted_deg: float, wind: SodarState) -> float | None:
        """The allowed angle nearest to the wanted one, toward level. None if there is none."""
        steps = range(math.ceil(abs(wanted_deg) / STEP_DEG) - 1, -1, -1)
        smaller_deg = [STEP_DEG * (step if wanted_deg > 0 else -step) for step in steps]
        return next((one for one in (wanted_deg, *smaller_deg) if self._fits(one, wind)), None)

    def _fits(self, angle_deg: float, wind: SodarState) -> bool:
        along_ms, angle = wind.along_tilt_ms or 0.0, math.radians(angle_deg)
        margin_ms = MARGIN_SHARE * max(along_ms, wind.wind_ms or 0.0)
        return all(
            along_ms * abs(beam.ahead * math.cos(angle) + beam.up * math.sin(angle)) + margin_ms
            <= beam.limit_ms
            for beam in self.beams
        )
