"""Finds a device's driver by its name in the settings, which is also that of its module."""

from importlib import import_module
from typing import Any


def driver_module(package: str, name: str) -> Any:
    """Only the driver in use is imported. The settings' model has the list of names."""
    return import_module(f"{package}.{name.replace('-', '_')}")
