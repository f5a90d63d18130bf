"""Against a real Mosquitto, with the deployment's rules, and a real InfluxDB."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import urllib3

from sodarcal.client.connection import BrokerConnection
from sodarcal.contract.config import InfluxConfig
from sodarcal_station.doctor import broker as broker_check
from sodarcal_station.doctor.alerts import send_test
from sodarcal_station.doctor.influx import check_influx
from sodarcal_station.simulator.station import free_port
from tests.doctor.rig import configure, the_trouble, troubles
from tests.live.fleet import Authority, Broker, Person, password
from tests.live.servers import InfluxDB


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    ca = Authority(folder / "ca")
    lan = {"address": "127.0.0.1", "port": free_port(), **ca.issue("127.0.0.1")}
    with Broker(folder / "b", "station", ["station"], station_name="north", mqtt_lan=lan) as server:
        server.tls_port, server.tls = lan["port"], ca.issue("north")
        yield server


def listen(tmp_path, port, changes=()):
    login = {"station.name": "north", "mqtt.username": "station"}
    config = configure(
        tmp_path, login | {"mqtt.password": password("station"), **dict(changes)}, port
    )
    heard = broker_check.BrokerCheck(config, BrokerConnection)
    return heard, list(heard.check_broker())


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
    assert words in the_trouble(listen(tmp_path, broker.port, changes)[1])


def test_tls_passes_only_with_the_right_authority(tmp_path, broker):
    [finding] = listen(tmp_path, broker.tls_port, {"mqtt.tls": broker.tls})[1]
    assert (finding.verdict, finding.text[-8:]) == ("ok", "over TLS")
    assert "do not trust" in the_trouble(listen(tmp_path, broker.tls_port, {"mqtt.tls": {}})[1])
    assert "want TLS" in the_trouble(listen(tmp_path, broker.tls_port)[1])


def test_without_a_broker_the_services_are_not_judged(tmp_path):
    heard, findings = listen(tmp_path, free_port())
    assert "Start the broker" in the_trouble(findings)
    assert [finding.verdict for finding in heard.check_services()] == ["skipped"]


def test_offline_hung_and_ailing_services_are_named(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(broker_check, "LIVE_S", 0.1)
    assert "never heard" in the_trouble(listen(tmp_path, broker.port)[0].check_services())
    ailing = {"recorder": {"backlog": "far behind"}, "sodar": {"novel": "something new"}}
    with Person(broker, "station") as station:
        for name in ("conductor", "sodar", "weather", "analyzer", "recorder", "dashboard"):
            status = {"online": name != "analyzer", "pid": 1, "problems": ailing.get(name, {})}
            station.publish(f"north/status/{name}", retain=True, service=name, **status)
    heard, _ = listen(tmp_path, broker.port, {"slm": None, "transponder": None})
    assert [trouble.partition(" ->")[0] for trouble in troubles(heard.check_services())] == [
        "fault: offline: tilt, analyzer",
        "fault: weather is online by its last status, but says nothing",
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
        assert "has no database sodarcal" in the_trouble(findings("admin"))
        server.ask("CREATE DATABASE sodarcal")
        assert "refuses our credentials" in the_trouble(findings("station", "wrong"))
        assert "does not let us write" in the_trouble(findings("station"))
        server.ask("GRANT WRITE ON sodarcal TO station")
        [finding] = findings("station")
        assert (finding.verdict, finding.text[:11]) == ("ok", "InfluxDB 1.")
        assert "series" not in server.ask("SHOW SERIES")[0]
    assert "Connection refused" in the_trouble(findings("station"))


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
        urls = f"json://{address}/ json://127.0.0.1:{free_port()}/s3cret"
        trouble = the_trouble(send_test(configure(tmp_path, {"alerts.urls": urls})))
    assert json.loads(posted[0])["title"] == "[trailer-1] Test"
    assert trouble.startswith("fault: address 2 cannot be reached")
    assert "s3cret" not in trouble
