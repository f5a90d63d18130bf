"""Opens the pin factory that the configuration names, and no other."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sodarcal.contract.config import GpioConfig
from sodarcal.errors import InputError

DEVICES = Path("/dev")
HEADER_LABEL = "pinctrl-"
"""The header's chip is pinctrl-bcm2835, -bcm2711 or -rp1. Its number changes with the kernel."""
PIPE_FOLDERS = ("/dev/shm", "/tmp", ".")
"""For lgpio's pipe, after $LG_WD. The first is in memory, so it works when the disk does not."""


def open_pins(settings: GpioConfig) -> Any:
    """Left to itself, gpiozero falls back from one factory to the next with only a warning."""
    factories = entry_points(group="gpiozero_pin_factories")
    if settings.factory not in factories.names:
        names = ", ".join(sorted(factories.names))
        raise InputError(f"gpio.factory should be one of {names}, not {settings.factory!r}")
    try:
        if settings.factory == "lgpio" and "lgpio" not in sys.modules:
            _import_lgpio()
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


def _import_lgpio() -> None:
    """On import, lgpio changes to $LG_WD, makes a pipe there and opens both ends of it.

    The folder is not needed after that. A private one also keeps two processes off the same pipe.
    """
    with _pipe_folder() as folder:
        given, working_dir = os.environ.get("LG_WD"), "/"
        with suppress(OSError):
            working_dir = str(Path.cwd())
        os.environ["LG_WD"] = str(Path(folder).absolute())
        try:
            import_module("lgpio")
        finally:
            del os.environ["LG_WD"]
            os.environ.update({} if given is None else {"LG_WD": given})
            with suppress(OSError):
                os.chdir(working_dir)


def _pipe_folder() -> TemporaryDirectory[str]:
    places = list(filter(None, (os.environ.get("LG_WD"), *PIPE_FOLDERS)))
    for place in places:
        with suppress(OSError):
            return TemporaryDirectory(prefix="sodarcal-lgpio-", dir=place)
    raise InputError(f"it needs a writable folder, and none of {', '.join(places)} is: set LG_WD")


def _header_chip() -> int:
    import lgpio

    found = []
    for device in sorted(DEVICES.glob("gpiochip*")):
        try:
            handle = lgpio.gpiochip_open(number := int(device.name.removeprefix("gpiochip")))
            *_, label = lgpio.gpio_get_chip_info(handle)
            lgpio.gpiochip_close(handle)
        except (lgpio.error, ValueError) as error:
            label = f"cannot be opened: {error}"
        if label.startswith(HEADER_LABEL):
            return number
        found.append(f"{device.name} ({label})")
    raise InputError(
        f"no chip has the header's label, {HEADER_LABEL}*. Found: {', '.join(found) or 'none'}. "
        "Give this user access to the header's chip, or name it in gpio.chip"
    )
