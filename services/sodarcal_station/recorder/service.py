"""Archives every record, and acknowledges it only once it is on disk."""

from collections import defaultdict
from typing import Self

from pydantic import ValidationError

from sodarcal.contract.messages import Ack, Message
from sodarcal.contract.records import KINDS, Record
from sodarcal.contract.topics import Packet
from sodarcal.runtime.archive import Archive
from sodarcal.runtime.service import Context, Service
from sodarcal_station.recorder.forwarder import Forwarder

LARGEST_RECORD = 1_000_000
"""Bytes. A profile of 100 heights takes about 20,000."""


class Delivery(Message):
    """A record of any kind, unopened: one from a later release is kept as well."""

    topic = Record.topic

    kind: str
    payload: bytes

    @classmethod
    def from_packet(cls, packet: Packet) -> Self:
        return cls(kind=packet.leaf, payload=packet.payload[:LARGEST_RECORD])


class Recorder(Service):
    listens = (Delivery,)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._archive = Archive.for_writing(context.config.station.data_dir)
        influx = context.config.influx
        self._forwarder = Forwarder(context, influx, self._archive) if influx else None
        self._arrived: list[tuple[str, Record, bytes]] = []

    def on_message(self, message: Message) -> None:
        if not isinstance(message, Delivery):
            return
        try:
            record = KINDS.get(message.kind, Record).model_validate_json(message.payload)
        except ValidationError as error:
            first = error.errors()[0]
            reason = f"an unreadable record/{message.kind[:40]}: {first['msg']} at {first['loc']}"
            if self._archive.set_aside(self.context.now(), reason, message.payload):
                self.context.event("warning", "set-aside", f"set aside {reason}")
        else:
            self._arrived.append((message.kind, record, message.payload))

    def tick(self) -> float:
        self._archive.add(self._arrived)
        by_service = defaultdict(list)
        for _, record, _ in self._arrived:
            by_service[record.service].append(record.id)
        for service, ids in by_service.items():
            self.context.publish(Ack(service=service, ids=ids))
        self._arrived.clear()
        return 0.05 if self._forwarder and self._forwarder.tick() else 1.0

    def problems(self) -> dict[str, str]:
        problem = self._forwarder.problem if self._forwarder else None
        return {"influx": problem} if problem else {}

    def close(self) -> None:
        self._archive.close()


build = Recorder
