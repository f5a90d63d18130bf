"""Hosts a service: passes it messages, publishes its status, and resends unacknowledged records."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

from pydantic_core import to_json

from sodarcal.contract.messages import MAX_MESSAGE_BYTES, Ack, Message, ServiceStatus, decode
from sodarcal.contract.topics import Packet
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal.version import __version__

RESEND_AFTER_S = 3.0
RESEND_WINDOW = 200
"""Well below the 1000 messages that Mosquitto queues for a client before it silently drops more."""
CONNECTED = Packet("$connected", b"")
"""The first packet that a link delivers on every connection."""


class Link(Protocol):
    """Where a host sends its packets: MQTT, or the tests' virtual broker."""

    def send(self, packet: Packet) -> None: ...


def offline(service: str) -> Packet:
    """The status that the broker publishes as a service's last will."""
    status = ServiceStatus(service=service, online=False, pid=os.getpid(), version=__version__)
    return status.packet()


class ServiceHost:
    """Runs one service step by step, and sends its output only after its store is committed."""

    def __init__(self, context: ServiceContext, build: Callable[[ServiceContext], Service]) -> None:
        self._context = context
        self.name, self.service = context.name, build(context)
        self._models: tuple[type[Message], ...] = (Ack, ServiceStatus, *self.service.listens)
        self._procedure: str | None = None
        self._problems: dict[str, str] = {}
        self._status_due = True
        self._recorder_online = False
        self._awaited: set[str] = set()
        self._resend_at = 0.0

    @property
    def subscriptions(self) -> list[str]:
        """The topic patterns that the service and its control loop need."""
        own = (f"ack/{self.name}", f"status/{self.name}", "status/recorder")
        loop = self.service.control_loop
        topics = (model.topic for model in self.service.listens)
        return sorted({*own, *topics, *(loop.topics if loop else ())})

    def step(self, packets: Iterable[Packet], link: Link) -> float:
        """Give the service its messages and a tick. Returns the seconds until the next is due."""
        context = self._context
        context.now()  # read at every step, so that all services see the same clock jumps
        for packet in packets:
            self._dispatch(packet)
        wait_s = self.service.tick()
        self._report_health()
        self._resend()
        context.commit()
        for packet in context.unsent:
            link.send(packet)
        context.unsent.clear()
        return wait_s

    def close(self) -> None:
        """Close the service, and then its store."""
        try:
            self.service.close()
        finally:
            self._context.store.close()

    def _dispatch(self, packet: Packet) -> None:
        if packet is CONNECTED:
            self._status_due = True
            self.service.on_connect()
        warn = partial(self._context.log.warning, "ignored a message on %r: %s", packet.topic)
        message = decode(packet, self._models, warn)
        if isinstance(message, Ack):
            self._on_ack(message)
        if isinstance(message, ServiceStatus):
            self._on_status(message)
        if isinstance(message, self.service.listens):
            self.service.on_message(message)

    def _on_status(self, status: ServiceStatus) -> None:
        if status.service == "recorder":
            self._recorder_online = status.online
        if status.service == self._context.name and not status.online:
            self._status_due = True  # the will of an earlier connection arrived late

    def _report_health(self) -> None:
        context, reported = self._context, self.service.problems()
        own = {"outbox": context.store.overflow, "disk": context.write_problem}
        problems = {code: text for code, text in (*own.items(), *reported.items()) if text}
        for code in sorted(problems.keys() - self._problems.keys()):
            context.event("warning", code, problems[code])
        for code in sorted(self._problems.keys() - problems.keys()):
            context.event("info", code, f"cleared: {self._problems[code]}")
        procedure = self.service.procedure()
        if self._status_due or problems != self._problems or procedure != self._procedure:
            self._status_due, self._problems, self._procedure = False, problems, procedure
            status = ServiceStatus(
                service=context.name,
                online=True,
                pid=os.getpid(),
                version=__version__,
                healthy=not problems,
                problems=problems,
                procedure=procedure,
            )
            context.publish(status)

    def _on_ack(self, ack: Ack) -> None:
        if ack.service != self._context.name:
            return
        self._context.store.remove(ack.ids)
        if self._awaited:
            self._awaited.difference_update(ack.ids)
            if not self._awaited:
                self._resend_at = 0.0  # all acknowledged, so send the next window now

    def _resend(self) -> None:
        """Send the oldest records in the outbox again, until the recorder acknowledges them."""
        context = self._context
        if not self._recorder_online or context.monotonic() < self._resend_at:
            return
        waiting = context.store.oldest(RESEND_WINDOW)
        for record_id, packet in list(waiting.items()):
            # The broker would disconnect on an oversized record, and the recorder could not
            # acknowledge one that has lost its id.
            is_too_large = len(packet.payload) > 2 * MAX_MESSAGE_BYTES
            if is_too_large or to_json(record_id) not in packet.payload:
                del waiting[record_id]
                context.store.remove([record_id])
                context.unsent.append(Packet(packet.topic, packet.payload[:MAX_MESSAGE_BYTES]))
                text = f"record {record_id[:100]!r} is damaged or too large, and is not sent again"
                context.event("error", "set-aside", text)
        self._awaited = set(waiting)
        self._resend_at = context.monotonic() + RESEND_AFTER_S
        fresh = set(context.unsent)
        context.unsent[:0] = [packet for packet in waiting.values() if packet not in fresh]
