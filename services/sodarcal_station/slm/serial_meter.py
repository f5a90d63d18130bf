"""A dialogue with a meter on a serial line, written straight down as a generator.

It yields wherever it would have to wait, so the service never does.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar, Self, TypeVar

from sodarcal.contract import config
from sodarcal.devices.serial_port import SerialPort
from sodarcal.physics.weighting import power
from sodarcal.runtime.machine import Machine
from sodarcal_station.slm.meter import MeterReading

T = TypeVar("T")
Dialogue = Generator[None, None, T]

REPLY_TIMEOUT_S = 0.5
"""An XL2 takes up to 35 ms for each query."""
LOOK_AGAIN_S = 0.01
TIMER_SLACK_S = 0.001
RETRY_AFTER_S = 1.0
MISSES = 4
"""Replies that fail in a row before it is the meter's fault, and not a crackle on the line."""
LONGEST_REPLY = 4096
PLAUSIBLE_DB = (-40.0, 170.0)


class MeterError(Exception):
    """Completes the sentence "the meter ..."."""


class SerialMeter(ABC):
    name: ClassVar[str]
    baud: ClassVar[int]
    terminator: ClassVar[str]
    """Of a reply."""

    def __init__(self, settings: config.SlmConfig, line: SerialPort) -> None:
        self.problem: str | None = None
        self._settings, self._line = settings, line
        self._now_s = self._due_s = 0.0
        self._asked_s = -math.inf
        self._readings: list[MeterReading] = []
        self._dialogue = self._run()

    @classmethod
    def open(cls, settings: config.SlmConfig, machine: Machine) -> Self:
        return cls(settings, machine.open_serial(str(settings.port), settings.baud or cls.baud))

    def read(self, now_s: float) -> list[MeterReading]:
        self._now_s, self._readings = now_s, []
        next(self._dialogue)
        return self._readings

    def wait_s(self, now_s: float) -> float:
        poll_s = self._settings.poll_s
        return max(self._due_s - now_s, min(LOOK_AGAIN_S, poll_s / 4))

    def close(self) -> None:
        self._line.close()

    @abstractmethod
    def _prepare(self) -> Dialogue[None]:
        """Check the meter and set it going."""

    @abstractmethod
    def _measure(self, since_s: float, *, missed: bool) -> Dialogue[MeterReading]:
        """One reading. The last good one was asked for at `since_s`, and maybe others in vain."""

    def _explain(self, error: MeterError) -> Dialogue[MeterError]:
        """The cause behind a symptom, from a meter that can be asked for it."""
        yield from ()
        return error

    def _run(self) -> Dialogue[None]:
        while True:
            try:
                yield from self._prepare()
                yield from self._poll()
            except MeterError as error:
                cause = yield from self._explain(error)
                self.problem = f"the {self.name} on {self._settings.port} {cause}"
                yield from self._until(self._now_s + RETRY_AFTER_S)

    def _poll(self) -> Dialogue[None]:
        since_s, misses, first = self._asked_s, 0, True
        while True:
            yield from self._until(self._asked_s + self._settings.poll_s)
            asked_s = self._now_s
            try:
                reading = yield from self._measure(since_s, missed=first or misses > 0)
            except MeterError:
                if (misses := misses + 1) >= MISSES:
                    raise
            else:
                self._readings.append(reading)
                self.problem, since_s, misses, first = None, asked_s, 0, False

    def _until(self, due_s: float) -> Dialogue[None]:
        self._due_s = due_s
        while self._now_s < due_s - TIMER_SLACK_S:
            yield

    def _ask(self, request: str, count: int = 1) -> Dialogue[list[str]]:
        """That many whole replies, without their terminators."""
        self._line.read()  # what came too late for the last question does not answer this one
        self._line.write(request.encode())
        self._asked_s, self._due_s = self._now_s, self._now_s + self._settings.poll_s
        heard = ""
        while heard.count(self.terminator) < count:
            if self._now_s - self._asked_s > REPLY_TIMEOUT_S or len(heard) > LONGEST_REPLY:
                if heard:
                    raise unreadable(heard)
                cause = self._line.problem or "check its power, its cable and its port's mode"
                raise MeterError(f"is silent: {cause}")
            yield
            heard += self._line.read().decode("ascii", "replace")
        return [reply.strip() for reply in heard.split(self.terminator)[:count]]


def unreadable(reply: str) -> MeterError:
    return MeterError(f"gives replies that cannot be read, such as {reply[:40]!a}")


def plausible_power(level_db: float) -> float:
    if not PLAUSIBLE_DB[0] <= level_db <= PLAUSIBLE_DB[1]:
        raise MeterError(f"reports {level_db:g} dB, which is no sound level")
    return power(level_db)
