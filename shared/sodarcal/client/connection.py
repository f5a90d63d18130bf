"""An operator's line to a broker.

Unlike a service's link it fails at once and says why, and it holds nothing back for later: each
connection is a new client, so a command that was not delivered dies with the old one.
"""

import time
from collections.abc import Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from sodarcal.contract.config import MqttConfig
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError
from sodarcal.runtime.tls import client_context, describe_failure, describe_hang_up

CONNECT_S = 10.0
KEEPALIVE_S = 15
REDIAL_S = 1.0
POLL_S = 0.05


class BrokerConnection:
    """Topics are whole here. Raises `InputError` if the first connection fails."""

    def __init__(self, settings: MqttConfig, patterns: Sequence[str]) -> None:
        self.name = f"the broker at {settings.host}:{settings.port}"
        self.refusal: str | None = None
        """Why the broker would not take a message. Only MQTT 5 tells."""
        self._settings, self._patterns = settings, patterns
        self._protocol = MQTTProtocolVersion.MQTTv5
        self._inbox: list[Packet] = []
        self._dialled_s = time.monotonic()
        self._client: Client | None = self._dial()
        self.dial_s = time.monotonic() - self._dialled_s
        """How long it took to connect, which is a measure of the link's delay."""

    @property
    def is_up(self) -> bool:
        return self._client is not None

    def receive(self) -> list[Packet]:
        """What arrives within a moment. A line that is down is dialled again."""
        if self._client is None:
            time.sleep(max(0.0, self._dialled_s + REDIAL_S - time.monotonic()))
            self._dialled_s = time.monotonic()
            try:
                self._client = self._dial()
            except InputError:
                return []
        elif self._client.loop(POLL_S):
            self._client = None
        packets, self._inbox = self._inbox, []
        return packets

    def send(self, topic: str, payload: str) -> None:
        if self._client:
            self._client.publish(topic, payload, qos=1)

    def close(self) -> None:
        if self._client:
            self._client.disconnect()

    def _dial(self) -> Client:
        settings, client = self._settings, self._new_client()
        answers: list[ReasonCode] = []
        client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: answers.extend(reasons)
        try:
            client.connect(settings.host, settings.port, KEEPALIVE_S)
        except (OSError, ValueError) as error:
            raise InputError(f"{self.name} {describe_failure(error, settings.tls)}") from None
        greeting = self._await(client, answers)[0]
        if greeting == "Unsupported protocol version" and self._protocol == client.protocol == 5:
            self._protocol = MQTTProtocolVersion.MQTTv311
            return self._dial()
        if greeting.is_failure:
            who = (
                f"the user {settings.username}"
                if settings.username
                else "us without a --broker-user"
            )
            has_password = settings.password.get_secret_value()
            hint = "" if has_password else ". SODARCAL_MQTT_PASSWORD is not set"
            raise InputError(f"{self.name} refuses {who}: {greeting}{hint}")
        answers.clear()
        client.subscribe([(pattern, 1) for pattern in self._patterns])
        if all(answer.is_failure for answer in self._await(client, answers)):
            raise InputError(f"{self.name} does not let us read {self._patterns[0]}")
        return client

    def _new_client(self) -> Client:
        settings = self._settings
        client = Client(CallbackAPIVersion.VERSION2, protocol=self._protocol)
        client.connect_timeout = CONNECT_S
        if settings.username:
            client.username_pw_set(settings.username, settings.password.get_secret_value())
        if settings.tls:
            client.tls_set_context(client_context(settings.tls))
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        return client

    def _await(self, client: Client, answers: list[ReasonCode]) -> list[ReasonCode]:
        deadline_s = time.monotonic() + CONNECT_S
        while not answers:
            if client.loop(POLL_S) and not answers:
                raise InputError(f"{self.name} {describe_hang_up(self._settings.tls)}")
            if time.monotonic() > deadline_s:
                raise InputError(f"{self.name} has not answered in {CONNECT_S:g} s")
        return answers

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._inbox.append(Packet(message.topic, bytes(message.payload)))

    def _on_publish(self, _: Client, __: Any, ___: int, reason: ReasonCode, ____: Any) -> None:
        self.refusal = str(reason) if reason.is_failure else None
