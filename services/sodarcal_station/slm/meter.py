"""What every driver gives: the sound of one short interval after another.

A driver is a module of this package, named as in the settings, whose `build(settings, machine)`
gives a `Meter`.
"""

from dataclasses import dataclass
from typing import Protocol

from sodarcal.contract import config
from sodarcal.devices import driver_module
from sodarcal.physics.weighting import band_of
from sodarcal.runtime.machine import Machine

BAND_SHARE = 0.05
"""To either side of the SODAR's frequency: its pulse's own width, and its echoes' Doppler shift."""


@dataclass(frozen=True, slots=True)
class MeterReading:
    seconds: float
    """By the meter's own clock."""
    earliest_s: float
    latest_s: float
    """All of the interval lies between these two, on the station's monotonic clock."""
    a_weighted: float
    """A power, as are the thirds."""
    thirds: tuple[float, ...] = ()
    """Those of `watched_bands`, if the meter has a spectrum."""
    overloaded: bool = False
    gap_s: float | None = None
    """If sound has been missed since the last reading: about how much."""

    @property
    def in_band(self) -> float:
        """Where pulses are looked for."""
        return sum(self.thirds[1:-1]) if self.thirds else self.a_weighted


class Meter(Protocol):
    problem: str | None

    def read(self, now_s: float) -> list[MeterReading]:
        """Whatever is new. It never waits."""

    def wait_s(self, now_s: float) -> float:
        """Until `read` is worth calling again."""

    def close(self) -> None: ...


def open_meter(settings: config.SlmConfig, machine: Machine) -> Meter:
    meter: Meter = driver_module(__package__, settings.driver).build(settings, machine)
    return meter


def watched_bands(frequency_hz: float) -> range:
    """The one or two third octaves that are the SODAR's band, and a neighbour on either side."""
    lowest, highest = (band_of(frequency_hz * (1 + side * BAND_SHARE)) for side in (-1, 1))
    return range(lowest - 1, highest + 2)
