"""The simulator's embedded broker, with the clients that are used on it."""

import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from sodarcal.client.connection import BrokerConnection
from sodarcal.contract.config import MqttConfig
from sodarcal.contract.topics import Packet
from sodarcal.runtime.host import CONNECTED
from sodarcal.runtime.mqtt import MqttLink
from tests.live.servers import listening, reserve_port
from tests.waiting import wait_for


@pytest.fixture(scope="module")
def port():
    port = reserve_port()
    command = [sys.executable, "-m", "sodarcal_station.simulator.broker", str(port)]
    with subprocess.Popen(command) as broker:
        try:
            wait_for(lambda: listening(port))
            yield port
        finally:
            broker.kill()


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="needs mosquitto_pub")
def test_mosquitto_pub_is_delivered_while_the_broker_holds_retained_messages(port):
    received = []
    with closing(BrokerConnection(MqttConfig(port=port), ["status/#", "command/#"])) as connection:
        publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-m", "{}"]
        for number in range(9):
            subprocess.run([*publish, "-q", "1", "-r", "-t", f"status/{number}"], check=True)
            subprocess.run([*publish, "-t", f"command/{number}"], check=True)
        wait_for(lambda: received.extend(connection.receive()) or len(received) >= 18)
    assert len({packet.topic for packet in received}) == len(received) == 18


def test_a_link_that_sends_mqtt_5_properties_falls_back_and_connects(port):
    will = Packet("status/tilt", b"{}")
    link = MqttLink(MqttConfig(port=port), "a", ["ack/#"], will, max_packet_bytes=100_000)
    with closing(link):
        wait_for(lambda: CONNECTED in link.receive(0.1))
