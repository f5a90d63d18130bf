"""`sodarcal motor-off`: the tilt service's stop hook."""

from pathlib import Path

from sodarcal.errors import InputError
from sodarcal_station.cli.run import ConfigFile


def motor_off(config: ConfigFile = Path("station.toml")) -> None:
    """Switch the motor's pins off, after the tilt service has died with them on.

    Example: sodarcal motor-off --config /etc/sodarcal/station.toml
    """
    from sodarcal.runtime.gpio import open_pins
    from sodarcal.runtime.runner import load_config, sole_service
    from sodarcal_station.tilt.actuator import Actuator

    settings = load_config(config)
    if settings.tilt is None:
        raise InputError(f"{config} has no [tilt] section")
    with sole_service("tilt", settings):
        Actuator(settings.tilt.actuator, open_pins(settings.gpio)).close()
