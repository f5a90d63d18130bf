"""Opens the pin factory that the configuration names, and no other."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from typing import Any

from gpiozero import GPIOZeroError

from sodarcal.contract.config import Gpio
from sodarcal.errors import InputError


def open_pins(settings: Gpio) -> Any:
    """Left to itself, gpiozero falls back from one factory to the next with only a warning."""
    factories = entry_points(group="gpiozero_pin_factories")
    if settings.factory not in factories.names:
        names = ", ".join(sorted(factories.names))
        raise InputError(f"gpio.factory should be one of {names}, not {settings.factory!r}")
    try:
        factory = factories[settings.factory].load()
        return factory() if settings.chip is None else factory(chip=settings.chip)
    except ImportError as error:
        raise InputError(f"gpio.factory: {error}; on a Pi, install with the extra [pi]") from None
    except Exception as error:  # each factory's library has exceptions of its own
        raise InputError(
            f"the GPIO pins cannot be opened with {settings.factory}: {error}"
        ) from None


@contextmanager
def claiming_pins(section: str) -> Iterator[None]:
    try:
        yield
    except GPIOZeroError as error:
        raise InputError(f"{section}: {error}") from None
