"""The broker, and what the services say on it."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from typing import Protocol
from uuid import uuid4

from sodarcal.client.status import StationStatus
from sodarcal.contract import topics
from sodarcal.contract.config import Config, MqttConfig
from sodarcal.contract.messages import (
    Message,
    PlatformState,
    SlmState,
    TransponderState,
    WeatherState,
    decode,
)
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError
from sodarcal_station.doctor.findings import Findings, fault, ok, skipped, warning
from sodarcal_station.doctor.remedies import problem

PROBE = "doctor"
"""A topic to which no service listens."""
PROBE_S = 3.0
LIVE_S = 6.5
"""The weather service speaks least often, every 5 s."""
LIVE: dict[str, type[Message]] = {
    "tilt": PlatformState,
    "weather": WeatherState,
    "transponder": TransponderState,
    "slm": SlmState,
}
"""What the services that hold devices repeat for as long as they run."""
OF_DEVICES = (
    "tilt/inclinometer",
    "weather/rain-gauge",
    "weather/thermometer",
    "transponder/sound-card",
    "slm/meter",
)
"""Problems that are told under their device."""
ADVICE = {
    "certificate": "Check the files in [mqtt.tls], and that mqtt.host is the certificate's name.",
    "TLS": "Check mqtt.port, and that [mqtt.tls] is there if, and only if, that port has TLS.",
    "cannot use": "Check the files in [mqtt.tls].",
    "refuses": "Check mqtt.username, and the password in mqtt.password or SODARCAL_MQTT_PASSWORD.",
    "let us": "Give mqtt.username `topic readwrite` on the station's topics in the broker's rules.",
    "": "Start the broker (`systemctl start mosquitto`), and check mqtt.host and mqtt.port.",
}
"""By the first of these words that the failure has."""


class ProbeConnection(Protocol):
    """A connection that fails at once, with an `InputError` that says why."""

    name: str
    refusal: str | None

    def receive(self) -> list[Packet]: ...

    def send(self, topic: str, payload: str) -> None: ...

    def close(self) -> None: ...


Dial = Callable[[MqttConfig, Sequence[str]], ProbeConnection]


class BrokerCheck:
    def __init__(self, config: Config, dial: Dial) -> None:
        self._config, self._dial = config, dial
        self._prefix, self._probe = topics.prefix(config.station.name), uuid4().hex
        self._probe_is_back = False
        self.heard = StationStatus(time.monotonic)

    def is_online(self, service: str) -> bool:
        status = self.heard.statuses.get(service)
        return status is not None and status.online

    def speaks(self, service: str) -> bool:
        """A retained status may outlive its service, but live messages do not."""
        return self.heard.last(LIVE[service]) is not None

    def check_broker(self) -> Findings:
        mqtt = self._config.mqtt
        patterns = [self._prefix + topic for topic in ("status/#", "live/#", PROBE)]
        try:
            line = self._dial(mqtt, patterns)
        except InputError as error:
            text = str(error).replace("a --broker-user", "a login")
            yield fault(text, next(ADVICE[word] for word in ADVICE if word in text))
            return
        with closing(line):
            line.send(self._prefix + PROBE, f'"{self._probe}"')
            self._listen(line, PROBE_S, lambda: self._probe_is_back or line.refusal)
            self._listen(line, LIVE_S, lambda: not self._mute())
        who = f"the user {mqtt.username}" if mqtt.username else "anybody"
        if self._probe_is_back:
            tls = ", over TLS" if mqtt.tls else ""
            yield ok(f"{line.name} lets {who} publish and subscribe{tls}")
        else:
            what = "publish" if line.refusal else "both publish and subscribe"
            yield fault(
                f"{line.name} does not let us {what} under {self._prefix}", ADVICE["let us"]
            )

    def check_services(self, excused: Collection[str] = ()) -> Findings:
        """The `excused` have been stopped on purpose."""
        statuses, expected = self.heard.statuses, self._config.services
        start = "`systemctl start sodarcal.target`, or `sodarcal run SERVICE`"
        if not statuses:
            if self._probe_is_back:
                yield warning("the broker has never heard of this station", f"Start it: {start}.")
            else:
                yield skipped("without the broker, nothing is known of them")
            return
        if offline := [n for n in expected if not self.is_online(n) and n not in excused]:
            yield fault(
                f"offline: {', '.join(offline)}",
                f"`journalctl -u sodarcal@{offline[0]}` says why. To start: {start}.",
            )
        for name in (mute := self._mute()):
            yield fault(
                f"{name} is online by its last status, but says nothing",
                f"It hangs, or died unseen: `systemctl restart sodarcal@{name}`.",
            )
        online = [name for name in expected if self.is_online(name) and name not in mute]
        for name in online:
            for code, text in statuses[name].problems.items():
                if f"{name}/{code}" not in OF_DEVICES:
                    yield problem(name, code, f"{name}/{code}: {text}")
        if online:
            yield ok(f"online: {', '.join(online)}")

    def _mute(self) -> list[str]:
        holders = (name for name in LIVE if name in self._config.services)
        return [name for name in holders if self.is_online(name) and not self.speaks(name)]

    def _listen(self, line: ProbeConnection, seconds: float, until: Callable[[], object]) -> None:
        deadline_s = time.monotonic() + seconds
        while not until() and time.monotonic() < deadline_s:
            for whole in line.receive():
                packet = Packet(whole.topic.removeprefix(self._prefix), whole.payload)
                self._probe_is_back |= self._probe.encode() in packet.payload
                if message := decode(packet, StationStatus.listens):
                    self.heard.hear(message)
