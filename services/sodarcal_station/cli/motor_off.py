"""`sodarcal motor-off`: the tilt service's stop hook."""

from pathlib import Path

from sodarcal_station.cli.run import ConfigFile


def motor_off(config: ConfigFile = Path("station.toml")) -> None:
    """Switch the motor's pins off, after the tilt service has died with them on.

    Example: sodarcal motor-off --config /etc/sodarcal/station.toml
    """
    from sodarcal_station.tilt import motor_off

    motor_off.motor_off(config)
