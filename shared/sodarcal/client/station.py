"""One station as an operator's computer sees it, on its own broker or through a hub."""

import json
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing

from sodarcal.client.connection import BrokerConnection
from sodarcal.client.status import StationStatus
from sodarcal.contract import topics
from sodarcal.contract.config import MqttConfig
from sodarcal.contract.messages import Message, Reply, decode
from sodarcal.contract.records import EventRecord
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError

MODELS = (*StationStatus.listens, Reply, EventRecord)
BRIDGE = "sodarcal-bridge/"
"""At a hub, this and a station's name hold 1 or 0: whether the station is connected."""
RETURN_S = 6.0
"""A broker that has just restarted knows of no station until its services have come back."""
BURST_S = 0.3
"""Retained messages come together: a pause this long, beyond the link's delay, ends them."""
PROGRESS_S = 5.5
"""A running procedure speaks within this time."""


class StationClient:
    def __init__(self, settings: MqttConfig, station: str | None) -> None:
        self.station = station or _only_station(settings)
        self.overview = StationStatus(time.monotonic)
        self.bridge: bool | None = None
        """None if the broker is not a hub."""
        self._prefix = topics.prefix(self.station)
        patterns = [self._prefix + model.topic for model in MODELS]
        self.line = BrokerConnection(settings, [*patterns, BRIDGE + self.station])
        self._retained_s = 0.0

    def close(self) -> None:
        self.line.close()

    @property
    def cut_off(self) -> str | None:
        """What is known to stand between us and the conductor."""
        conductor = self.overview.statuses.get("conductor")
        if not self.line.is_up:
            return f"{self.line.name} is lost"
        if self.bridge is False:
            return f"the link from {self.station} to the hub is down"
        return "the conductor is offline" if conductor and not conductor.online else None

    def send(self, command: str, arguments: Mapping[str, object]) -> None:
        self.line.send(f"{self._prefix}command/{command}", json.dumps(arguments))

    def messages(self) -> Iterator[Message | None]:
        """What the station says, for ever, with a None at least every second or so."""
        while True:
            yield from [self._hear(packet) for packet in self.line.receive()] or [None]

    def listen(self, seconds: float, until: Callable[[], object]) -> None:
        deadline_s = time.monotonic() + seconds
        for _ in self.messages():
            if until() or time.monotonic() > deadline_s:
                return

    def await_statuses(self) -> None:
        """Raises `InputError` if the broker has never heard of the station."""
        statuses, pause_s = self.overview.statuses, BURST_S + self.line.dial_s
        self.listen(
            RETURN_S + pause_s,
            lambda: (
                ("conductor" in statuses or self.bridge is False)
                and time.monotonic() - self._retained_s > pause_s
            ),
        )
        if not statuses and self.bridge is None:
            raise InputError(f"{self.line.name} has no word of a station called {self.station}")

    def await_progress(self) -> None:
        """Only if the conductor's status says that a procedure runs."""

        def is_heard_or_hopeless() -> object:
            conductor = self.overview.statuses.get("conductor")
            return self.overview.running or self.cut_off or not (conductor and conductor.procedure)

        self.listen(PROGRESS_S, is_heard_or_hopeless)

    def _hear(self, whole: Packet) -> Message | None:
        if whole.topic == BRIDGE + self.station:
            self.bridge, self._retained_s = whole.payload == b"1", time.monotonic()
        message = decode(Packet(whole.topic.removeprefix(self._prefix), whole.payload), MODELS)
        if message:
            self.overview.hear(message)
            if message.retained:
                self._retained_s = time.monotonic()
        return message


def _only_station(settings: MqttConfig) -> str:
    names: set[str] = set()
    with closing(BrokerConnection(settings, [f"{topics.prefix('+')}status/+"])) as line:
        deadline_s = time.monotonic() + RETURN_S + line.dial_s
        while time.monotonic() < deadline_s:
            for packet in line.receive():
                found = re.fullmatch(f"{topics.prefix('([^/]+)')}status/[^/]+", packet.topic)
                if found and found[1] not in names and re.fullmatch(topics.STATION_NAME, found[1]):
                    names.add(found[1])
                    deadline_s = time.monotonic() + BURST_S + line.dial_s
    if not names:
        raise InputError(f"{line.name} has no word of any station")
    if len(names) > 1:
        listed = ", ".join(sorted(names))
        raise InputError(f"{line.name} has {len(names)} stations; give --station one of: {listed}")
    return names.pop()
