"""Bosch's BME280, an IIO device."""

from pathlib import Path

from sodarcal_station.weather.thermometers import AirReading, device_named, number_in


def read(sysfs: Path) -> AirReading:
    device = device_named("bme280", sysfs, "bus/iio/devices/*")
    humidity = number_in(device / "in_humidityrelative_input")
    # Older kernels give percent, and newer ones thousandths. No air is drier than 0.1 %.
    humidity_percent = humidity / 1000 if humidity > 100 else humidity
    return AirReading(number_in(device / "in_temp_input") / 1000, humidity_percent)
