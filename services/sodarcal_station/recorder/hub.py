"""Resends archived events to the hub (the central MQTT broker) until it has confirmed them.

The topics under `hub/` are mapped by the bridge in deploy/mosquitto/station.conf.j2. Without that
bridge `hub/link` never arrives, and nothing is read, stored or sent.
"""

import math
from collections import OrderedDict
from datetime import datetime
from typing import ClassVar, Self

from pydantic import BaseModel, Field

from sodarcal.contract.messages import Message
from sodarcal.contract.records import EventRecord, Record
from sodarcal.contract.topics import Packet
from sodarcal.runtime.service import ServiceContext
from sodarcal.storage.archive import Archive

RESEND_TOPIC = "hub/resend/event"
"""Not `record/event`, so that no service on the station receives an event twice."""
BATCH_EVENTS = 200
MAX_EVENTS = 20_000
"""Only this many of the newest events in a backlog are sent: about 6 MB."""
FIRST_PAUSE_S = 5.0
MAX_PAUSE_S = 3600.0
PROBLEM_PAUSE_S = 300.0


class HubLink(Message):
    """Whether the bridge is connected. The broker publishes it, as `1` or `0`."""

    topic = "hub/link"

    is_up: bool

    @classmethod
    def from_packet(cls, packet: Packet) -> Self:
        return cls(is_up=packet.payload == b"1")


class HubReceipt(Message):
    """An event that the bridge has read back from the hub."""

    topic = "hub/received/event"

    id: str = Field(max_length=128)


class HubCursor(BaseModel):
    """No event up to `seq` in this archive remains to be sent. `time` is that record's."""

    storage_key: ClassVar[str] = "HubCursor"
    archive: str
    seq: int
    time: datetime


class EventResender:
    """Matches the hub's receipts to archived events, and resends those without one."""

    listens = (HubLink, HubReceipt)

    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._cursor = context.store.load(HubCursor)
        self._is_up = False
        self._received: OrderedDict[str, None] = OrderedDict()
        self._first_missing: int | None = None
        self._check_at_s, self._pause_s = math.inf, FIRST_PAUSE_S

    @property
    def problem(self) -> str | None:
        if self._pause_s < PROBLEM_PAUSE_S:
            return None
        return "the hub is connected but does not confirm events; they wait in the archive"

    def on_message(self, message: Message) -> None:
        if isinstance(message, HubLink):
            self._is_up, self._first_missing = message.is_up, None
            self._check_at_s, self._pause_s = 0.0, FIRST_PAUSE_S
        elif isinstance(message, HubReceipt):
            self._received[message.id] = None
            if len(self._received) > MAX_EVENTS:
                self._received.popitem(last=False)
            self._check_soon()

    def tick(self, archive: Archive, *, has_events: bool) -> None:
        """Call it before new records are archived, so that a new cursor precedes them."""
        if self._context.monotonic() >= self._check_at_s:
            self._check(archive)
        if self._first_missing is None and has_events:
            self._check_soon()

    def _check_soon(self) -> None:
        if self._is_up:
            self._check_at_s = min(self._check_at_s, self._context.monotonic() + FIRST_PAUSE_S)

    def _check(self, archive: Archive) -> None:
        self._check_at_s = self._context.monotonic() + FIRST_PAUSE_S  # in case reading fails
        cursor = self._cursor_in(archive)
        missing = self._advance(archive, cursor) if self._is_up else []
        first = missing[0] if missing else None
        # While confirmations still arrive, the broker is working through its own queue.
        if missing and first == self._first_missing:
            for seq in missing[:BATCH_EVENTS]:
                payload = _record(archive, seq).packet().payload
                self._context.unsent.append(Packet(RESEND_TOPIC, payload))
            self._pause_s = min(2 * self._pause_s, MAX_PAUSE_S)
        else:
            self._first_missing, self._pause_s = first, FIRST_PAUSE_S
        self._check_at_s = self._context.monotonic() + self._pause_s if missing else math.inf

    def _cursor_in(self, archive: Archive) -> HubCursor:
        """The first cursor starts at the archive's end; a replaced archive is sent whole."""
        cursor, identity = self._cursor, archive.identity
        if cursor and cursor.archive == identity:
            return cursor
        newest = [] if cursor else archive.newest_ids(EventRecord, 0, 1)
        seq = max(newest[0][0] if newest else 0, archive.last_trimmed())
        return self._save(HubCursor(archive=identity, seq=seq, time=self._context.now()))

    def _advance(self, archive: Archive, cursor: HubCursor) -> list[int]:
        """Moves the cursor past what is confirmed or given up. Returns the unconfirmed events."""
        events, seq = archive.newest_ids(EventRecord, cursor.seq, MAX_EVENTS + 1), cursor.seq
        given_up = archive.last_trimmed()
        if len(events) > MAX_EVENTS:  # drop one more batch, to leave room for new events
            given_up, events = events[BATCH_EVENTS][0], events[BATCH_EVENTS + 1 :]
        if given_up > seq:
            seq, until = given_up, _record(archive, given_up + 1).time
            span = f"{cursor.time:%Y-%m-%dT%H:%M:%SZ} to {until:%Y-%m-%dT%H:%M:%SZ}"
            text = f"the hub may lack events from {span}, which are too old to be sent again"
            self._context.event("warning", "hub-gap", text)
        missing = [number for number, event_id in events if event_id not in self._received]
        for number, event_id in events:
            if missing and number >= missing[0]:
                break
            seq = number
            del self._received[event_id]
        if seq > cursor.seq:
            self._save(cursor.model_copy(update={"seq": seq, "time": _record(archive, seq).time}))
        return missing

    def _save(self, cursor: HubCursor) -> HubCursor:
        self._cursor = cursor
        self._context.store.save(cursor)
        return cursor


def _record(archive: Archive, seq: int) -> Record:
    """That record, or the next if it has been trimmed."""
    return archive.after(seq - 1, 1)[0][1]
