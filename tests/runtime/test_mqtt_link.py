import socket
from contextlib import closing

import pytest

from sodarcal.contract import config
from sodarcal.runtime.host import CONNECTED
from sodarcal.runtime.mqtt import MqttLink

ACCEPTED = bytes.fromhex("20 03 00 00 00")
GRANTED, NOT_AUTHORISED = 0x01, 0x87


def test_a_subscription_that_the_broker_refuses_is_named(caplog):
    """Mosquitto's rule files refuse none, so these are the packets of MQTT 5, 3.2 and 3.9."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = config.MqttConfig(port=server.getsockname()[1])
        link = MqttLink(settings, "north", ["reply", "command/#"])
        with closing(link), server.accept()[0] as client:
            client.recv(1000)
            client.sendall(ACCEPTED)
            packet_id = client.recv(1000)[2:4]
            client.sendall(bytes([0x90, 5, *packet_id, 0, GRANTED, NOT_AUTHORISED]))
            assert link.receive(10) == [CONNECTED]
    assert "does not let us read sodarcal/north/command/#;" in caplog.text


def test_a_host_name_that_cannot_even_be_looked_up_is_refused_in_the_settings():
    with pytest.raises(ValueError, match="between its dots"):
        config.MqttConfig(host="hub..example")
