"""The volume of air that a range gate measures, and its share of a rotor's (Piper 2010, §2.3)."""

from dataclasses import dataclass
from math import pi, radians, sqrt, tan

import numpy as np

from sodarcal.errors import InputError
from sodarcal.physics.radiator import Floats, Radiator, X, Y, require_within

WINDOW_SHARE = 0.15 * sqrt(2 * pi)
"""Z: the area under a Gaussian window whose σ is 0.15 of the gate (eq. 2.3.4)."""


@dataclass(frozen=True)
class Cone:
    """A beam modelled as a cone out to its half-pressure points."""

    width_x_deg: float
    width_y_deg: float
    share_x: float
    share_y: float
    cos_zenith: float = 1.0

    @classmethod
    def of(cls, beam: Radiator) -> "Cone":
        shares = _lobe_share(beam, X), _lobe_share(beam, Y)
        return cls(beam.width_deg(X), beam.width_deg(Y), *shares, float(beam.axis[2]))

    def area_m2(self, height_m: float) -> float:
        """The beam's cross section where its axis reaches this height."""
        spread = tan(radians(self.width_x_deg / 2)) * tan(radians(self.width_y_deg / 2))
        return pi * spread * (height_m / self.cos_zenith) ** 2

    def volume_m3(self, height_m: float, gate_m: float) -> float:
        """The volume that a gate centred at this height cuts from the cone (eq. 2.3.2)."""
        require_within("the gate", gate_m, 1, 1000, "m")
        require_within("the gate's height", height_m, gate_m / 2, 5000, "m")
        top, bottom = height_m + gate_m / 2, height_m - gate_m / 2
        return (self.area_m2(top) * top - self.area_m2(bottom) * bottom) / 3 / self.cos_zenith

    def effective_m3(self, height_m: float, gate_m: float) -> float:
        """The effective reflection volume parameter, V X Y Z (eq. 2.3.1)."""
        return self.volume_m3(height_m, gate_m) * self.share_x * self.share_y * WINDOW_SHARE


def _lobe_share(beam: Radiator, toward: Floats) -> float:
    """X or Y: the area under the lobe between its half-pressure points, scaled to a unit square."""
    angles_deg = np.linspace(*beam.half_pressure_deg(toward), 201)
    if np.isnan(angles_deg).any():
        return np.nan
    pressure = beam.pressure(beam.off_axis(toward, angles_deg)) / beam.pressure(beam.axis)
    return float(np.trapezoid(2 * pressure - 1, dx=1 / 200))


@dataclass(frozen=True)
class Rotor:
    """A wind turbine's rotor."""

    diameter_m: float
    hub_height_m: float

    def __post_init__(self) -> None:
        require_within("the rotor's diameter", self.diameter_m, 1, 1000, "m")
        require_within("the hub height", self.hub_height_m, 1, 1000, "m")
        if self.diameter_m / 2 >= self.hub_height_m:
            raise InputError(
                f"a rotor {self.diameter_m:g} m across on a hub at {self.hub_height_m:g} m "
                "would strike the ground"
            )

    def air_m3_per_s(self, speed_ms: float) -> float:
        require_within("the wind speed", speed_ms, 0.1, 100, "m/s")
        return pi * self.diameter_m**2 / 4 * speed_ms

    def share(self, cone: Cone, cycle_s: float, speed_ms: float) -> float:
        """The air that the gates measure in one cycle of beams, as a share of what passes."""
        require_within("the cycle", cycle_s, 0.1, 600, "s")
        # Volumes add, so gates that tile the rotor's height measure as much as one that spans it.
        measured_m3 = cone.effective_m3(self.hub_height_m, self.diameter_m)
        return measured_m3 / (self.air_m3_per_s(speed_ms) * cycle_s)
