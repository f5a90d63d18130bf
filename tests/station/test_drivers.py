from importlib import import_module
from typing import get_args

from sodarcal.contract import config
from sodarcal.contract.config.tilt import InclinometerConfig
from sodarcal_station.tilt.inclinometer import PROTOCOLS
from sodarcal_station.weather.thermometers import THERMOMETERS


def test_every_inclinometer_that_the_settings_allow_has_a_protocol():
    names = get_args(InclinometerConfig.model_fields["driver"].annotation)
    assert set(names) == set(PROTOCOLS)


def test_every_thermometer_that_the_settings_allow_has_a_reader():
    names, _ = get_args(config.WeatherConfig.model_fields["thermometer"].annotation)
    assert set(get_args(names)) == set(THERMOMETERS)


def test_every_meter_that_the_settings_allow_has_its_module():
    names = get_args(config.SlmConfig.model_fields["driver"].annotation)
    assert len(names) >= 3
    for name in names:
        assert callable(import_module(f"sodarcal_station.slm.{name}").build)
