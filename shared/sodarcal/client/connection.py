"""An operator's MQTT connection, which reports the cause when it cannot connect.

Unlike a service's link it queues nothing. Each reconnection uses a new MQTT client, so a command
that was not delivered is dropped, and cannot arrive late.
"""

import re
import ssl
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Literal, Protocol

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from sodarcal.contract.config import MqttConfig
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError
from sodarcal.runtime.tls import client_context, describe_failure, describe_hang_up

CONNECT_TIMEOUT_S = 10.0
KEEPALIVE_S = 15
RECONNECT_S = 1.0
POLL_S = 0.05

Cause = Literal["network", "tls-files", "tls", "certificate", "login", "permission"]


class BrokerError(InputError):
    """The broker cannot be reached, or refuses us. Callers add their own advice by `cause`."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class Clock(Protocol):
    """The client's source of time, which tests replace."""

    def now(self) -> datetime: ...

    def monotonic(self) -> float: ...


class Connection(Protocol):
    """The client's connection to a broker. Its topics include the station's prefix."""

    name: str
    is_up: bool
    delay_s: float
    """The time that connecting took, as a measure of the link's delay."""
    refusal: str | None
    """Why the broker refused the last message. Only MQTT 5 reports that."""

    def receive(self) -> list[Packet]:
        """The packets that arrive within a moment. It reconnects if the connection is down."""

    def send(self, topic: str, payload: bytes) -> None: ...

    def close(self) -> None: ...


Connect = Callable[[MqttConfig, Sequence[str]], Connection]
"""Opens a connection, and subscribes to the topic patterns. Raises `BrokerError`."""


class _SystemClock:
    """Not a station's `Machine`, which cannot be imported on Windows."""

    monotonic = staticmethod(time.monotonic)

    def now(self) -> datetime:
        return datetime.now(UTC)


SYSTEM_CLOCK: Clock = _SystemClock()


class BrokerConnection:
    """A `Connection` to a real broker."""

    def __init__(self, settings: MqttConfig, patterns: Sequence[str]) -> None:
        self.name = f"the broker at {settings.host}:{settings.port}"
        self.refusal: str | None = None
        self._settings, self._patterns = settings, patterns
        self._protocol = MQTTProtocolVersion.MQTTv5
        self._inbox: list[Packet] = []
        self._attempt_s = time.monotonic()
        self._client, self.is_up = self._connect(), True
        self.delay_s = time.monotonic() - self._attempt_s

    def receive(self) -> list[Packet]:
        if self.is_up:
            self.is_up = not self._client.loop(POLL_S)
        else:
            time.sleep(max(0.0, self._attempt_s + RECONNECT_S - time.monotonic()))
            self._attempt_s = time.monotonic()
            with suppress(BrokerError):
                self._client, self.is_up = self._connect(), True
        packets, self._inbox = self._inbox, []
        return packets

    def send(self, topic: str, payload: bytes) -> None:
        if self.is_up:
            self._client.publish(topic, payload, qos=1)

    def close(self) -> None:
        if self.is_up:
            self._client.disconnect()

    def _connect(self) -> Client:
        settings, client = self._settings, self._new_client()
        replies: list[ReasonCode] = []
        client.on_connect = lambda _, __, ___, reason, ____: replies.append(reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: replies.extend(reasons)
        try:
            client.connect(settings.host, settings.port, KEEPALIVE_S)
        except (OSError, ValueError) as error:
            text = f"{self.name} {describe_failure(error, settings.tls)}"
            raise BrokerError(self._cause_of(error), text) from None
        connack = self._await(client, replies)[0]
        if connack == "Unsupported protocol version" and self._protocol == client.protocol == 5:
            self._protocol = MQTTProtocolVersion.MQTTv311
            return self._connect()
        if connack.is_failure:
            user = f"the user {settings.username}" if settings.username else "us without a login"
            hint = "" if settings.password else ". SODARCAL_MQTT_PASSWORD is not set"
            raise BrokerError("login", f"{self.name} refuses {user}: {connack}{hint}")
        replies.clear()
        client.subscribe([(pattern, 1) for pattern in self._patterns])
        if all(reply.is_failure for reply in self._await(client, replies)):
            raise BrokerError("permission", f"{self.name} does not let us read {self._patterns[0]}")
        return client

    def _new_client(self) -> Client:
        settings = self._settings
        client = Client(CallbackAPIVersion.VERSION2, protocol=self._protocol)
        client.connect_timeout = CONNECT_TIMEOUT_S
        if settings.username:
            client.username_pw_set(settings.username, settings.password.get_secret_value())
        if settings.tls:
            try:
                client.tls_set_context(client_context(settings.tls))
            except InputError as error:
                raise BrokerError("tls-files", str(error)) from None
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        return client

    def _await(self, client: Client, replies: list[ReasonCode]) -> list[ReasonCode]:
        deadline_s = time.monotonic() + CONNECT_TIMEOUT_S
        while not replies:
            if client.loop(POLL_S) and not replies:
                text = f"{self.name} {describe_hang_up(self._settings.tls)}"
                raise BrokerError(self._cause_of(ConnectionResetError()), text)
            if time.monotonic() > deadline_s:
                text = f"{self.name} has not answered in {CONNECT_TIMEOUT_S:g} s"
                raise BrokerError("network", text)
        return replies

    def _cause_of(self, error: Exception) -> Cause:
        """A broker that hangs up wants TLS or, if we use TLS, another client certificate."""
        if isinstance(error, ssl.SSLEOFError | ConnectionResetError | BrokenPipeError):
            return "certificate" if self._settings.tls else "tls"
        if isinstance(error, ssl.SSLError):
            return "certificate" if re.search("CERTIFICATE|UNKNOWN_CA", str(error)) else "tls"
        return "network"

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._inbox.append(Packet(message.topic, bytes(message.payload)))

    def _on_publish(self, _: Client, __: Any, ___: int, reason: ReasonCode, ____: Any) -> None:
        self.refusal = str(reason) if reason.is_failure else None
