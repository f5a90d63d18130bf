"""Against a real Mosquitto, with the deployment's rules, and a real InfluxDB."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
import urllib3

from sodarcal.client.connection import BrokerConnection
from sodarcal.contract.config import InfluxConfig
from sodarcal_station.doctor import broker as broker_check
from sodarcal_station.doctor.servers import check_influx, send_test_alerts
from tests.client.fake_broker import FakeBroker, ScriptedStation
from tests.doctor.rig import configure, only_problem, problems
from tests.live.fleet import Authority, Broker, password
from tests.live.servers import InfluxDB, reserve_port

SLOW_CLOCK = SimpleNamespace(monotonic=lambda: time.monotonic() / 10)
"""The real broker always replies, so a long timeout only protects against a slow computer."""


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    ca = Authority(folder / "ca")
    lan = {"address": "127.0.0.1", "port": reserve_port(), **ca.issue("127.0.0.1")}
    with Broker(folder / "b", "station", ["station"], station_name="north", mqtt_lan=lan) as server:
        server.tls_port, server.tls = lan["port"], ca.issue("north")
        yield server


def listen(tmp_path, port, changes=()):
    login = {"station.name": "north", "mqtt.username": "station"}
    config = configure(
        tmp_path, login | {"mqtt.password": password("station"), **dict(changes)}, port
    )
    check = broker_check.BrokerCheck(config, BrokerConnection, SLOW_CLOCK)
    return check, list(check.check_broker())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mqtt.password": "wrong"}, "Check mqtt.username, and the password"),
        ({"mqtt.username": ""}, "without a login"),
        ({"station.name": "south"}, "does not let us publish under sodarcal/south/"),
        ({"mqtt.username": "viewer", "mqtt.password": password("viewer")}, "not let us publish"),
        ({"mqtt.tls.ca_file": "gone.pem"}, "cannot use the CA"),
    ],
)
def test_a_broker_that_refuses_says_why(tmp_path, broker, changes, words):
    assert words in only_problem(listen(tmp_path, broker.port, changes)[1])


def test_tls_passes_only_with_the_right_authority(tmp_path, broker):
    [finding] = listen(tmp_path, broker.tls_port, {"mqtt.tls": broker.tls})[1]
    assert (finding.verdict, finding.text[-8:]) == ("ok", "over TLS")
    untrusted = only_problem(listen(tmp_path, broker.tls_port, {"mqtt.tls": {}})[1])
    assert "do not trust" in untrusted
    assert untrusted.endswith(broker_check.ADVICE["certificate"])
    plain = only_problem(listen(tmp_path, broker.tls_port)[1])
    assert "want TLS" in plain
    assert plain.endswith(broker_check.ADVICE["tls"])


def test_without_a_broker_the_services_are_not_judged(tmp_path):
    check, findings = listen(tmp_path, reserve_port())
    assert "Start the broker" in only_problem(findings)
    assert [finding.verdict for finding in check.check_services()] == ["skipped"]


def test_offline_hung_and_faulty_services_are_named(tmp_path):
    fake, config = FakeBroker(), configure(tmp_path, {"slm": None, "transponder": None})
    check = broker_check.BrokerCheck(config, fake.connect, fake)
    assert not problems(check.check_broker())
    assert "has no status" in only_problem(check.check_services())
    station = ScriptedStation(fake, config.station.name)
    faults = {"recorder": {"backlog": "far behind"}, "sodar": {"novel": "something new"}}
    for name in ("conductor", "sodar", "weather", "analyzer", "recorder", "dashboard"):
        station.set_status(name, online=name != "analyzer", problems=faults.get(name, {}))
    assert not problems(check.check_broker())
    assert [problem.partition(" ->")[0] for problem in problems(check.check_services())] == [
        "fault: offline: tilt, analyzer",
        "fault: weather is online by its last status, but sends nothing",
        "fault: sodar/novel: something new",
        "warning: recorder/backlog: far behind",
    ]


class Guarded(InfluxDB):
    def command(self):
        command = super().command()
        with (self.folder / "conf").open("a") as conf:
            conf.write("auth-enabled = true\n")
        return command

    def ask(self, query):
        url = f"{self.url}/query?u=admin&p=admin&db=sodarcal"
        return urllib3.request("POST", url, fields={"q": query}).json()["results"]


def test_influxdb_is_tried_for_every_right_and_nothing_is_written(tmp_path):
    def findings(user, secret=None):
        return list(
            check_influx(InfluxConfig(url=server.url, username=user, password=secret or user))
        )

    with Guarded(tmp_path / "influx") as server:
        server.ask("CREATE USER admin WITH PASSWORD 'admin' WITH ALL PRIVILEGES")
        server.ask("CREATE USER station WITH PASSWORD 'station'")
        assert "has no database sodarcal" in only_problem(findings("admin"))
        server.ask("CREATE DATABASE sodarcal")
        assert "refuses our credentials" in only_problem(findings("station", "wrong"))
        assert "does not let us write" in only_problem(findings("station"))
        server.ask("GRANT WRITE ON sodarcal TO station")
        [finding] = findings("station")
        assert (finding.verdict, finding.text[:11]) == ("ok", "InfluxDB 1.")
        assert "series" not in server.ask("SHOW SERIES")[0]
    assert "Connection refused" in only_problem(findings("station"))


@contextmanager
def stand_in(status, body=b"", version=None):
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(204)
            if version:
                self.send_header("X-Influxdb-Version", version)
            self.end_headers()

        def do_POST(self):
            posted.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{server.server_port}", posted
        server.shutdown()


@pytest.mark.parametrize(
    ("status", "body", "version", "words"),
    [
        (400, b"writing requires points", "v2.7.11", "lets us write"),
        (401, b"bad token s3cret", "v2.7.11", "refuses our credentials"),
        (404, b"", "v2.7.11", "has no bucket"),
        (404, b"", None, "HTTP status 404"),
    ],
)
def test_a_later_influxdbs_answers_are_understood(status, body, version, words):
    with stand_in(status, body, version) as (address, posted):
        [finding] = check_influx(InfluxConfig(url=f"http://{address}", token="s3cret"))
    assert words in finding.text
    assert "s3cret" not in str(finding)
    assert posted == [b""]


def test_a_test_alert_reaches_one_address_and_the_other_is_named_by_its_number(tmp_path):
    with stand_in(200) as (address, posted):
        urls = f"json://{address}/ json://127.0.0.1:{reserve_port()}/s3cret"
        problem = only_problem(send_test_alerts(configure(tmp_path, {"alerts.urls": urls})))
    assert json.loads(posted[0])["title"] == "[trailer-1] Test"
    assert problem.startswith("fault: address 2 cannot be reached")
    assert "s3cret" not in problem
