"""The MQTT connection to the broker. It never blocks a service, and keeps reconnecting."""

import logging
import queue
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from sodarcal.contract import topics
from sodarcal.contract.config import MqttConfig
from sodarcal.contract.topics import Packet
from sodarcal.runtime.host import CONNECTED
from sodarcal.runtime.tls import client_context, describe_failure, describe_hang_up

KEEPALIVE_S = 20
BATCH = 200
"""Messages handled between two ticks, so that a flood cannot starve a service's devices."""
INBOX_SIZE = 10_000
_WAKE = Packet("$wake", b"")

_log = logging.getLogger("mqtt")
# paho logs this when a disconnection interrupts its loop, which is harmless.
_log.addFilter(lambda record: not record.getMessage().startswith("Client is not connected"))
# paho logs this at every attempt, perhaps for months. `_warn_once` reports it instead.
_log.addFilter(lambda record: not record.getMessage().startswith("failed to receive on socket"))


class MqttLink:
    """An MQTT client. It uses MQTT 5, which alone shows a live message's retain flag, or 3.1.1."""

    def __init__(
        self,
        settings: MqttConfig,
        station: str,
        subscriptions: Sequence[str],
        will: Packet | None = None,
        divert: Callable[[Packet], bool] | None = None,
        max_packet_bytes: int | None = None,
    ) -> None:
        """`divert` may take each packet in the network thread, which then never blocks."""
        self._divert, self._max_packet_bytes = divert, max_packet_bytes
        self._settings, self._subscriptions, self._will = settings, subscriptions, will
        self._prefix = topics.prefix(station)
        self._inbox: queue.Queue[Packet] = queue.Queue(INBOX_SIZE)
        self._last_warning = ""
        self._needs_mqtt_3 = self._has_connack = False
        self._client = self._connect(MQTTProtocolVersion.MQTTv5)

    def receive(self, wait_s: float) -> list[Packet]:
        """What has arrived, waiting up to `wait_s` for the first of it."""
        if self._needs_mqtt_3 and self._client.protocol == MQTTProtocolVersion.MQTTv5:
            self._client.disconnect()
            self._client = self._connect(MQTTProtocolVersion.MQTTv311)
        packets: list[Packet] = []
        with suppress(queue.Empty):
            packets.append(self._inbox.get(timeout=wait_s))
            while len(packets) < BATCH:
                packets.append(self._inbox.get_nowait())
        return [packet for packet in packets if packet is not _WAKE]

    def wake(self) -> None:
        """End the wait in `receive`, from another thread."""
        if self._inbox.empty():
            with suppress(queue.Full):
                self._inbox.put_nowait(_WAKE)

    def send(self, packet: Packet) -> None:
        """Publish a packet under the station's prefix."""
        # While disconnected, paho queues replies. Services resend the rest after reconnecting.
        if self._client.is_connected() or packet.topic == "reply":
            qos = 0 if packet.may_be_lost else 1
            self._client.publish(self._prefix + packet.topic, packet.payload, qos, packet.retained)

    def close(self) -> None:
        """Publish the last will, which a clean disconnection would suppress, and disconnect."""
        if self._will and self._client.is_connected():
            topic = self._prefix + self._will.topic
            sent = self._client.publish(topic, self._will.payload, 1, retain=True)
            with suppress(RuntimeError, ValueError):
                sent.wait_for_publish(1)
        self._client.disconnect()

    def _connect(self, protocol: MQTTProtocolVersion) -> Client:
        settings = self._settings
        client = Client(CallbackAPIVersion.VERSION2, protocol=protocol)
        client.suppress_exceptions = True  # an exception would silently end paho's thread
        client.enable_logger(_log)
        client.reconnect_delay_set(1, 5)
        client.max_queued_messages_set(INBOX_SIZE)
        if settings.username:
            client.username_pw_set(settings.username, settings.password.get_secret_value())
        if settings.tls:
            client.tls_set_context(client_context(settings.tls))
        if self._will:
            client.will_set(self._prefix + self._will.topic, self._will.payload, 1, retain=True)
        client.on_socket_open = _disable_nagle
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        properties = None
        if self._max_packet_bytes and protocol == MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = self._max_packet_bytes
            # Mosquitto 2.0 never frees the in-flight slot of a message that it drops as too large.
            properties.ReceiveMaximum = 65_535
        client.connect_async(settings.host, settings.port, KEEPALIVE_S, properties=properties)
        client.loop_start()
        return client

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        self._has_connack = True
        patterns = [self._prefix + pattern for pattern in self._subscriptions]
        if reason == "Unsupported protocol version":
            self._needs_mqtt_3 = True
        elif reason.is_failure:
            self._warn_once(f"refuses us: {reason}")
        else:
            self._last_warning = ""
            if patterns and client.protocol == MQTTProtocolVersion.MQTTv5:
                options = SubscribeOptions(qos=1, retainAsPublished=True)
                client.subscribe([(pattern, options) for pattern in patterns])
            elif patterns:
                client.subscribe([(pattern, 1) for pattern in patterns])

    def _on_connect_fail(self, _: Client, __: Any) -> None:
        # paho passes no cause, but calls this while it handles the exception.
        self._warn_once(describe_failure(sys.exception(), self._settings.tls))

    def _on_disconnect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if reason.is_failure and not self._has_connack:
            self._warn_once(describe_hang_up(self._settings.tls))
        self._has_connack = False

    def _on_subscribe(self, _: Any, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        results = zip(self._subscriptions, codes, strict=False)
        if refused := [self._prefix + pattern for pattern, reason in results if reason.is_failure]:
            self._warn_once(f"does not let us read {', '.join(refused)}")
        self._deliver(CONNECTED)

    def _on_publish(self, _: Client, __: Any, ___: int, reason: ReasonCode, ____: Any) -> None:
        if reason.is_failure:
            self._warn_once(f"refuses our messages under {self._prefix}: {reason}")

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        topic = message.topic.removeprefix(self._prefix)
        # Some brokers also deliver what only other clients subscribed to.
        if any(topics.matches(pattern, topic) for pattern in self._subscriptions):
            payload = bytes(message.payload[: self._max_packet_bytes])
            self._deliver(Packet(topic, payload, bool(message.retain)))

    def _deliver(self, packet: Packet) -> None:
        if not (self._divert and self._divert(packet)):
            with suppress(queue.Full):
                self._inbox.put(packet, block=not self._divert, timeout=KEEPALIVE_S / 4)

    def _warn_once(self, problem: str) -> None:
        if problem != self._last_warning:
            self._last_warning = problem
            host, port = self._settings.host, self._settings.port
            _log.warning("the broker at %s:%s %s; trying again", host, port, problem)


def _disable_nagle(_: Client, __: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
