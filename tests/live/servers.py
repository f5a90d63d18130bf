"""Real Mosquitto and InfluxDB servers on free loopback ports, and an operator who talks to them."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
import urllib3
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from sodarcal_station.simulator.station import free_port
from tests.waiting import wait_for

SODARCAL = [sys.executable, "-m", "sodarcal_station"]


def program(name, package):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        reason = f"{name} is missing: install the Debian package {package}"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    return path


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, log):
    with (
        log.open("ab") as output,
        subprocess.Popen(command, stdout=output, stderr=output) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


class Server:
    """Can be stopped and started again on the same port, with the same files."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port, self._process = folder, free_port(), None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        wait_for(lambda: listening(self.port), what=(self.folder / "log").read_text)

    def stop(self):
        self._process.kill()
        self._process.wait()


class Mosquitto(Server):
    def command(self):
        settings = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        (self.folder / "conf").write_text(settings)
        return [program("mosquitto", "mosquitto"), "-c", self.folder / "conf"]


class InfluxDB(Server):
    def command(self):
        (self.folder / "conf").write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
        """)
        return [program("influxd", "influxdb"), "run", "-config", self.folder / "conf"]

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def rows(self, query):
        fields = {"db": "sodarcal", "q": query}
        result = urllib3.request("GET", f"{self.url}/query", fields=fields).json()["results"][0]
        return [
            dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series["values"]
        ]


class Operator:
    """An outside program: it knows the published topics, and nothing of our code."""

    def __init__(self, port, station):
        self.prefix, self._port, self._heard = f"sodarcal/{station}/", port, []
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(1, 1)
        self._client.on_connect = lambda client, *_: client.subscribe(self.prefix + "#", 1)
        self._client.on_message = lambda _, __, message: self._heard.append(message)

    def __enter__(self):
        self._client.connect_async("127.0.0.1", self._port)
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        self._client.disconnect()

    def messages(self, topic):
        wanted = self.prefix + topic
        return [json.loads(one.payload) for one in list(self._heard) if one.topic == wanted]

    def newest(self, topic):
        return (self.messages(topic) or [{}])[-1]

    def await_online(self, *services):
        wait_for(lambda: all(self.newest(f"status/{name}").get("online") for name in services), 60)

    def publish(self, topic, message):
        self._client.publish(self.prefix + topic, json.dumps(message))

    def command(self, name, *flags, **arguments):
        topic = f"{self.prefix}command/{name}"
        publish = program("mosquitto_pub", "mosquitto-clients")
        options = ["-h", "127.0.0.1", "-p", str(self._port), "-q", "1", "-t", topic]
        subprocess.run([publish, *options, "-m", json.dumps(arguments), *flags], check=True)

    def outcome(self, command_id, seconds=30):
        def endings():
            replies = self.messages("reply")
            return [r for r in replies if r["id"] == command_id and r["state"] != "accepted"]

        return wait_for(endings, seconds, lambda: self.messages("record/event")[-5:])[-1]
