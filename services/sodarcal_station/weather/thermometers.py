"""Reads air temperature and humidity from the kernel's sensor drivers, through sysfs."""

import re
from dataclasses import dataclass
from pathlib import Path

PLAUSIBLE_C = (-60.0, 70.0)
"""This also excludes a DS18B20's 85 °C at power-on, and its 127.9 °C when short of power."""


class SensorError(Exception):
    """There is no reading, for the reason given."""


@dataclass(frozen=True)
class AirReading:
    """One reading of a thermometer, with the humidity if it measures that."""

    temperature_c: float
    humidity_percent: float | None = None


def read_air(sensor: str, sysfs: Path) -> AirReading:
    """Read one of `THERMOMETERS`. Raises `SensorError` if there is no plausible reading."""
    try:
        reading = THERMOMETERS[sensor](sysfs)
    except (OSError, ValueError) as error:
        raise SensorError(f"the {sensor} cannot be read: {error}") from None
    if not PLAUSIBLE_C[0] <= reading.temperature_c <= PLAUSIBLE_C[1]:
        raise SensorError(f"the {sensor} reads an impossible {reading.temperature_c:g} °C")
    if (humidity := reading.humidity_percent) is not None and not 0 <= humidity <= 100:
        raise SensorError(f"the {sensor} reads an impossible {humidity:g} % humidity")
    return reading


def _read_ds18b20(sysfs: Path) -> AirReading:
    """The DS18B20, on the 1-Wire bus. A reading takes about 0.75 s."""
    files = sorted(sysfs.glob("bus/w1/devices/28-*/w1_slave"))
    if not files:
        raise ValueError("there is none on the 1-Wire bus; is dtoverlay=w1-gpio set?")
    text = files[0].read_text()
    # After a bad checksum the driver shows the previous value. Nine zero bytes pass the checksum.
    found = re.search(r"YES\n.*t=(-?\d+)\n", text)
    if not found or text.startswith("00 " * 9):
        raise ValueError("its reply is empty or fails the checksum")
    return AirReading(int(found[1]) / 1000)


def _read_sht3x(sysfs: Path) -> AirReading:
    """Sensirion's SHT3x, a hwmon device."""
    device = _find_device("sht3x", sysfs, "class/hwmon/*")
    if (heater := device / "heater_enable").exists() and _number(heater):
        raise ValueError("its heater is on")
    temperature_c = _number(device / "temp1_input") / 1000
    return AirReading(temperature_c, _number(device / "humidity1_input") / 1000)


def _read_bme280(sysfs: Path) -> AirReading:
    """Bosch's BME280, an IIO device."""
    device = _find_device("bme280", sysfs, "bus/iio/devices/*")
    humidity = _number(device / "in_humidityrelative_input")
    # Older kernels give percent, and newer ones thousandths. No air is drier than 0.1 %.
    humidity_percent = humidity / 1000 if humidity > 100 else humidity
    return AirReading(_number(device / "in_temp_input") / 1000, humidity_percent)


def _find_device(name: str, sysfs: Path, pattern: str) -> Path:
    """Devices are found by name, since their numbers change from boot to boot."""
    for file in sorted(sysfs.glob(f"{pattern}/name")):
        if file.read_text().strip() == name:
            return file.parent
    raise ValueError(f"the kernel shows none; is dtoverlay=i2c-sensor,{name} set?")


def _number(file: Path) -> float:
    return float(file.read_text())


THERMOMETERS = {"ds18b20": _read_ds18b20, "sht3x": _read_sht3x, "bme280": _read_bme280}
