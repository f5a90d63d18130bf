"""Opens the GPIO pins with the gpiozero factory that the configuration names."""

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
"""Folders for lgpio's pipe, tried after $LG_WD. The first is in RAM, so it works without a disk."""


def open_pins(settings: GpioConfig) -> Any:
    """The configured pin factory. By default gpiozero would try others, with only a warning."""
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
        reason = f"the GPIO pins cannot be opened with {settings.factory}: {error}"
        raise InputError(reason) from None


@contextmanager
def claiming_pins(section: str) -> Iterator[None]:
    """Turns a failure to claim a pin into an `InputError` that names the settings' section."""
    try:
        yield
    except Exception as error:  # for a busy pin, gpiozero passes lgpio's own exception on
        raise InputError(f"{section}: a pin cannot be claimed: {error}") from None


def _import_lgpio() -> None:
    """On import, lgpio changes to $LG_WD, makes a pipe there and opens both ends of it.

    The folder is not needed after that. A private one also keeps two processes off the same pipe.
    """
    with _pipe_folder() as folder:
        previous, working_dir = os.environ.get("LG_WD"), "/"
        with suppress(OSError):
            working_dir = str(Path.cwd())
        os.environ["LG_WD"] = str(Path(folder).absolute())
        try:
            import_module("lgpio")
        finally:
            del os.environ["LG_WD"]
            os.environ.update({} if previous is None else {"LG_WD": previous})
            with suppress(OSError):
                os.chdir(working_dir)


def _pipe_folder() -> TemporaryDirectory[str]:
    folders = list(filter(None, (os.environ.get("LG_WD"), *PIPE_FOLDERS)))
    for folder in folders:
        with suppress(OSError):
            return TemporaryDirectory(prefix="sodarcal-lgpio-", dir=folder)
    raise InputError(f"it needs a writable folder, and none of {', '.join(folders)} is: set LG_WD")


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
