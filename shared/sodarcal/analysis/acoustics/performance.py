"""The predicted performance of an array: its beam, measured volume and signal-to-noise ratio."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np

from sodarcal.physics.arrays import MAX_SPAN_WAVELENGTHS, Array
from sodarcal.physics.radar import RadarConditions, signal_over_noise_db
from sodarcal.physics.radiator import Floats, Radiator, X, Y
from sodarcal.physics.volume import WINDOW_SHARE, Cone, Rotor

FREQUENCIES_HZ = np.arange(1000.0, 8001.0, 250.0)  # past both ends of SODARs' range
HEIGHT_SHARES = np.arange(2, 31) / 10  # of the gate's height
COMPETING_LOBE_DB = -10.0
"""Evenly driven rows have side lobes near -13 dB. A stronger one competes with the beam."""


def beam_summary(beam: Radiator) -> dict[str, Any]:
    """The direction, widths and side lobes of a far field, modelled or measured."""
    peak, lobes = beam.lobe(beam.axis), beam.side_lobes()
    widths = {"fwhm_x_deg": beam.width_deg(X), "fwhm_y_deg": beam.width_deg(Y)}
    warnings = []
    if any(map(isnan, widths.values())):
        warnings.append("The beam does not fall to half its pressure above the horizon.")
    if lobes and lobes[0].level_db > COMPETING_LOBE_DB:
        warnings.append(
            f"A lobe {lobes[0].zenith_deg:.0f}° from the vertical reaches "
            f"{lobes[0].level_db:+.1f} dB, and competes with the beam."
        )
    return widths | {
        "peak_zenith_deg": peak.zenith_deg,
        "peak_azimuth_deg": peak.azimuth_deg,
        "highest_side_lobe_db": lobes[0].level_db if lobes else None,
        "side_lobes": [asdict(lobe) for lobe in lobes],
        "frequency_hz": beam.frequency_hz,
        "sound_speed_ms": beam.sound_speed_ms,
        "warnings": warnings,
    }


@dataclass(frozen=True)
class Performance:
    """An array's predicted figures. The defaults are those of Piper's example (2010, §2.3)."""

    array: Array
    height_m: float = 100.0
    gate_m: float = 10.0
    rotor: Rotor = field(default_factory=lambda: Rotor(80.0, 90.0))
    speed_ms: float = 10.0
    cycle_s: float = 6.0
    conditions: RadarConditions = field(default_factory=RadarConditions)

    @cached_property
    def cone(self) -> Cone:
        return Cone.of(self.array)

    def rotor_share(self, speed_ms: float) -> float:
        return self.rotor.share(self.cone, self.cycle_s, speed_ms)

    @cached_property
    def reach(self) -> tuple[Floats, Floats, Floats]:
        """Frequencies, heights, and the signal over noise in dB at each [frequency, height].

        A measured element pattern holds at its own frequency only, so pistons stand in for it.
        """
        array, heights_m = self.array, HEIGHT_SHARES * self.height_m
        fits = array.span_m * FREQUENCIES_HZ / array.sound_speed_ms < MAX_SPAN_WAVELENGTHS
        frequencies_hz = np.union1d(FREQUENCIES_HZ[fits], array.frequency_hz)
        beams = (replace(array, frequency_hz=hz, element=None) for hz in frequencies_hz)
        ratios_db = [self._ratio_db(beam, heights_m) for beam in beams]
        return frequencies_hz, heights_m, np.array(ratios_db)

    def _ratio_db(self, beam: Array, heights_m: Floats) -> Floats:
        return signal_over_noise_db(beam, heights_m, self.gate_m, self.conditions)

    def summary(self) -> dict[str, Any]:
        array, cone = self.array, self.cone
        volume = {
            "height_m": self.height_m,
            "gate_m": self.gate_m,
            "cone_m3": cone.volume_m3(self.height_m, self.gate_m),
            "area_m2": cone.area_m2(self.height_m),
            "x_coefficient": cone.share_x,
            "y_coefficient": cone.share_y,
            "z_coefficient": WINDOW_SHARE,
            "effective_m3": cone.effective_m3(self.height_m, self.gate_m),
        }
        rotor = asdict(self.rotor) | {
            "speed_ms": self.speed_ms,
            "cycle_s": self.cycle_s,
            "air_m3_per_s": self.rotor.air_m3_per_s(self.speed_ms),
            "share": self.rotor_share(self.speed_ms),
        }
        frequencies_hz, heights_m, ratios_db = self.reach
        at_gate = ratios_db[:, HEIGHT_SHARES.searchsorted(1)]
        return beam_summary(array) | {
            "elements": len(array.positions_m),
            "steer_deg": array.steer_deg,
            "aperture_m2": array.aperture_m2,
            "near_field_limit_m": array.near_field_limit_m,
            "volume": volume,
            "rotor": rotor,
            "signal_over_noise": {
                "at_gate_db": self._ratio_db(array, np.array([self.height_m]))[0],
                "best_frequency_hz": frequencies_hz[at_gate.argmax()],
                "at_best_frequency_db": at_gate.max(),
                "conditions": asdict(self.conditions),
                "frequencies_hz": frequencies_hz,
                "heights_m": heights_m.round(3),
                "db": ratios_db.round(1),
            },
        }
