"""Air temperature and humidity from the kernel's drivers, through sysfs.

A thermometer is a module with a function `read(sysfs) -> AirReading`, which raises `ValueError` or
`OSError` if it has none.
"""

from dataclasses import dataclass
from pathlib import Path

from sodarcal.devices import driver_module

PLAUSIBLE_C = (-60.0, 70.0)
"""This also shuts out a DS18B20's 85 °C at power-on, and its 127.9 °C when short of power."""


class SensorError(Exception):
    """There is no reading, for the reason given."""


@dataclass(frozen=True)
class AirReading:
    temperature_c: float
    humidity_percent: float | None = None


def read_air(sensor: str, sysfs: Path) -> AirReading:
    try:
        reading: AirReading = driver_module(__name__, sensor).read(sysfs)
    except (OSError, ValueError) as error:
        raise SensorError(f"the {sensor} cannot be read: {error}") from None
    if not PLAUSIBLE_C[0] <= reading.temperature_c <= PLAUSIBLE_C[1]:
        raise SensorError(f"the {sensor} reads an impossible {reading.temperature_c:g} °C")
    if reading.humidity_percent is not None and not 0 <= reading.humidity_percent <= 100:
        raise SensorError(
            f"the {sensor} reads an impossible {reading.humidity_percent:g} % humidity"
        )
    return reading


def device_named(name: str, sysfs: Path, pattern: str) -> Path:
    """Devices are found by name, since their numbers change from boot to boot."""
    for file in sorted(sysfs.glob(f"{pattern}/name")):
        if file.read_text().strip() == name:
            return file.parent
    raise ValueError(f"the kernel shows none; is dtoverlay=i2c-sensor,{name} set?")


def number_in(file: Path) -> float:
    return float(file.read_text())
