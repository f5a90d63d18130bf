"""The commands for a station's services: `run`, its stop hook `motor-off`, and `asyncapi`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sodarcal.contract.topics import SERVICES

ConfigFile = Annotated[
    Path, typer.Option(metavar="FILE", envvar="SODARCAL_CONFIG", help="The station's settings.")
]
ServiceName = StrEnum("ServiceName", SERVICES)  # type: ignore[misc]


def run(
    service: Annotated[ServiceName, typer.Argument(help="The service to run.")],
    config: ConfigFile = Path("station.toml"),
) -> None:
    """Run one service of a station, until SIGINT or SIGTERM.

    Example: sodarcal run tilt --config /etc/sodarcal/station.toml
    """
    from sodarcal_station.launch import launch

    launch(service.value, config)


def motor_off(config: ConfigFile = Path("station.toml")) -> None:
    """Switch the motor's pins off, after the tilt service has died with them on.

    Example: sodarcal motor-off --config /etc/sodarcal/station.toml
    """
    from sodarcal_station.tilt import motor_off

    motor_off.motor_off(config)


def asyncapi() -> None:
    """Print the station's MQTT topics and messages as an AsyncAPI 3 document.

    Example:
      sodarcal asyncapi > asyncapi.json
    """
    from sodarcal.contract.asyncapi import document
    from sodarcal_station.simulator import trailer

    print(json.dumps(document(trailer), indent=2))
