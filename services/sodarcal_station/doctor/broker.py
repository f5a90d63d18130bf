"""Checks of the MQTT broker, and of the services' statuses on it."""

from collections.abc import Collection
from contextlib import closing
from uuid import uuid4

from sodarcal.client.connection import BrokerError, Cause, Clock, Connect
from sodarcal.client.station import StationClient
from sodarcal.client.status import StationStatus
from sodarcal.contract import messages, topics
from sodarcal.contract.config import Config
from sodarcal_station.doctor.findings import Findings, fault, ok, problem, skipped, warning

PROBE_TOPIC, PROBE_TIMEOUT_S = "doctor", 3.0
"""No service subscribes to this topic."""
LIVE_TIMEOUT_S = 6.5
"""The weather service publishes least often, every 5 s."""
LIVE: dict[str, type[messages.Message]] = {
    "tilt": messages.PlatformState,
    "weather": messages.WeatherState,
    "transponder": messages.TransponderState,
    "slm": messages.SlmState,
}
"""The message that each service with a device repeats for as long as it runs."""
DEVICE_CODES = ("inclinometer", "rain-gauge", "thermometer", "sound-card", "meter")
"""These problems of the services in `LIVE` are reported by the device's check instead."""
ADVICE: dict[Cause, str] = {
    "network": "Start the broker (`systemctl start mosquitto`), and check mqtt.host and mqtt.port.",
    "tls-files": "Check the files in [mqtt.tls].",
    "tls": "Check mqtt.port, and that [mqtt.tls] is there if, and only if, that port has TLS.",
    "certificate": "Check the files in [mqtt.tls], and that mqtt.host is the certificate's name.",
    "login": "Check mqtt.username, and the password in mqtt.password or SODARCAL_MQTT_PASSWORD.",
    "permission": "In the broker's rules, give mqtt.username `topic readwrite` on these topics.",
}


class BrokerCheck:
    """Checks the broker, and keeps the services' messages for the checks that follow."""

    def __init__(self, config: Config, connect: Connect, clock: Clock) -> None:
        self._config, self._connect, self._clock = config, connect, clock
        self._probe_returned = False
        self.status = StationStatus(clock.monotonic)

    def is_online(self, service: str) -> bool:
        """Whether the service's retained status says so, which may outlast the service."""
        status = self.status.statuses.get(service)
        return status is not None and status.online

    def live_message(self, service: str) -> messages.Message | None:
        """The service's newest live message, which proves that it is running."""
        last = self.status.last(LIVE[service])
        return last[0] if last else None

    def check_broker(self) -> Findings:
        """Connect, publish a probe and wait for it, then wait for the services' live messages."""
        mqtt, station = self._config.mqtt, self._config.station.name
        try:
            client = StationClient(mqtt, station, self._connect, self._clock, [PROBE_TOPIC])
        except BrokerError as error:
            yield fault(str(error), ADVICE[error.cause])
            return
        self.status, connection = client.status, client.connection
        probe = topics.Packet(PROBE_TOPIC, f'"{uuid4().hex}"'.encode())
        with closing(client):
            client.publish(probe)
            client.listen(
                PROBE_TIMEOUT_S, lambda: probe in client.extra_packets or connection.refusal
            )
            client.listen(LIVE_TIMEOUT_S, lambda: not self._silent_services())
        self._probe_returned = probe in client.extra_packets
        if self._probe_returned:
            user = f"the user {mqtt.username}" if mqtt.username else "anybody"
            tls = ", over TLS" if mqtt.tls else ""
            yield ok(f"{connection.name} lets {user} publish and subscribe{tls}")
        else:
            action = "publish" if connection.refusal else "both publish and subscribe"
            text = f"{connection.name} does not let us {action} under {topics.prefix(station)}"
            yield fault(text, ADVICE["permission"])

    def check_services(self, stopped: Collection[str] = ()) -> Findings:
        """Report offline and hung services, and problems. Those in `stopped` may be offline."""
        statuses, expected = self.status.statuses, self._config.services
        start = "`systemctl start sodarcal.target`, or `sodarcal run SERVICE`"
        if not statuses:
            if self._probe_returned:
                yield warning("the broker has no status from this station", f"Start it: {start}.")
            else:
                yield skipped("they cannot be checked without the broker")
            return
        if offline := [n for n in expected if not self.is_online(n) and n not in stopped]:
            remedy = f"`journalctl -u sodarcal@{offline[0]}` says why. To start: {start}."
            yield fault(f"offline: {', '.join(offline)}", remedy)
        for name in (silent := self._silent_services()):
            remedy = f"It has hung or crashed: `systemctl restart sodarcal@{name}`."
            yield fault(f"{name} is online by its last status, but sends nothing", remedy)
        online = [name for name in expected if self.is_online(name) and name not in silent]
        for name in online:
            for code, text in statuses[name].problems.items():
                if not (name in LIVE and code in DEVICE_CODES):
                    yield problem(name, code, f"{name}/{code}: {text}")
        if online:
            yield ok(f"online: {', '.join(online)}")

    def _silent_services(self) -> list[str]:
        expected = (name for name in LIVE if name in self._config.services)
        return [name for name in expected if self.is_online(name) and not self.live_message(name)]
