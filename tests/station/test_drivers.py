import re

import pytest

from sodarcal.contract import config
from sodarcal.devices import driver_module

KINDS = [
    (config.InclinometerConfig, "driver", "tilt.protocols", "dialect"),
    (config.WeatherConfig, "thermometer", "weather.thermometers", "read"),
    (config.SlmConfig, "driver", "slm", "build"),
]


@pytest.mark.parametrize(("section", "key", "package", "function"), KINDS)
def test_every_driver_that_the_settings_allow_has_its_module(section, key, package, function):
    names = re.findall(r"'(.+?)'", str(section.model_fields[key].annotation))
    assert len(names) >= 3
    for name in names:
        assert callable(getattr(driver_module(f"sodarcal_station.{package}", name), function))
