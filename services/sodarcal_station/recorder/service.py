"""The recorder service: archives every record, and acknowledges it once it is on disk."""

import re
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from pydantic import ValidationError
from pydantic_core import from_json

from sodarcal.contract.messages import Ack, Backlog, Message
from sodarcal.contract.records import KINDS, EventRecord, Record
from sodarcal.contract.topics import SERVICES, Packet
from sodarcal.errors import InputError
from sodarcal.runtime.clock import ClockMonitor
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal.storage.archive import FILE_NAME, Archive
from sodarcal.storage.database import set_aside_if_damaged
from sodarcal_station.recorder.forwarder import Forwarder
from sodarcal_station.recorder.hub import EventResender

CHECK_EVERY_S = 5.0
MAX_RECORD_BYTES = 1_000_000
"""A profile of 100 heights takes about 20,000."""
SET_ASIDE_PROBLEM_S = 3600.0
"""How long a record that was set aside counts as a problem."""


class RawRecord(Message):
    """An unparsed record of any kind, so that one from a later release is kept as well."""

    topic = Record.topic

    kind: str
    payload: bytes

    @classmethod
    def from_packet(cls, packet: Packet) -> Self:
        return cls(kind=packet.leaf, payload=packet.payload[:MAX_RECORD_BYTES])

    def field(self, name: str) -> str | None:
        """A text or integer field, even from JSON that is cut off or damaged elsewhere."""
        pattern = rb'"%b"\s*:\s*("(?:[^"\\]|\\.){0,1000}"|-?\d{1,100})' % name.encode()
        with suppress(ValueError):
            if found := re.search(pattern, self.payload):
                return str(from_json(found[1]))
        return None

    def describe_error(self, error: ValidationError) -> str:
        first = error.errors()[0]
        cause = f"{first['msg']} at {first['loc']}"
        if len(self.payload) == MAX_RECORD_BYTES:
            cause = f"it has more than {MAX_RECORD_BYTES:,} bytes"
        return f"an unreadable record/{self.kind[:40]}: {cause[:200]}"


def _possible_senders(service: str) -> tuple[str, ...]:
    """Who gets the acknowledgement. Ids are unique, so for a garbled name all services do."""
    if service in SERVICES:
        return (service,)
    return (*SERVICES, service) if re.fullmatch("[a-z]{1,64}", service) else SERVICES


class RecorderService(Service):
    """Keeps the archive open through disk failures, and forwards it to InfluxDB and the hub."""

    listens = (RawRecord, *EventResender.listens)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        self._archive: Archive | None = None
        self._forwarder: Forwarder | None = None
        self._is_checked, self._needs_opening = False, True
        self._loss: str | None = None
        self._backlog = Backlog(records=0 if context.config.influx else None, behind_s=0, free_mb=0)
        self._check_at_s = 0.0
        self._clock = ClockMonitor(context.clock, context.monotonic)
        self._resender = EventResender(context)
        self._arrived: list[RawRecord] = []
        self._set_aside = ("", 0.0)  # the problem of the last such record, and when it clears
        self._open()

    def on_message(self, message: Message) -> None:
        self._resender.on_message(message)
        if isinstance(message, RawRecord):
            self._arrived.append(message)

    def tick(self) -> float:
        arrived, self._arrived = self._arrived, []
        is_due = self.context.monotonic() >= self._check_at_s
        if is_due:
            self._check_at_s = self.context.monotonic() + CHECK_EVERY_S
            if self._needs_opening:
                self._open()
        with self._catching_disk_errors():  # unacknowledged, the records will come again
            if self._archive:
                has_events = any(one.kind == EventRecord.kind() for one in arrived)
                self._resender.tick(self._archive, has_events=has_events)
            if self._archive and arrived:
                self._archive_and_acknowledge(self._archive, arrived)
        if is_due:
            self._check_health()
        with self._catching_disk_errors():
            if self._archive and self._forwarder and self._forwarder.tick():
                return 0.05
        return 1.0

    def problems(self) -> dict[str, str | None]:
        set_aside, until_s = self._set_aside
        hours = self.context.config.alerts.backlog_hours
        backlog = f"InfluxDB is more than {hours:g} h behind; the data wait in the archive"
        return {
            "archive-full": self._loss,
            "backlog": backlog if self._backlog.behind_s > hours * 3600 else None,
            "clock": self._clock.problem,
            "disk": self.context.disk_problem,
            "hub": self._resender.problem,
            "set-aside": set_aside if self.context.monotonic() < until_s else None,
            "influx": self._forwarder.problem if self._forwarder else None,
        }

    @contextmanager
    def _catching_disk_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self.context.disk_failed(error)
            # A connection that was opened on a read-only disk stays read-only.
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            self._needs_opening |= code != sqlite3.SQLITE_FULL
            self._is_checked &= code not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

    def _open(self) -> None:
        context, data_dir = self.context, self.context.config.station.data_dir
        self.close()
        self._archive = None
        with self._catching_disk_errors():
            if not self._is_checked and (damage := set_aside_if_damaged(data_dir / FILE_NAME)):
                context.event("error", "damaged-database", damage)
            try:
                self._archive = Archive.for_writing(data_dir, context.now)
            except InputError as error:
                context.disk_failed(error)
                # This raises if the archive is from a later release, which a retry cannot fix.
                if readable := Archive.for_reading(data_dir):
                    readable.close()
                return
            if influx := context.config.influx:
                self._forwarder = self._forwarder or Forwarder(context, influx, self._put_aside)
                self._forwarder.use(self._archive)
            self._is_checked, self._needs_opening = True, False

    def _check_health(self) -> None:
        self._clock.check()
        records, behind_s = self._backlog.records, self._backlog.behind_s
        if self._archive and self._forwarder:
            with self._catching_disk_errors():
                records, behind_s = self._archive.backlog(self._forwarder.cursor.seq)
        free_mb = self.context.free_bytes // 1_000_000
        self._backlog = Backlog(records=records, behind_s=round(behind_s), free_mb=free_mb)
        self.context.publish(self._backlog)

    def _archive_and_acknowledge(self, archive: Archive, arrived: list[RawRecord]) -> None:
        if dropped := archive.trim(self.context.config.station.archive_mb * 1e6):
            is_safe = self._forwarder and dropped <= self._forwarder.cursor.seq
            self._loss = None if is_safe else "the archive is full, and drops its only copies"
        records, receipts = [], []
        for one in arrived:
            try:
                record = KINDS.get(one.kind, Record).model_validate_json(one.payload)
            except ValidationError as error:
                self._put_aside(one.describe_error(error), one.payload)
                receipts.append((one.field("service"), one.field("id")))
            else:
                records.append((one.kind, record, one.payload))
                receipts.append((record.service, record.id))
        archive.add(records)
        by_service = defaultdict(list)
        for sender, record_id in receipts:
            if record_id is not None:
                for service in _possible_senders(sender or ""):
                    by_service[service].append(record_id)
        for service, ids in by_service.items():
            self.context.publish(Ack(service=service, ids=ids))

    def _put_aside(self, reason: str, body: bytes) -> None:
        if self._archive and self._archive.set_aside(self.context.now(), reason, body):
            self.context.event("warning", "set-aside", f"set aside {reason}")
        text = f"a record has been set aside, and is missing from the data: {reason}"
        self._set_aside = text, self.context.monotonic() + SET_ASIDE_PROBLEM_S

    def close(self) -> None:
        if self._archive:
            self._archive.close()


build = RecorderService
