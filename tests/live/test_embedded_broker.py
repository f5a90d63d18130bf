import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from sodarcal.client.connection import BrokerConnection
from sodarcal.contract.config import MqttConfig
from sodarcal_station.simulator.station import free_port
from tests.live.servers import listening
from tests.waiting import wait_for


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="needs mosquitto_pub")
def test_mosquitto_pub_is_heard_while_the_broker_holds_retained_messages():
    port, heard = free_port(), []
    command = [sys.executable, "-m", "sodarcal_station.simulator.broker", str(port)]
    with subprocess.Popen(command) as broker:
        try:
            wait_for(lambda: listening(port), 60)
            with closing(
                BrokerConnection(MqttConfig(port=port), ["status/#", "command/#"])
            ) as line:
                publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-m", "{}"]
                for number in range(9):
                    subprocess.run(
                        [*publish, "-q", "1", "-r", "-t", f"status/{number}"], check=True
                    )
                    subprocess.run([*publish, "-t", f"command/{number}"], check=True)
                wait_for(lambda: heard.extend(line.receive()) or len(heard) >= 18, 10)
        finally:
            broker.kill()
    assert len({packet.topic for packet in heard}) == len(heard) == 18
