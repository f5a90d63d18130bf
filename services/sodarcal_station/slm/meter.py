"""The sound level meter drivers' interface and readings, and a base class for serial meters.

A driver is a module of this package, named as in the settings, whose `build(settings, machine)`
returns a `Meter`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar, Protocol, TypeVar

from sodarcal.contract import config
from sodarcal.physics.weighting import band_of, power
from sodarcal.runtime.machine import Machine

BAND_SHARE = 0.05
"""The band's half-width as a share of the frequency, for the pulse's width and Doppler shifts."""

T = TypeVar("T")
Exchange = Generator[None, None, T]

REPLY_TIMEOUT_S = 0.5
"""An XL2 takes up to 35 ms for each query."""
READ_INTERVAL_S = 0.01
TIMER_SLACK_S = 0.001
RETRY_AFTER_S = 1.0
MAX_MISSES = 4
"""This many failed replies in a row are reported as a problem. Fewer are taken for line noise."""
MAX_REPLY_BYTES = 4096
PLAUSIBLE_DB = (-40.0, 170.0)


@dataclass(frozen=True, slots=True)
class MeterReading:
    """The sound in one short interval."""

    seconds: float  # by the meter's own clock
    earliest_s: float
    latest_s: float
    """All of the interval lies between these two, on the station's monotonic clock."""
    a_weighted: float  # a power, as are the thirds
    thirds: tuple[float, ...] = ()  # those of `measured_bands`, if the meter has a spectrum
    tones: tuple[float, ...] = ()  # in each tone's own band, if the SODAR sends several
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


def measured_bands(tones_hz: Sequence[float]) -> range:
    """The third octaves that are the SODAR's band, and a neighbour on either side."""
    lowest = band_of(min(tones_hz) * (1 - BAND_SHARE))
    highest = band_of(max(tones_hz) * (1 + BAND_SHARE))
    return range(lowest - 1, highest + 2)


class MeterError(Exception):
    """A problem with the meter. Its text completes the sentence "the meter ..."."""


class SerialMeter(ABC):
    """A `Meter` that sets the instrument up, polls it, and starts again after an error.

    The exchange of requests and replies is a generator. It yields wherever it would have to wait,
    so the service never blocks.
    """

    name: ClassVar[str]
    baud: ClassVar[int]
    terminator: ClassVar[str]  # of a reply

    def __init__(self, settings: config.SlmConfig, machine: Machine) -> None:
        self.problem: str | None = None
        self._settings = settings
        self._port = machine.open_serial(str(settings.port), settings.baud or self.baud)
        self._now_s = self._due_s = 0.0
        self._asked_s = -math.inf
        self._readings: list[MeterReading] = []
        self._exchange = self._run()

    def read(self, now_s: float) -> list[MeterReading]:
        self._now_s, self._readings = now_s, []
        next(self._exchange)
        return self._readings

    def wait_s(self, now_s: float) -> float:
        return max(self._due_s - now_s, min(READ_INTERVAL_S, self._settings.poll_s / 4))

    def close(self) -> None:
        self._port.close()

    @abstractmethod
    def _prepare(self) -> Exchange[None]:
        """Check the meter's settings, and start it measuring."""

    @abstractmethod
    def _measure(self, since_s: float, *, missed: bool) -> Exchange[MeterReading]:
        """Take one reading. The last good one was requested at `since_s`."""

    def _explain(self, error: MeterError) -> Exchange[MeterError]:
        """The cause of an error, from a meter that can be asked for it."""
        yield from ()
        return error

    def _run(self) -> Exchange[None]:
        while True:
            try:
                yield from self._prepare()
                yield from self._poll()
            except MeterError as error:
                cause = yield from self._explain(error)
                self.problem = f"the {self.name} on {self._settings.port} {cause}"
                yield from self._until(self._now_s + RETRY_AFTER_S)

    def _poll(self) -> Exchange[None]:
        since_s, misses, first = self._asked_s, 0, True
        while True:
            yield from self._until(self._asked_s + self._settings.poll_s)
            asked_s = self._now_s
            try:
                reading = yield from self._measure(since_s, missed=first or misses > 0)
            except MeterError:
                if (misses := misses + 1) >= MAX_MISSES:
                    raise
            else:
                self._readings.append(reading)
                self.problem, since_s, misses, first = None, asked_s, 0, False

    def _until(self, due_s: float) -> Exchange[None]:
        self._due_s = due_s
        while self._now_s < due_s - TIMER_SLACK_S:
            yield

    def _ask(self, request: str, count: int = 1) -> Exchange[list[str]]:
        """Send a request. Returns `count` whole replies, without their terminators."""
        self._port.read()  # discard any late reply to the previous request
        self._port.write(request.encode())
        self._asked_s, self._due_s = self._now_s, self._now_s + self._settings.poll_s
        received = ""
        while received.count(self.terminator) < count:
            if self._now_s - self._asked_s > REPLY_TIMEOUT_S or len(received) > MAX_REPLY_BYTES:
                if received:
                    raise unreadable(received)
                cause = self._port.problem or "check its power, its cable and its port's mode"
                raise MeterError(f"is silent: {cause}")
            yield
            received += self._port.read().decode("ascii", "replace")
        return [reply.strip() for reply in received.split(self.terminator)[:count]]


def unreadable(reply: str) -> MeterError:
    """The error for a reply that cannot be parsed."""
    return MeterError(f"gives replies that cannot be read, such as {reply[:40]!a}")


def plausible_power(level_db: float) -> float:
    """The power of a level. Raises `MeterError` if the level is impossible."""
    if not PLAUSIBLE_DB[0] <= level_db <= PLAUSIBLE_DB[1]:
        raise MeterError(f"reports {level_db:g} dB, which is no sound level")
    return power(level_db)
