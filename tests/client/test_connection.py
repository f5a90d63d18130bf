"""`BrokerConnection` against a real Mosquitto."""

from contextlib import closing

import pytest

from sodarcal.client.connection import BrokerConnection, BrokerError
from sodarcal.contract.config import MqttConfig
from sodarcal.contract.topics import Packet
from tests.live.servers import Mosquitto, reserve_port
from tests.waiting import wait_for


def test_a_closed_port_is_a_network_error():
    with pytest.raises(BrokerError, match="cannot be reached") as raised:
        BrokerConnection(MqttConfig(port=reserve_port()), ["a"])
    assert raised.value.cause == "network"


def test_it_reconnects_and_drops_what_was_sent_while_the_broker_was_down(tmp_path):
    with (
        Mosquitto(tmp_path / "mosquitto") as broker,
        closing(BrokerConnection(MqttConfig(port=broker.port), ["a"])) as connection,
    ):
        broker.stop()
        wait_for(lambda: not connection.receive() and not connection.is_up)
        connection.send("a", b"stale")
        broker.start()
        wait_for(lambda: not connection.receive() and connection.is_up)
        connection.send("a", b"new")
        assert wait_for(connection.receive) == [Packet("a", b"new")]
