"""Simulates GPIO pins in a shared file. Like a Pi's, they keep their level if a process dies."""

import mmap
from pathlib import Path
from typing import Any

from gpiozero.pins.mock import MockFactory, MockPWMPin

PIN_COUNT = 28


def open_levels(path: Path) -> "memoryview[float]":
    """Each pin's level or duty cycle, from 0 to 1, by GPIO number."""
    with path.open("a+b") as file:
        if file.tell() != PIN_COUNT * 8:
            file.truncate(PIN_COUNT * 8)
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("d")


class SharedPin(MockPWMPin):  # type: ignore[misc]
    """A gpiozero pin whose level is kept in the shared file."""

    def __init__(self, factory: "SharedPinFactory", info: Any) -> None:
        super().__init__(factory, info)
        self._levels, self._index = factory.levels, int(info.name.removeprefix("GPIO"))

    def _get_state(self) -> float:
        return self._levels[self._index]

    def _change_state(self, value: float) -> bool:
        if self._function == "output":
            self._levels[self._index] = float(value)
        return False


class SharedPinFactory(MockFactory):  # type: ignore[misc]
    """Chosen in `station.toml` as `gpio.factory`, with the shared file as `gpio.chip`."""

    def __init__(self, chip: str) -> None:
        self.levels = open_levels(Path(chip))
        super().__init__(pin_class=SharedPin)
