"""Sensirion's SHT3x, a hwmon device."""

from pathlib import Path

from sodarcal_station.weather.thermometers import AirReading, device_named, number_in


def read(sysfs: Path) -> AirReading:
    device = device_named("sht3x", sysfs, "class/hwmon/*")
    if (heater := device / "heater_enable").exists() and number_in(heater):
        raise ValueError("its heater is on")
    return AirReading(
        number_in(device / "temp1_input") / 1000, number_in(device / "humidity1_input") / 1000
    )
