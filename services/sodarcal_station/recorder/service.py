"""Archives every record, and acknowledges it only once it is on disk."""

import sqlite3
from collections import defaultdict
from typing import Self

from pydantic import ValidationError

from sodarcal.contract.messages import Ack, Backlog, Message
from sodarcal.contract.records import KINDS, Record
from sodarcal.contract.topics import Packet
from sodarcal.runtime.archive import FILE_NAME, Archive
from sodarcal.runtime.database import set_aside_if_damaged
from sodarcal.runtime.service import Context, Service
from sodarcal_station.recorder.clock_watch import ClockWatch
from sodarcal_station.recorder.forwarder import Forwarder

LOOK_EVERY_S = 5.0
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
        if damage := set_aside_if_damaged(context.config.station.data_dir / FILE_NAME):
            context.event("error", "damaged-database", damage)
        self._archive = Archive.for_writing(context.config.station.data_dir, context.now)
        self._loss: str | None = None
        influx = context.config.influx
        self._forwarder = Forwarder(context, influx, self._archive) if influx else None
        self._backlog = Backlog(records=None, behind_s=0, free_mb=0)
        self._look_at_s = 0.0
        self._clock = ClockWatch(context)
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
        arrived, self._arrived = self._arrived, []
        try:
            if arrived:
                self._archive_and_acknowledge(arrived)
            if self.context.monotonic() >= self._look_at_s:
                self._look_around()
            return 0.05 if self._forwarder and self._forwarder.tick() else 1.0
        except sqlite3.OperationalError as error:  # unacknowledged, the records will come again
            self.context.disk_failed(error)
            return 1.0

    def problems(self) -> dict[str, str]:
        problems = {
            "archive-full": self._loss,
            "backlog": self._backlog_problem(),
            "clock": self._clock.problem,
            "disk": self.context.disk_problem,
            "influx": self._forwarder.problem if self._forwarder else None,
        }
        return {code: text for code, text in problems.items() if text}

    def _look_around(self) -> None:
        self._look_at_s = self.context.monotonic() + LOOK_EVERY_S
        self._clock.look()
        records, behind_s = self._forwarder.backlog() if self._forwarder else (None, 0.0)
        free_mb = self.context.free_bytes // 1_000_000
        self._backlog = Backlog(records=records, behind_s=round(behind_s), free_mb=free_mb)
        self.context.publish(self._backlog)

    def _backlog_problem(self) -> str | None:
        hours = self.context.config.alerts.backlog_hours
        if self._backlog.behind_s <= hours * 3600:
            return None
        return f"InfluxDB is more than {hours:g} h behind; the data wait in the archive"

    def _archive_and_acknowledge(self, arrived: list[tuple[str, Record, bytes]]) -> None:
        if dropped := self._archive.trim(self.context.config.station.archive_mb * 1e6):
            is_safe = self._forwarder and self._forwarder.has_sent(dropped)
            self._loss = None if is_safe else "the archive is full, and drops its only copies"
        self._archive.add(arrived)
        by_service = defaultdict(list)
        for _, record, _ in arrived:
            by_service[record.service].append(record.id)
        for service, ids in by_service.items():
            self.context.publish(Ack(service=service, ids=ids))

    def close(self) -> None:
        self._archive.close()


build = Recorder
