"""A broker in memory, on a virtual clock, to inject into the station client."""

import json
from datetime import UTC, datetime, timedelta

from paho.mqtt.client import topic_matches_sub

from sodarcal.client.status import CORE_SERVICES
from sodarcal.contract.topics import Packet


class FakeConnection:
    """A `Connection` whose every wait advances the broker's clock."""

    name, delay_s, refusal = "the fake broker", 0.0, None

    def __init__(self, broker, patterns):
        self._broker, self._patterns, self._inbox = broker, patterns, []
        for topic, payload in broker.retained.items():
            self.offer(topic, payload)

    @property
    def is_up(self):
        return self._broker.is_up

    def offer(self, topic, payload):
        if self.is_up and any(topic_matches_sub(pattern, topic) for pattern in self._patterns):
            self._inbox.append(Packet(topic, payload))

    def receive(self):
        if not self._inbox:
            self._broker.step()
        packets, self._inbox = self._inbox, []
        return packets

    def send(self, topic, payload):
        if self.is_up:
            self._broker.publish(topic, payload)

    def close(self):
        self._broker.connections.remove(self)


class FakeBroker:
    """Also the client's `Clock`."""

    def __init__(self):
        self.seconds, self.is_up = 0.0, True
        self.retained, self.connections, self._timers = {}, [], []

    def monotonic(self):
        return 1000 + self.seconds

    def now(self):
        return datetime(2026, 5, 4, tzinfo=UTC) + timedelta(seconds=self.seconds)

    def after(self, seconds, action):
        self._timers.append((self.seconds + seconds, action))

    def step(self):
        self.seconds += 0.1
        for timer in [timer for timer in self._timers if timer[0] <= self.seconds]:
            self._timers.remove(timer)
            timer[1]()

    def connect(self, _, patterns):
        self.connections.append(FakeConnection(self, patterns))
        return self.connections[-1]

    def publish(self, topic, payload, retain=False):
        if retain:
            self.retained[topic] = payload
        for connection in self.connections:
            connection.offer(topic, payload)


class ScriptedStation:
    """A station that records its commands, and calls `respond(station, name, payload)` for each."""

    def __init__(self, broker, name="p", respond=lambda *_: None):
        self._broker, self._prefix, self._respond = broker, f"sodarcal/{name}/", respond
        self.commands, self.times_s = [], []
        broker.connections.append(self)
        for service in CORE_SERVICES:
            self.set_status(service)

    def offer(self, topic, payload):
        if topic.startswith(f"{self._prefix}command/"):
            self.commands.append((topic.rpartition("/")[2], json.loads(payload)))
            self.times_s.append(self._broker.seconds)
            self._respond(self, *self.commands[-1])

    def publish(self, topic, retain=False, **payload):
        self._broker.publish(self._prefix + topic, json.dumps(payload).encode(), retain)

    def set_status(self, service, online=True, **more):
        self.publish(f"status/{service}", True, service=service, online=online, pid=1, **more)

    def reply(self, command, state, reason=None):
        command_id = self.commands[-1][1]["id"]
        self.publish("reply", id=command_id, command=command, state=state, reason=reason)
