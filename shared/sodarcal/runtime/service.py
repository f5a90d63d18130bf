"""A service is a plain object: messages, device readings and time go in, and messages come out."""

import logging
import math
from typing import ClassVar, Protocol

from sodarcal.contract.config import Config
from sodarcal.contract.messages import CommandId, Message
from sodarcal.contract.records import EventRecord, Level, Record
from sodarcal.contract.topics import Packet
from sodarcal.runtime.clock import StationClock
from sodarcal.runtime.machine import Machine
from sodarcal.storage.store import Store

DISK_CHECK_S = 5.0


class ServiceContext:
    """What a service is given. All that it publishes leaves after its store has been committed."""

    def __init__(self, name: str, config: Config, machine: Machine) -> None:
        self.name, self.config, self.machine = name, config, machine
        self.open_serial, self.open_card = machine.open_serial, machine.open_card
        self.monotonic = machine.monotonic
        self.write_problem: str | None = None
        """It lasts from a failed write until a trial write succeeds."""
        self._free_bytes, self._disk_check_s, self._retry_s = 0, -math.inf, -math.inf
        data_dir = config.station.data_dir
        journal = machine.ram_folder(data_dir) / f"{name}.json"
        self.store = Store(data_dir / "services" / f"{name}.sqlite", journal, self.disk_failed)
        self.clock = StationClock(machine, data_dir / "services" / "clock.json")
        self.now = self.clock.now
        self.wall_time = machine.now
        """The computer's own time, for an operator's deadline."""
        self.unsent: list[Packet] = []
        self.log = logging.getLogger(name)
        if self.store.damage:
            self.event("error", "damaged-database", self.store.damage)

    @property
    def free_bytes(self) -> int:
        if self.monotonic() >= self._disk_check_s:
            self._disk_check_s = self.monotonic() + DISK_CHECK_S
            try:
                self._free_bytes = self.machine.free_bytes(self.config.station.data_dir)
            except OSError as error:
                self.disk_failed(error)
        return self._free_bytes

    @property
    def disk_problem(self) -> str | None:
        least_mb = self.config.station.min_free_mb
        if self.free_bytes < least_mb * 1e6 and not self.write_problem:
            return f"the disk is nearly full: less than {least_mb} MB is free"
        return self.write_problem

    def disk_failed(self, error: Exception) -> None:
        self.write_problem = self.write_problem or f"the disk cannot be written: {error}"
        self._retry_s = self.monotonic() + DISK_CHECK_S

    def commit(self) -> None:
        """Commit the store. A disk that has failed is tried again every few seconds."""
        retry = self.write_problem is not None and self.monotonic() >= self._retry_s
        self.store.commit(retry=retry)
        if retry and self.store.is_writable:
            try:
                self.machine.try_writing(self.config.station.data_dir)
            except OSError as error:
                self.disk_failed(error)
            else:
                self.write_problem, self._disk_check_s = None, -math.inf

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


class ControlLoop(Protocol):
    """The part of a service that drives a motor. The runner gives it a thread of its own."""

    @property
    def topics(self) -> tuple[str, ...]: ...

    @property
    def largest_packet(self) -> int:
        """Bytes. The broker is asked to send its process nothing larger."""

    @property
    def has_output(self) -> bool:
        """Whether the last step made something that the service should see at once."""

    def deliver(self, packet: Packet) -> bool:
        """Called from the network's thread. False if the packet is not for the loop."""

    def step(self) -> float:
        """Returns the seconds until the next step is due."""

    def close(self) -> None: ...


class Service:
    listens: ClassVar[tuple[type[Message], ...]] = ()
    control_loop: ControlLoop | None = None

    def __init__(self, context: ServiceContext) -> None:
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

    def __init__(self, context: ServiceContext, every_s: float = 1.0) -> None:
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
