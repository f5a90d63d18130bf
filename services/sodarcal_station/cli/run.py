"""`sodarcal run`: one service, on the devices that the configuration names."""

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
    import logging
    from importlib import import_module

    from sodarcal.runtime.runner import load_config, run_service

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    settings = load_config(config)
    run_service(service.value, import_module(f"sodarcal_station.{service}.service").build, settings)
