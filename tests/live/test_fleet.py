"""Stations bridged to a hub over TLS, on real brokers set up from the deployed templates.

The services run in threads. Where a message must not arrive, a test waits for a later one that
takes the same route.
"""

import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from importlib import import_module
from threading import Event

import pytest
import tomli_w

from sodarcal.contract.config import parse_config
from sodarcal.contract.messages import MAX_MESSAGE_BYTES
from sodarcal.runtime.host import ServiceHost, offline
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.service import ServiceContext
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.trailer import Trailer
from tests.live.fleet import Authority, Broker, MobileLink, Person, password
from tests.live.servers import Operator
from tests.waiting import wait_for

NAMES = ("north", "south")
PERIOD_S = 60


@contextmanager
def service_in_thread(name, config):
    """Run a service that has no control loop, on the real clock and a real broker."""
    build, stop = import_module(f"sodarcal_station.{name}.service").build, Event()

    def serve():
        host, wait_s = ServiceHost(ServiceContext(name, config, Machine()), build), 0
        link = MqttLink(config.mqtt, config.station.name, host.subscriptions, offline(name))
        with closing(link), closing(host):
            while not stop.is_set():
                wait_s = host.step(link.receive(min(wait_s, 0.1)), link)

    with ThreadPoolExecutor(1) as pool:
        serving = pool.submit(serve)
        try:
            yield
        finally:
            stop.set()
            serving.result()


class Fleet:
    """A hub, to which a test adds stations and users."""

    def __init__(self, folder, stack):
        self.folder, self.keep, self._ca = folder, stack.enter_context, Authority(folder / "ca")
        users = [f"station-{name}" for name in NAMES]
        tls = {"mqtt_tls": self._ca.issue("127.0.0.1"), "client_tls": self._ca.issue("office")}
        self.hub = self.keep(Broker(folder / "hub", "hub", users, station_names=NAMES, **tls))

    def log_in(self, user, broker=None):
        return self.keep(Person(broker or self.hub, user))

    def broker(self, name, **options):
        bridge = {"host": "127.0.0.1", "port": self.hub.port, "retry_s": 1, **self._ca.issue(name)}
        bridge |= {"password": password(f"station-{name}"), **options}
        folder = self.folder / f"{name}-broker"
        return self.keep(Broker(folder, "station", ["station"], station_name=name, mqtt_hub=bridge))

    def run(self, name, broker, services, influx_url=None):
        """Start a station's services, and wait until they are ready."""
        scenario = Scenario(self.folder / name, name, PERIOD_S, seed=NAMES.index(name))
        settings = scenario.settings(("127.0.0.1", broker.port), influx_url)
        settings["mqtt"] |= {"username": "station", "password": password("station")}
        if influx_url:
            settings["influx"] |= {"username": name, "password": password("influx")}
        (scenario.folder / "sodar").mkdir(parents=True)
        config = parse_config(tomli_w.dumps(settings), scenario.folder / "station.toml")
        for service in services:
            self.keep(service_in_thread(service, config))
        with Operator(broker.port, name, ("station", password("station"))) as operator:
            operator.wait_until_ready(*services)
        return scenario


@pytest.fixture
def fleet(tmp_path):
    with ExitStack() as stack:
        yield Fleet(tmp_path, stack)


def replies(person, station):
    """The first reply to each command, apart from the question of `wait_until_ready`."""
    received = reversed(person.messages(f"{station}/reply"))
    return {reply["id"]: reply for reply in received if reply["command"] != "outcome"}


def probe(operator, station, command_id):
    """Send a command and wait for its reply, which comes after those to all earlier commands."""
    assert operator.publish(f"{station}/command/stop", id=command_id)
    wait_for(lambda: command_id in replies(operator, station))
    assert replies(operator, station)[command_id]["state"] == "accepted"


def speeds(profiles):
    return {one["start"]: one["by_gate"]["speed_ms"][0] for one in profiles}


def archived(scenario):
    with closing(sqlite3.connect(scenario.folder / "archive.sqlite")) as archive:
        rows = archive.execute("SELECT body FROM records WHERE kind = 'profile'")
        return speeds(json.loads(body) for (body,) in rows)


def test_two_stations_keep_their_data_apart_through_an_outage_of_the_hub(fleet, influxdb, caplog):
    caplog.set_level("INFO")
    viewer, operator = fleet.log_in("viewer"), fleet.log_in("operator")
    start = datetime.now(UTC).replace(second=0, microsecond=0) - timedelta(minutes=10)
    stations, trailers, on_site = {}, [], {}
    for name in NAMES:
        broker = fleet.broker(name, extra_topics=["record/profile"])
        on_site[name] = fleet.log_in("station", broker)
        services = ["sodar", "recorder", *(["conductor"] if name == "north" else [])]
        stations[name] = fleet.run(name, broker, services, influxdb.url)
        trailers.append(fleet.keep(closing(Trailer(stations[name], start))))

    def measure(first_period, periods):
        for second in range(first_period * PERIOD_S, (first_period + periods) * PERIOD_S, 5):
            for trailer in trailers:
                trailer.step(start + timedelta(seconds=second + 15))

    def at_hub(name):
        return speeds(viewer.messages(f"{name}/record/profile"))

    def in_influxdb(name):
        query = f"SELECT speed_ms FROM wind WHERE station = '{name}' AND height_m = '{low}'"
        return {row["time"]: row["speed_ms"] for row in influxdb.rows(query)}

    def everywhere(count):
        return all(len(at_hub(name)) == len(in_influxdb(name)) == count for name in NAMES)

    def is_cut_off(name):
        statuses = on_site[name].messages(f"{name}/status/recorder")
        has_failed = any("influx" in status["problems"] for status in statuses)
        return has_failed and len(archived(stations[name])) == 7

    low = f"{min(stations['north'].antenna.heights_m):g}"
    measure(0, 2)
    wait_for(lambda: everywhere(3))
    fleet.hub.stop()
    influxdb.stop()
    measure(2, 4)
    wait_for(lambda: all(map(is_cut_off, NAMES)))
    fleet.hub.start()
    influxdb.start()
    wait_for(lambda: everywhere(7))
    for name in NAMES:
        assert at_hub(name) == in_influxdb(name) == archived(stations[name])
    assert at_hub("north").keys() == at_hub("south").keys()
    assert at_hub("north") != at_hub("south")

    assert not viewer.publish("north/command/stop", id="viewer's")
    probe(operator, "north", "operator's")
    assert list(wait_for(lambda: replies(on_site["north"], "north"))) == ["operator's"]
    assert operator.publish("south/command/park")
    wait_for(lambda: on_site["south"].messages("south/command/park"))
    assert not on_site["south"].messages("north/command/stop")

    def levels(person):
        topics = [message.topic for message in list(person.received)]
        return {topic.split("/")[2] for topic in topics if topic.startswith("sodarcal/")}

    wait_for(lambda: levels(on_site["north"]) >= {"ack", "live"})
    wait_for(lambda: viewer.messages("south/command/park") and replies(viewer, "north"))
    assert levels(viewer) == {"status", "record", "command", "reply"}

    sent = [one.payload for person in (viewer, *on_site.values()) for one in person.received]
    files = [path for path in fleet.folder.rglob("*") if path.is_file()]
    leaks = {path.name for path in files if b"s3cret" in path.read_bytes()}
    assert leaks == {"conf"}
    assert b"s3cret" not in b"".join(sent)
    assert "influx" in caplog.text.lower()
    assert "s3cret" not in caplog.text


def test_only_progress_and_estimates_of_the_live_topics_reach_the_hub_by_default(fleet):
    viewer = fleet.log_in("viewer")
    services = fleet.log_in("station", fleet.broker("north", extra_topics=["live/estimate"]))
    wait_for(lambda: services.messages("north/hub/link")[-1:] == [1])
    for name in ("tilt", "estimate", "progress"):
        assert services.publish(f"north/live/{name}")
    wait_for(lambda: viewer.messages("north/live/progress"))
    assert len(viewer.messages("north/live/estimate")) == 1
    assert not viewer.messages("north/live/tilt")


def test_a_command_that_waited_or_was_retained_at_the_hub_does_not_run(fleet):
    operator, link = fleet.log_in("operator"), fleet.keep(MobileLink(fleet.hub.port))
    link.signal.clear()
    assert operator.publish("north/command/park", retain=True, id="retained before")
    broker = fleet.broker("north", port=link.port, keepalive_s=5)
    on_site = fleet.log_in("viewer", broker)
    fleet.run("north", broker, ["conductor"])
    link.signal.set()
    wait_for(lambda: "retained before" in replies(operator, "north"))

    assert operator.publish("north/command/reset", retain=True, id="retained live")
    probe(operator, "north", "connected")

    wait_for(lambda: operator.sees_bridge("north"))
    link.signal.clear()
    assert operator.publish("north/command/park", id="held in the link")
    attempts = broker.bridge_attempts()
    wait_for(lambda: broker.bridge_attempts() > attempts)  # the station has closed the old one
    wait_for(lambda: not operator.sees_bridge("north"))
    assert operator.publish("north/command/park", id="sent in the outage")
    assert operator.publish("north/command/stop", retain=True, id="retained in the outage")
    link.signal.set()
    wait_for(lambda: "retained in the outage" in replies(operator, "north"))
    probe(operator, "north", "reconnected")

    wait_for(lambda: "reconnected" in replies(on_site, "north"))
    answers = replies(on_site, "north")
    retained = {"retained before", "retained live", "retained in the outage"}
    assert answers.keys() == {"connected", "reconnected", *retained}
    for command_id in retained:
        assert answers[command_id]["state"] == "refused"
        assert answers[command_id]["reason"].endswith("send it unretained")


def test_retained_topics_do_not_fill_the_queue_while_the_hub_refuses_connections(fleet):
    viewer = fleet.log_in("viewer")
    fleet.hub.stop()
    broker = fleet.broker("north")
    services = fleet.log_in("station", broker)
    results = [f"north/result/{name}" for name in ("calibration", "audit", "beam-scan")]
    for topic in results:  # so large that one more copy of each would fill the queue
        assert services.publish(topic, retain=True, id="old", text="x" * 3_000_000)
    attempts = broker.bridge_attempts()
    wait_for(lambda: broker.bridge_attempts() > attempts + 1)
    retained, queued = [*results, "north/status/tilt"], ["north/record/event", "north/reply"]
    for topic in retained + queued:
        assert services.publish(topic, retain=topic in retained, id="new")
    fleet.hub.start()
    wait_for(lambda: all(map(viewer.messages, retained + queued)))
    for topic in retained + queued:
        assert {message["id"] for message in viewer.messages(topic)} == {"new"}


def test_events_that_a_killed_broker_held_reach_the_hub_from_the_archive(fleet):
    viewer, broker = fleet.log_in("viewer"), fleet.broker("north")
    services = fleet.log_in("station", broker)
    fleet.run("north", broker, ["recorder"])
    wait_for(lambda: viewer.messages("north/status/recorder"))

    def record(name):
        event = {"id": name, "service": "tilt", "level": "info", "code": "test", "text": name}
        assert services.publish("north/record/event", time=datetime.now(UTC).isoformat(), **event)
        wait_for(lambda: any(name in ack["ids"] for ack in services.messages("north/ack/tilt")))

    def ids(person):
        events = person.messages("north/record/event")
        return [event["id"] for event in events if event["code"] == "test"]

    record("before")
    wait_for(lambda: services.messages("north/hub/received/event"))
    fleet.hub.stop()
    wait_for(lambda: services.messages("north/hub/link")[-1:] == [0])
    record("during")
    statuses = len(viewer.messages("north/status/recorder"))
    broker.kill()
    fleet.hub.start()
    broker.start()
    on_site = fleet.log_in("viewer", broker)
    wait_for(lambda: "during" in ids(viewer))
    assert services.publish("north/live/last")
    wait_for(lambda: on_site.messages("north/live/last"))
    assert ids(on_site) == []
    wait_for(lambda: len(viewer.messages("north/status/recorder")) > statuses)
    wait_for(lambda: viewer.messages("north/status/recorder")[-1]["online"])


UPWARD = {"status/tilt", "result/audit", "reply", "record/event", "live/tilt"}
TOPICS = {*UPWARD, "command/move", "control/tilt", "ack/tilt", "hub/received/event"}


def allowed(person, station):
    return {topic for topic in TOPICS if person.publish(f"{station}/{topic}")}


def test_the_hubs_rules_separate_viewer_operator_and_each_station(fleet):
    north, south, operator, viewer = map(
        fleet.log_in, ["station-north", "station-south", "operator", "viewer"]
    )
    assert allowed(viewer, "north") == set()
    assert allowed(operator, "north") == {"command/move"}
    assert allowed(north, "north") == UPWARD
    assert allowed(north, "south") == set()
    assert allowed(south, "south") == UPWARD
    assert operator.publish("south/command/stop")
    wait_for(lambda: south.messages("south/command/stop"))
    readable = ["sodarcal/south/record/event", "sodarcal/south/command/stop"]
    assert [one.topic for one in south.received] == readable


def test_a_stations_rules_separate_viewer_operator_and_services(fleet):
    broker = fleet.broker("north")
    viewer, operator, services = (
        fleet.log_in(user, broker) for user in ("viewer", "operator", "station")
    )
    assert allowed(viewer, "north") == set()
    assert allowed(operator, "north") == {"command/move"}
    assert allowed(services, "north") == TOPICS
    assert allowed(services, "south") == allowed(operator, "south") == set()
    assert services.publish("north/live/last")
    wait_for(lambda: viewer.messages("north/live/last"))
    assert not viewer.messages("north/control/tilt")


def test_a_stations_broker_takes_the_largest_record_but_no_huge_command(fleet):
    broker = fleet.broker("north")
    services, operator = fleet.log_in("station", broker), fleet.log_in("operator", broker)
    assert operator.is_disconnected_for("north/command/stop", b" " * 5_000_000)
    assert services.publish("north/record/profile", text="x" * MAX_MESSAGE_BYTES)
    wait_for(lambda: services.messages("north/record/profile"))
    assert not services.messages("north/command/stop")
