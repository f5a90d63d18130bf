"""Switches the motor's pins off in an emergency, even with a failed disk or faulty settings."""

import json
from pathlib import Path
from typing import Any

from gpiozero import OutputDevice

from sodarcal.contract.config import GpioConfig, StationConfig
from sodarcal.devices.gpio import open_pins
from sodarcal.errors import InputError
from sodarcal.formats.text import read_text
from sodarcal.storage.run_files import lock_service
from sodarcal.toml import toml_to_json

OUTPUTS = ("enable_pin", "raise_pin", "lower_pin", "beacon_pin")


def motor_off(config_file: Path) -> None:
    """Switch off every motor pin, despite errors in other settings or on other pins."""
    try:
        settings = json.loads(toml_to_json(read_text(config_file), config_file))
        actuator = settings["tilt"]["actuator"]
        stated = settings.get("gpio", {})
        gpio = GpioConfig(**{k: v for k, v in stated.items() if k in GpioConfig.model_fields})
    except KeyError:
        raise InputError(f"{config_file} has no [tilt] section, or no [tilt.actuator]") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{config_file}: {error}") from None
    failures = []
    with lock_service("tilt", _data_dir(settings, config_file), create=False):
        pins = open_pins(gpio)
        for name in filter(actuator.__contains__, OUTPUTS):
            try:
                OutputDevice(actuator[name], pin_factory=pins).close()
            except Exception as error:  # each factory's library has exceptions of its own
                failures.append(f"tilt.actuator.{name} cannot be claimed: {error}")
    if failures:
        raise InputError("; ".join(failures))


def _data_dir(settings: dict[str, Any], config_file: Path) -> Path:
    station = settings.get("station")
    stated = station.get("data_dir") if isinstance(station, dict) else None
    default = StationConfig.model_fields["data_dir"].default
    return config_file.absolute().parent / str(stated or default)
