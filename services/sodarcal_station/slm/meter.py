"""The interface of the sound level meter drivers, and the readings that they return.

A driver is a module of this package, named as in the settings, whose `build(settings, machine)`
returns a `Meter`.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Protocol

from sodarcal.contract import config
from sodarcal.physics.weighting import band_of
from sodarcal.runtime.machine import Machine

BAND_SHARE = 0.05
"""The band's half-width as a share of the frequency, for the pulse's width and Doppler shifts."""


@dataclass(frozen=True, slots=True)
class MeterReading:
    """The sound in one short interval."""

    seconds: float  # by the meter's own clock
    earliest_s: float
    latest_s: float
    """All of the interval lies between these two, on the station's monotonic clock."""
    a_weighted: float  # a power, as are the thirds
    thirds: tuple[float, ...] = ()  # those of `measured_bands`, if the meter has a spectrum
    overloaded: bool = False
    gap_s: float | None = None  # the approximate time missed since the last reading, if any

    @property
    def in_band(self) -> float:
        """The power in which pulses are detected: the SODAR's band, or else A-weighted."""
        return sum(self.thirds[1:-1]) if self.thirds else self.a_weighted


class Meter(Protocol):
    """A sound level meter's driver."""

    problem: str | None

    def read(self, now_s: float) -> list[MeterReading]:
        """The new readings, without blocking."""

    def wait_s(self, now_s: float) -> float:
        """The seconds until `read` should be called again."""

    def close(self) -> None: ...


def open_meter(settings: config.SlmConfig, machine: Machine) -> Meter:
    """Open the configured meter. Only its driver is imported, since one of them loads numpy."""
    meter: Meter = import_module(f"{__package__}.{settings.driver}").build(settings, machine)
    return meter


def measured_bands(frequency_hz: float) -> range:
    """The one or two third octaves that are the SODAR's band, and a neighbour on either side."""
    lowest, highest = (band_of(frequency_hz * (1 + side * BAND_SHARE)) for side in (-1, 1))
    return range(lowest - 1, highest + 2)
