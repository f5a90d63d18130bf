"""The wide CSV's columns, from which its cleaning file and its metadata are made too."""

from dataclasses import dataclass

import numpy as np

from sodarcal.profiles import Floats, Profiles


@dataclass(frozen=True)
class Quantity:
    """A quantity in the terms of the IEA Wind Task 43 data model."""

    sensor: str
    measurement: str
    unit: str
    statistic: str = "avg"
    suffix: str = ""


SPEED, DIRECTION = ("Spd", "wind_speed", "m/s"), ("Dir", "wind_direction", "deg")
VERTICAL = ("W", "vertical_wind_speed", "m/s")
SNR = Quantity("SNR", "signal_to_noise_ratio", "-")
BY_GATE = {
    "speed_ms": Quantity(*SPEED),
    "sigma_speed_ms": Quantity(*SPEED, "sd", "_sd"),
    "gust_speed_ms": Quantity(*SPEED, "gust", "_gust"),
    "turbulence_intensity": Quantity(*SPEED, "ti", "_ti"),
    "coverage_percent": Quantity("Coverage", "availability", "%", "availability"),
    "vector_speed_ms": Quantity("VectorSpd", "wind_speed", "m/s"),
    "direction_deg": Quantity(*DIRECTION),
    "sigma_direction_deg": Quantity(*DIRECTION, "sd", "_sd"),
    "sigma_theta_deg": Quantity(*DIRECTION, "sd", "_sd"),
    "w_ms": Quantity(*VERTICAL),
    "sigma_w_ms": Quantity(*VERTICAL, "sd", "_sd"),
    "snr": SNR,
    "snr_w": SNR,
    "quality_percent": Quantity("Quality", "quality", "%", "quality"),
}
BY_PERIOD = {
    "temperature_c": Quantity("Temperature", "air_temperature", "deg_C"),
    "pressure_hpa": Quantity("Pressure", "air_pressure", "hPa"),
    "humidity_percent": Quantity("Humidity", "relative_humidity", "%"),
    "battery_v": Quantity("Battery", "voltage", "V"),
}
FLAGS = Quantity("Flags", "flag", "-", "quality")
WIND_SENSORS = ("Spd", "VectorSpd", "Dir", "W")
"""What a flag cleans away. The columns that tell why are left."""


@dataclass(frozen=True, eq=False)
class ExportColumn:
    kind: Quantity
    height_m: float | None
    values: Floats

    @property
    def point(self) -> str:
        """brightwind matches by prefix, and the `m` keeps `Spd_10m` from matching `Spd_100m`."""
        height = "" if self.height_m is None else f"_{self.height_m:.15g}m"
        return self.kind.sensor + height

    @property
    def name(self) -> str:
        return self.point + self.kind.suffix


def columns(profiles: Profiles) -> list[ExportColumn]:
    """Each quantity that the SODAR reports, at every height."""
    kinds = {
        kind: profiles.by_gate[name] for name, kind in BY_GATE.items() if name in profiles.by_gate
    }
    kinds[FLAGS] = profiles.flags.astype(np.float64)
    at_heights = [
        ExportColumn(kind, height_m, values[:, gate])
        for kind, values in kinds.items()
        for gate, height_m in enumerate(profiles.height_m.tolist())
    ]
    return at_heights + [
        ExportColumn(kind, None, profiles.by_period[name])
        for name, kind in BY_PERIOD.items()
        if name in profiles.by_period
    ]
