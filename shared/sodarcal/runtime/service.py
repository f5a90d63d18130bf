"""The base class of every service, its context, and helpers for live values and periods."""

import logging
import math
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from typing import ClassVar, Protocol

from sodarcal.contract.config import Config
from sodarcal.contract.messages import CommandId, Message
from sodarcal.contract.records import EventRecord, Level, PeriodRecord, Record
from sodarcal.contract.topics import Packet
from sodarcal.runtime.clock import StationClock
from sodarcal.runtime.machine import Machine
from sodarcal.storage.store import Store

DISK_CHECK_S = 5.0


class ServiceContext:
    """A service's settings, store, clock and devices. What it publishes is sent after a commit."""

    def __init__(self, name: str, config: Config, machine: Machine) -> None:
        self.name, self.config, self.machine = name, config, machine
        self.monotonic = machine.monotonic
        self.write_problem: str | None = None  # from a failed write until a test write succeeds
        self._free_bytes, self._disk_check_s, self._retry_s = 0, -math.inf, -math.inf
        data_dir = config.station.data_dir
        journal = machine.ram_folder(data_dir) / f"{name}.json"
        self.store = Store(data_dir / "services" / f"{name}.sqlite", journal, self.disk_failed)
        self.clock = StationClock(machine, data_dir / "services" / "clock.json")
        self.now = self.clock.now
        self.wall_time = machine.now  # the computer's own time, for a command's deadline
        self.unsent: list[Packet] = []
        self.log = logging.getLogger(name)
        if self.store.damage:
            self.event("error", "damaged-database", self.store.damage)

    @property
    def free_bytes(self) -> int:
        """The free space in the data folder, measured every `DISK_CHECK_S`."""
        if self.monotonic() >= self._disk_check_s:
            self._disk_check_s = self.monotonic() + DISK_CHECK_S
            try:
                self._free_bytes = self.machine.free_bytes(self.config.station.data_dir)
            except OSError as error:
                self.disk_failed(error)
        return self._free_bytes

    @property
    def disk_problem(self) -> str | None:
        """Why the disk cannot be relied on: it is nearly full, or a write has failed."""
        min_mb = self.config.station.min_free_mb
        if self.free_bytes < min_mb * 1e6 and not self.write_problem:
            return f"the disk is nearly full: less than {min_mb} MB is free"
        return self.write_problem

    def disk_failed(self, error: Exception) -> None:
        """Report a failed write, and schedule a retry."""
        self.write_problem = self.write_problem or f"the disk cannot be written: {error}"
        self._retry_s = self.monotonic() + DISK_CHECK_S

    def commit(self) -> None:
        """Commit the store. A disk that has failed is tried again every few seconds."""
        retry = self.write_problem is not None and self.monotonic() >= self._retry_s
        self.store.commit(retry=retry)
        if retry and self.store.is_writable:
            try:
                self.machine.check_writable(self.config.station.data_dir)
            except OSError as error:
                self.disk_failed(error)
            else:
                self.write_problem, self._disk_check_s = None, -math.inf

    def publish(self, message: Message) -> None:
        """Queue a message for sending. A record also goes into the outbox."""
        if isinstance(message, Record):
            origin = {"service": self.name, "clock": self.clock.quality()}
            packet = message.model_copy(update=origin).packet()
            self.store.put(message.id, packet)
        else:
            packet = message.packet()
        self.unsent.append(packet)

    def event(
        self, level: Level, code: str, text: str, command_id: CommandId | None = None
    ) -> None:
        """Log an event, and publish it as a record."""
        suffix = "" if command_id is None else f" (id {command_id!r})"
        self.log.log(logging.getLevelNamesMapping()[level.upper()], "%s%s", text, suffix)
        self.publish(
            EventRecord(time=self.now(), level=level, code=code, text=text, command_id=command_id)
        )


class ControlLoop(Protocol):
    """The part of a service that drives a motor. The runner gives it a thread of its own."""

    topics: tuple[str, ...]
    max_packet_bytes: int
    """The broker is asked to send this process nothing larger."""
    has_output: bool
    """Whether the last step produced something that the service should handle at once."""

    def deliver(self, packet: Packet) -> bool:
        """Take a packet, in the network thread. False if it is not for the loop."""

    def step(self) -> float:
        """Returns the seconds until the next step is due."""

    def close(self) -> None: ...


class Service:
    """A plain object that turns messages, device readings and time into messages."""

    listens: ClassVar[tuple[type[Message], ...]] = ()
    control_loop: ControlLoop | None = None

    def __init__(self, context: ServiceContext) -> None:
        self.context = context

    def on_message(self, message: Message) -> None:
        """Called with each message of a type in `listens`."""

    def on_connect(self) -> None:
        """Called on every connection to the broker, which may have lost its retained messages."""

    def tick(self) -> float:
        """Called after every batch of messages. Returns the longest wait until the next call."""
        return 1.0

    def problems(self) -> Mapping[str, str | None]:
        """By code, each problem's text or None. It causes an event when it appears and clears."""
        return {}

    def procedure(self) -> str | None:
        """The name of the running procedure, for the service's status."""
        return None

    def close(self) -> None:
        """Leave devices safe. Called however the service ends, short of SIGKILL."""


class Repeater:
    """Publishes a live value when it changes, and every `every_s` for receivers that missed it."""

    def __init__(self, context: ServiceContext, every_s: float = 1.0) -> None:
        self._context, self._every_s = context, every_s
        self._last: object = None
        self._due = 0.0

    def offer(self, message: Message, key: object = None) -> None:
        """Publish the message if it is due or has changed. With a `key`, only that is compared."""
        key = message if key is None else key
        now = self._context.monotonic()
        if key != self._last or now >= self._due:
            self._last, self._due = key, now + self._every_s
            self._context.publish(message)


GRACE_SHARE = 0.25
"""The share of a period by which an announcement may be late before the timer ends it anyway."""


class PeriodTimer:
    """Calls `on_end(start, end)` for each period, as the conductor announces or else by timeout."""

    def __init__(
        self, context: ServiceContext, on_end: Callable[[datetime, datetime], None]
    ) -> None:
        self._context, self._on_end = context, on_end
        self._length = timedelta(seconds=context.config.sodar.period_s)
        self._start = context.now().replace(microsecond=0)
        self._began_s = context.monotonic()
        self._announced = False

    def announce(self, period: PeriodRecord) -> None:
        """Follow the conductor's announcement that a period has begun."""
        length = period.end - period.start
        if abs(self._context.now() - period.time) > length / 2:
            return  # a late copy from the conductor's outbox
        if not self._announced:
            self._start = period.start - length  # until now the start was only a guess
        if abs(period.start - self._start) > length / 2:
            self._on_end(self._start, self._start + self._length)
            self._began_s = self._context.monotonic()
        self._start, self._length, self._announced = period.start, length, True

    def tick(self) -> None:
        """End the period if the next announcement is overdue."""
        length_s = self._length.total_seconds()
        if self._context.monotonic() - self._began_s > (1 + GRACE_SHARE) * length_s:
            self._on_end(self._start, self._start + self._length)
            self._start, self._began_s = self._start + self._length, self._began_s + length_s
