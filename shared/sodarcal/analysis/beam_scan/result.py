"""What a beam scan found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sodarcal.analysis.beam_scan.fit import LobeFit
from sodarcal.analysis.beam_scan.geometry import ScanGeometry
from sodarcal.analysis.beam_scan.lobe import HALF_PRESSURE_DB
from sodarcal.analysis.beam_scan.pattern import MeasuredPattern
from sodarcal.estimate import Estimate

if TYPE_CHECKING:
    from sodarcal.physics.arrays import Array

MODEL_OFFSETS_DEG = np.arange(-45, 45, 0.005)
"""Around the steering angle, where the model's main lobe is looked for."""


@dataclass(frozen=True, eq=False)
class MeasuredBeam:
    """`fit`, `zenith_deg` and `peak_db` are None together, if the scan missed the peak."""

    pattern: MeasuredPattern
    fit: LobeFit | None = None
    zenith_deg: Estimate | None = None
    peak_db: float | None = None
    fwhm_deg: Estimate | None = None
    fwhm_extrapolated: bool = False
    warnings: Sequence[str] = ()
    model: Array | None = None

    def summary(self) -> dict[str, Any]:
        zenith, width, direction_deg = self.zenith_deg, self.fwhm_deg, self.pattern.direction_deg
        inside, used = (
            (int(self.fit.inside.sum()), int(self.fit.used.sum())) if self.fit else (0, 0)
        )
        return {
            "zenith_deg": zenith.value if zenith else None,
            "sigma_deg": zenith.sigma if zenith else None,
            "fwhm_deg": width.value if width else None,
            "fwhm_sigma_deg": width.sigma if width else None,
            "fwhm_extrapolated": self.fwhm_extrapolated,
            "peak_db": self.peak_db,
            "background_db": self.pattern.background_db,
            "scanned_deg": [float(direction_deg[0]), float(direction_deg[-1])],
            "pulses": len(direction_deg),
            "pulses_used": used,
            "pulses_left_out": {"spoilt": inside - used, "off_lobe": len(direction_deg) - inside},
            "model": self.model and {"steer_deg": self.model.steer_deg, **_model_lobe(self.model)},
        }


@dataclass(frozen=True, eq=False)
class BeamScan:
    geometry: ScanGeometry
    beams: Mapping[str, MeasuredBeam]
    """Those that have pulses, by name."""
    warnings: Sequence[str]

    def summary(self) -> dict[str, Any]:
        """The result in JSON's types."""
        return {
            "beams": {name: beam.summary() for name, beam in self.beams.items()},
            "geometry": asdict(self.geometry),
            "warnings": list(self.warnings),
        }


def _model_lobe(model: Array) -> dict[str, float | None]:
    """The peak that is uphill from the steering angle, and the width around it."""
    direction_deg = np.clip(model.steer_deg + MODEL_OFFSETS_DEG, -90, 90)
    level_db = model.cut_db(direction_deg)
    tops = np.flatnonzero(np.diff(np.sign(np.diff(level_db))) < 0) + 1
    if not len(tops):
        return {"zenith_deg": None, "fwhm_deg": None}
    top = tops[np.abs(MODEL_OFFSETS_DEG[tops]).argmin()]
    low = np.flatnonzero(level_db < level_db[top] - HALF_PRESSURE_DB)
    below, above = direction_deg[low[low < top]], direction_deg[low[low > top]]
    return {
        "zenith_deg": round(float(direction_deg[top]), 3),
        "fwhm_deg": round(float(above[0] - below[-1]), 2) if len(below) and len(above) else None,
    }
