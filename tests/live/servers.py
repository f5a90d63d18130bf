"""Real Mosquitto and InfluxDB servers on free loopback ports, and an MQTT client for tests."""

import atexit
import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from threading import Event
from uuid import uuid4

import pytest
import urllib3
from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.subscribeoptions import SubscribeOptions

from tests.waiting import TIMEOUT_S, wait_for

SODARCAL = [sys.executable, "-m", "sodarcal_station"]


def program(name, package):
    """The path of a system program. If it is missing the test is skipped, or fails in CI."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        reason = f"{name} is missing: install the Debian package {package}"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    return path


def reserve_port():
    """A free loopback port that refuses connections until a server listens on it.

    It stays bound for the rest of the run. Otherwise Linux could give it to a parallel test, or to
    an outgoing connection, before its server has started or while that is stopped.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    atexit.register(holder.close)
    return holder.getsockname()[1]


def listening(port):
    """Whether a server accepts connections on this loopback port."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, log):
    """Run a command with its output in the file `log`, and terminate it afterwards."""
    with (
        log.open("ab") as output,
        subprocess.Popen(command, stdout=output, stderr=output) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


class Server:
    """A server process that can be stopped and started again, with the same port and files."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port, self._process = folder, reserve_port(), None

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
    """A broker without logins or TLS."""

    def command(self):
        settings = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        (self.folder / "conf").write_text(settings)
        return [program("mosquitto", "mosquitto"), "-c", self.folder / "conf"]


class InfluxDB(Server):
    """InfluxDB 1, without logins."""

    def command(self):
        (self.folder / "conf").write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{reserve_port()}"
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
    """An MQTT client that watches and commands one station, using only the published topics.

    `login` is a user and a password. With `mqtt_5`, which the embedded broker lacks, each message
    in `received` has the retain flag with which it was sent.
    """

    def __init__(self, port, station, login=None, *, mqtt_5=False):
        self.prefix, self._port, self.received = f"sodarcal/{station}/", port, []
        self._by_topic, self._subscribed = {}, Event()
        protocol = MQTTv5 if mqtt_5 else MQTTv311
        options = SubscribeOptions(qos=2, retainAsPublished=True) if mqtt_5 else 1
        client = self._client = Client(CallbackAPIVersion.VERSION2, protocol=protocol)
        if login:
            client.username_pw_set(*login)
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: client.subscribe((self.prefix + "#", options))
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_disconnect = lambda *_: self._subscribed.clear()
        client.on_message = self._on_message

    def __enter__(self):
        self._client.connect_async("127.0.0.1", self._port)
        self._client.loop_start()
        self.wait_until_ready()
        return self

    def __exit__(self, *_):
        self._client.disconnect()

    def _on_message(self, _, __, message):
        self.received.append(message)
        self._by_topic.setdefault(message.topic.removeprefix(self.prefix), []).append(message)

    def messages(self, topic):
        """Every payload so far on a topic of the station."""
        return [json.loads(message.payload) for message in list(self._by_topic.get(topic, ()))]

    def newest(self, topic):
        """The last payload on a topic of the station, or {} if there has been none."""
        messages = self._by_topic.get(topic)
        return json.loads(messages[-1].payload) if messages else {}

    def pid(self, service):
        return self.newest(f"status/{service}")["pid"]

    def wait_until_ready(self, *services, old_pids=(), may_tilt=True):
        """Wait until we are subscribed, and these services can take a command.

        Each must be online, in a process that is not one of `old_pids`. The conductor must have
        answered a question, which shows that it is subscribed. The tilt service must have the angle
        and a safe wind, unless the test has made a tilt unsafe and passes `may_tilt=False`.
        """
        question = f"ready-{uuid4().hex}"

        def statuses():
            return {name: self.newest(f"status/{name}") for name in services}

        def are_online():
            return all(s.get("online") and s["pid"] not in old_pids for s in statuses().values())

        def conductor_has_answered():
            if any(reply["id"] == question for reply in self.messages("reply")):
                return True
            self.publish("command/outcome", {"id": question}, qos=1)
            return False

        def tilt_is_ready():
            states, online = self._by_topic.get("live/tilt"), self._by_topic["status/tilt"][-1]
            if not states or states[-1].timestamp < online.timestamp:  # from an earlier process
                return False
            state = self.newest("live/tilt")
            return state["unsafe"] is None if may_tilt else state["angle_deg"] is not None

        assert self._subscribed.wait(TIMEOUT_S), "the broker did not accept our subscription"
        wait_for(are_online, what=statuses)
        if "conductor" in services:
            wait_for(conductor_has_answered, what=statuses)
        if "tilt" in services:
            wait_for(tilt_is_ready, what=lambda: self.newest("live/tilt"))

    def publish(self, topic, message, qos=0):
        self._client.publish(self.prefix + topic, json.dumps(message), qos)

    def command(self, name, *flags, **arguments):
        """Send a command with mosquitto_pub, to which `flags` are passed."""
        topic = f"{self.prefix}command/{name}"
        publish = program("mosquitto_pub", "mosquitto-clients")
        options = ["-h", "127.0.0.1", "-p", str(self._port), "-q", "1", "-t", topic]
        subprocess.run([publish, *options, "-m", json.dumps(arguments), *flags], check=True)

    def outcome(self, command_id, seconds=TIMEOUT_S):
        """Wait for a command's final reply."""

        def endings():
            replies = self.messages("reply")
            return [r for r in replies if r["id"] == command_id and r["state"] != "accepted"]

        return wait_for(endings, seconds, self.last_events)[-1]

    def last_events(self):
        """For the message of a failed test."""
        return [event["text"] for event in self.messages("record/event")[-10:]]
