"""gpiozero's own lgpio factory, over a stand-in for the library and the board."""

import os
import subprocess
import sys
from contextlib import closing
from unittest.mock import MagicMock

import pytest
from gpiozero.pins.local import LocalPiFactory

from sodarcal.contract import config
from sodarcal.contract.config.tilt import ActuatorConfig
from sodarcal.devices import gpio
from sodarcal.errors import InputError
from sodarcal_station.tilt.actuator import Actuator

PI_5 = 0xD04170
LABELS = {0: "gpio-brcmstb@107d508500", 4: "gpio-brcmstb@107d517c00", 15: "pinctrl-rp1"}


class LgpioError(Exception):
    pass


@pytest.fixture
def lgpio(monkeypatch, tmp_path):
    library = MagicMock(error=LgpioError, gpiochip_open=lambda number: number)
    library.gpio_get_chip_info = lambda handle: [0, 54, f"gpiochip{handle}", LABELS[handle]]
    for number in LABELS:
        (tmp_path / f"gpiochip{number}").touch()
    monkeypatch.setattr(gpio, "DEVICES", tmp_path)
    monkeypatch.setattr(LocalPiFactory, "_get_revision", lambda _: PI_5)
    monkeypatch.setitem(sys.modules, "lgpio", library)
    yield library
    del sys.modules["gpiozero.pins.lgpio"]


@pytest.mark.parametrize(("setting", "chip"), [(None, 15), (0, 0)])
def test_the_headers_chip_is_found_by_its_label_unless_one_is_named(lgpio, setting, chip):
    with closing(gpio.open_pins(config.GpioConfig(chip=setting))) as pins:
        assert pins.chip == chip


def test_a_pin_that_another_program_holds_is_bad_input(lgpio):
    lgpio.gpio_claim_input.side_effect = LgpioError("GPIO busy")
    settings = ActuatorConfig(driver="relays", raise_pin=23, lower_pin=24, speed_deg_s=1.0)
    with (
        closing(gpio.open_pins(config.GpioConfig())) as pins,
        pytest.raises(InputError, match="busy"),
    ):
        Actuator(settings, pins)


def test_without_the_headers_chip_no_other_is_claimed(lgpio, tmp_path):
    (tmp_path / "gpiochip15").unlink()
    with pytest.raises(InputError, match=r"gpiochip0 \(gpio-brcmstb@107d508500\), gpiochip4 "):
        gpio.open_pins(config.GpioConfig())


IMPORT_OF_LGPIO = """
import os
os.chdir(os.environ.get("LG_WD", "."))
os.mkfifo(".lgd-nfy0")
pipe = os.open(".lgd-nfy0", os.O_RDWR)
"""
OPEN_PINS = """
import os
from contextlib import suppress
from sodarcal.contract.config import GpioConfig
from sodarcal.errors import InputError
from sodarcal.devices.gpio import open_pins
with suppress(InputError):  # the stand-in has no chips
    open_pins(GpioConfig())
import sys
assert os.write(sys.modules["lgpio"].pipe, b"edge")
print(os.getcwd(), os.environ.get("LG_WD"))
"""


@pytest.mark.parametrize("given", [None, "/proc"])
def test_lgpio_is_imported_though_its_working_directory_cannot_be_written(tmp_path, given):
    (tmp_path / "lgpio.py").write_text(IMPORT_OF_LGPIO)
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    env |= {"LG_WD": given} if given else {}
    printed = subprocess.check_output([sys.executable, "-c", OPEN_PINS], cwd="/proc", env=env)
    assert printed.decode().split() == ["/proc", str(given)]
