"""Starts a service by its name."""

import logging
from importlib import import_module
from pathlib import Path

from sodarcal.runtime.runner import load_config, run_service


def launch(service: str, config_file: Path | str) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    config = load_config(Path(config_file))
    run_service(service, import_module(f"sodarcal_station.{service}.service").build, config)
