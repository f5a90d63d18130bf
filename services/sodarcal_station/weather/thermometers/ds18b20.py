"""The DS18B20, on the 1-Wire bus. A reading takes about 0.75 s."""

import re
from pathlib import Path

from sodarcal_station.weather.thermometers import AirReading


def read(sysfs: Path) -> AirReading:
    files = sorted(sysfs.glob("bus/w1/devices/28-*/w1_slave"))
    if not files:
        raise ValueError("there is none on the 1-Wire bus; is dtoverlay=w1-gpio set?")
    text = files[0].read_text()
    # After a bad checksum the driver shows the previous value. Nine zero bytes pass the checksum.
    found = re.search(r"YES\n.*t=(-?\d+)\n", text)
    if not found or text.startswith("00 " * 9):
        raise ValueError("its reply is empty or fails the checksum")
    return AirReading(int(found[1]) / 1000)
