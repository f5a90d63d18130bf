"""A service is a plain object: messages, device readings and time go in, and messages come out."""

import logging
import math
from typing import ClassVar

from sodarcal.contract.config import Config
from sodarcal.contract.messages import CommandId, Message
from sodarcal.contract.records import EventRecord, Level, Record
from sodarcal.contract.topics import Packet
from sodarcal.runtime.clock import StationClock
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.store import Store

DISK_CHECK_S = 5.0
DISTRUST_S = 900.0
"""On a full disk a small write succeeds now and then, which proves nothing."""


class Context:
    """What a service is given. All that it publishes leaves after its store has been committed."""

    def __init__(self, name: str, config: Config, machine: Machine) -> None:
        self.name, self.config = name, config
        self._disk_failure = ("", -math.inf)
        self.open_line, self.open_card = machine.open_line, machine.open_card
        self.store = Store(
            config.station.data_dir / "services" / f"{name}.sqlite", self.disk_failed
        )
        self.clock = StationClock(machine, config.station.data_dir / "services" / "clock.json")
        self.now, self.monotonic = self.clock.now, machine.monotonic
        self.wall_time = machine.now
        """The computer's own time, for an operator's deadline."""
        self.machine, self._free_bytes, self._disk_check_s = machine, 0, -math.inf
        self.unsent: list[Packet] = []
        self.log = logging.getLogger(name)
        if self.store.set_aside:
            self.event("error", "damaged-database", self.store.set_aside)

    @property
    def free_bytes(self) -> int:
        if self.monotonic() >= self._disk_check_s:
            self._disk_check_s = self.monotonic() + DISK_CHECK_S
            self._free_bytes = self.machine.free_bytes(self.config.station.data_dir)
        return self._free_bytes

    @property
    def disk_problem(self) -> str | None:
        station = self.config.station
        if self.free_bytes < station.min_free_mb * 1e6:
            return f"the disk is nearly full: less than {station.min_free_mb} MB is free"
        return self.write_problem

    @property
    def write_problem(self) -> str | None:
        text, until_s = self._disk_failure
        return text if self.monotonic() < until_s else None

    def disk_failed(self, error: Exception) -> None:
        self._disk_failure = f"the disk cannot be written: {error}", self.monotonic() + DISTRUST_S

    def publish(self, message: Message) -> None:
        if isinstance(message, Record):
            packet = message.model_copy(
                update={"service": self.name, "clock": self.clock.quality()}
            ).packet()
            self.store.put(message.id, packet)
        else:
            packet = message.packet()
        self.unsent.append(packet)

    def event(
        self, level: Level, code: str, text: str, command_id: CommandId | None = None
    ) -> None:
        about = "" if command_id is None else f" (id {command_id!r})"
        self.log.log(logging.getLevelNamesMapping()[level.upper()], "%s%s", text, about)
        self.publish(
            EventRecord(time=self.now(), level=level, code=code, text=text, command_id=command_id)
        )


class Service:
    listens: ClassVar[tuple[type[Message], ...]] = ()

    def __init__(self, context: Context) -> None:
        self.context = context

    def on_message(self, message: Message) -> None:
        """Called with each message of a type in `listens`."""

    def on_connect(self) -> None:
        """The broker is there, perhaps again, and may have forgotten what was retained."""

    def tick(self) -> float:
        """Called after every batch of messages. Returns the seconds until it is due anyway."""
        return 1.0

    def problems(self) -> dict[str, str]:
        """What is wrong just now, by code. Each is an event when it comes and when it goes."""
        return {}

    def procedure(self) -> str | None:
        """The one that it is running, for its status."""
        return None

    def close(self) -> None:
        """Leave devices safe. Called however the service ends, short of SIGKILL."""


class Repeater:
    """Publishes a live value when it changes, and again every so often for those who missed it."""

    def __init__(self, context: Context, every_s: float = 1.0) -> None:
        self._context, self._every_s = context, every_s
        self._last: object = None
        self._due = 0.0

    def offer(self, message: Message, news: object = None) -> None:
        """`news`, if given, is the part of the message whose change cannot wait."""
        news = message if news is None else news
        now = self._context.monotonic()
        if news != self._last or now >= self._due:
            self._last, self._due = news, now + self._every_s
            self._context.publish(message)
