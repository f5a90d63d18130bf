"""The client of one station, connected to the station's own broker or to a hub."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing

from sodarcal.client.commands import CommandSender
from sodarcal.client.connection import SYSTEM_CLOCK, BrokerConnection, Clock, Connect
from sodarcal.client.status import StationStatus
from sodarcal.contract import topics
from sodarcal.contract.config import MqttConfig
from sodarcal.contract.messages import Message, Reply, decode
from sodarcal.contract.records import EventRecord
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError

MODELS = (*StationStatus.listens, Reply, EventRecord)
BRIDGE = "sodarcal-bridge/"
"""At a hub, this topic plus a station's name holds 1 or 0: whether the station is connected."""
STATUS_TIMEOUT_S = 6.0
"""A broker that has just restarted has no statuses until the services have reconnected."""
BURST_S = 0.3
"""Retained messages arrive in a burst. A pause of this length plus the link's delay ends it."""
PROGRESS_TIMEOUT_S = 5.5
"""A running procedure publishes its progress within this time."""


class StationClient:
    """Receives a station's messages into `status`, and sends it commands through `commands`.

    Raises `BrokerError` if it cannot connect. Packets on `extra_topics` go to `extra_packets`.
    """

    def __init__(
        self,
        settings: MqttConfig,
        station: str,
        connect: Connect = BrokerConnection,
        clock: Clock = SYSTEM_CLOCK,
        extra_topics: Sequence[str] = (),
    ) -> None:
        self.station, self.clock, self._extra_topics = station, clock, extra_topics
        self.status = StationStatus(clock.monotonic)
        self.commands = CommandSender(self.publish, "cli", clock)
        self.hub_link: bool | None = None
        """Whether the station is connected to the hub. None if the broker is not a hub."""
        self.extra_packets: list[Packet] = []
        self._prefix, self._retained_s = topics.prefix(station), 0.0
        self._inbox: deque[Packet] = deque()
        wanted = [*(model.topic for model in MODELS), *extra_topics]
        self.connection = connect(settings, [*(self._prefix + t for t in wanted), BRIDGE + station])

    def close(self) -> None:
        self.connection.close()

    @property
    def outage(self) -> str | None:
        """Why the conductor cannot be reached, if that is known."""
        conductor = self.status.statuses.get("conductor")
        if not self.connection.is_up:
            return f"the connection to {self.connection.name} is lost"
        if self.hub_link is False:
            return f"the link from {self.station} to the hub is down"
        return "the conductor is offline" if conductor and not conductor.online else None

    def publish(self, packet: Packet) -> None:
        """Publish a packet under the station's prefix."""
        self.connection.send(self._prefix + packet.topic, packet.payload)

    def poll(self) -> Message | None:
        """Handle the next message and return it. None if none arrives within a moment."""
        self._inbox.extend(() if self._inbox else self.connection.receive())
        if not self._inbox:
            return None
        packet = self._inbox.popleft()
        packet = Packet(packet.topic.removeprefix(self._prefix), packet.payload)
        if packet.topic == BRIDGE + self.station:
            self.hub_link, self._retained_s = packet.payload == b"1", self.clock.monotonic()
        elif packet.topic in self._extra_topics:
            self.extra_packets.append(packet)
        if message := decode(packet, MODELS):
            self.status.on_message(message)
            self.commands.on_message(message)
            if message.retained:
                self._retained_s = self.clock.monotonic()
        return message

    def listen(self, seconds: float, until: Callable[[], object]) -> None:
        """Handle messages until `until` returns true, or for at most `seconds`."""
        deadline_s = self.clock.monotonic() + seconds
        while not until() and self.clock.monotonic() < deadline_s:
            self.poll()

    def await_statuses(self) -> None:
        """Wait for the retained messages. Raises `InputError` if the station has none."""
        statuses, pause_s = self.status.statuses, BURST_S + self.connection.delay_s

        def has_all() -> bool:
            is_quiet = self.clock.monotonic() - self._retained_s > pause_s
            return is_quiet and ("conductor" in statuses or self.hub_link is False)

        self.listen(STATUS_TIMEOUT_S + pause_s, has_all)
        if not statuses and self.hub_link is None:
            raise InputError(f"{self.connection.name} knows no station called {self.station}")

    def await_progress(self) -> None:
        """Wait for a progress message, if the conductor's status names a running procedure."""
        status = self.status
        self.listen(
            PROGRESS_TIMEOUT_S, lambda: status.running or self.outage or not status.procedure
        )


def find_stations(
    settings: MqttConfig, connect: Connect = BrokerConnection, clock: Clock = SYSTEM_CLOCK
) -> list[str]:
    """The names of the stations that have a status on the broker, sorted."""
    names: set[str] = set()
    with closing(connect(settings, [f"{topics.prefix('+')}status/+"])) as connection:
        deadline_s = clock.monotonic() + STATUS_TIMEOUT_S + connection.delay_s
        while clock.monotonic() < deadline_s:
            for packet in connection.receive():
                found = re.fullmatch(f"{topics.prefix('([^/]+)')}status/[^/]+", packet.topic)
                if found and found[1] not in names and re.fullmatch(topics.STATION_NAME, found[1]):
                    names.add(found[1])
                    deadline_s = clock.monotonic() + BURST_S + connection.delay_s
    return sorted(names)
