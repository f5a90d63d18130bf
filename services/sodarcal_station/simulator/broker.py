"""Runs an MQTT broker on loopback, with no system package. A real station uses Mosquitto."""

import asyncio
import logging
import sys
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.connect import ConnectPacket, ConnectPayload

MQTT_5 = 5


class EmbeddedBroker(Broker):  # type: ignore[misc]
    """amqtt's broker, with two fixes to its handling of retained messages."""

    async def _publish_retained_messages_for_subscription(self, wanted: Any, session: Any) -> None:
        """Send only what this client subscribed to. amqtt sends what any client did, which
        `mosquitto_pub` leaves unread, so its connection is reset and its own message is lost."""
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(wanted[0], ())):
            await super()._publish_retained_messages_for_subscription(wanted, session)

    async def _handle_message_delivery(self, session: Any, handler: Any, delivery: Any) -> Any:
        """Passes a command's retain flag on, as MQTT 5 would, so that the station can refuse it."""
        message = delivery.result()
        if not (message and "/command/" in message.topic and message.publish_packet.retain_flag):
            return await super()._handle_message_delivery(session, handler, delivery)
        for pattern, subscribers in list(self._subscriptions.items()):
            for subscriber, _ in subscribers if self._matches(message.topic, pattern) else ():
                if subscriber.transitions.state == "connected":
                    receiver = self._get_handler(subscriber)
                    await receiver.mqtt_publish(message.topic, message.data, 0, retain=True)
        return True


class VersionAwarePayload(ConnectPayload):  # type: ignore[misc]
    """A CONNECT payload that does not hang on an MQTT 5 client."""

    @classmethod
    async def from_stream(cls, reader: Any, fixed_header: Any, variable_header: Any) -> Any:
        """Skip the payload of an MQTT 5 CONNECT, so that the client is told to use 3.1.1.

        amqtt would read its properties as a string length, and wait for bytes that never come.
        """
        if variable_header.proto_level != MQTT_5:
            return await super().from_stream(reader, fixed_header, variable_header)
        await reader.read(fixed_header.remaining_length - variable_header.bytes_length)
        return cls("mqtt-5", will_topic="", will_message=b"")


async def serve(port: int) -> None:
    """Run the broker until the process is stopped."""
    ConnectPacket.PAYLOAD = VersionAwarePayload
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await EmbeddedBroker(settings).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(serve(int(sys.argv[1])))
