"""Opens the pin factory that the configuration names, and no other."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from sodarcal.contract.config import Gpio
from sodarcal.errors import InputError

DEVICES = Path("/dev")
HEADER_LABEL = "pinctrl-"
"""The header's chip is pinctrl-bcm2835, -bcm2711 or -rp1. Its number changes with the kernel."""


def open_pins(settings: Gpio) -> Any:
    """Left to itself, gpiozero falls back from one factory to the next with only a warning."""
    factories = entry_points(group="gpiozero_pin_factories")
    if settings.factory not in factories.names:
        names = ", ".join(sorted(factories.names))
        raise InputError(f"gpio.factory should be one of {names}, not {settings.factory!r}")
    try:
        factory = factories[settings.factory].load()
        chip = settings.chip
        if chip is None and settings.factory == "lgpio":
            chip = _header_chip()
        return factory() if chip is None else factory(chip=chip)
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
    except Exception as error:  # for a busy pin, gpiozero passes lgpio's own exception on
        raise InputError(f"{section}: a pin cannot be claimed: {error}") from None


def _header_chip() -> int | None:
    import lgpio

    for device in sorted(DEVICES.glob("gpiochip*")):
        with suppress(lgpio.error, ValueError):
            handle = lgpio.gpiochip_open(number := int(device.name.removeprefix("gpiochip")))
            *_, label = lgpio.gpio_get_chip_info(handle)
            lgpio.gpiochip_close(handle)
            if label.startswith(HEADER_LABEL):
                return number
    return None
