"""Access to GPIO pins, serial ports and sound cards, for the services' drivers."""

from importlib import import_module
from typing import Any


def driver_module(package: str, name: str) -> Any:
    """Only the driver in use is imported. The settings' model has the list of names."""
    return import_module(f"{package}.{name.replace('-', '_')}")
