"""Writing to InfluxDB. Version 1 is a real server; 2 and 3 are not in Debian, and are mocked."""

import gzip
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import urllib3

from sodarcal.contract import config
from sodarcal.contract.records import ProfileRecord
from sodarcal_station.recorder.influx import InfluxSession, InfluxWriter, RetryError
from tests.station.virtual import VirtualStation
from tests.waiting import wait_for


def test_version_1_gets_its_database_and_only_the_bad_lines_are_set_aside(influxdb):
    writer = InfluxWriter(config.InfluxConfig(url=influxdb.url))
    assert writer.write(["m v=0.0 0"]) == {}
    bad = ['m v="text" 2', "m v= 4"]
    refused = writer.write(["m v=1.0 1", bad[0], "m v=3.0 3", bad[1], "m v=5.0 5"])
    assert list(refused) == bad
    assert "conflict" in refused[bad[0]]
    assert [row["v"] for row in influxdb.rows("SELECT v FROM m")] == [0, 1, 3, 5]


def test_a_backlog_older_than_the_retention_is_not_tried_line_by_line(influxdb, monkeypatch):
    query = {"q": "CREATE DATABASE sodarcal WITH DURATION 1d"}
    urllib3.request("POST", f"{influxdb.url}/query", fields=query)
    posts, post = [], InfluxSession._post_1
    monkeypatch.setattr(InfluxSession, "_post_1", lambda *given: posts.append(1) or post(*given))
    old = [f"m v=0.0 {n}" for n in range(255)]
    writer = InfluxWriter(config.InfluxConfig(url=influxdb.url))
    assert list(writer.write([*old, f"m v=1.0 {time.time_ns()}"])) == old
    assert [row["v"] for row in influxdb.rows("SELECT v FROM m")] == [1]
    assert len(posts) < 20


@pytest.fixture
def station(tmp_path, influxdb):
    settings = {"influx.url": influxdb.url}
    with closing(VirtualStation(tmp_path / "s", settings=settings, strides=True)) as station:
        yield station


def test_an_outage_of_the_database_and_a_restart_of_the_recorder_lose_no_period(station, influxdb):
    def run_until(condition):
        wait_for(lambda: station.run(1) or condition())

    def stored():
        return influxdb.rows("SELECT flags FROM wind WHERE height_m = '50'")

    run_until(stored)
    influxdb.stop()
    run_until(lambda: "influx" in station.problems("recorder"))
    station.do("move", angle_deg=20)
    station.run_periods(3)
    station.kill("recorder")
    station.start("recorder")
    influxdb.start()
    periods = len(station.archived(ProfileRecord))
    run_until(lambda: len(stored()) >= periods and not station.problems("recorder"))
    assert stored()[periods - 1]["flags"] == "tilted"


class Version2(BaseHTTPRequestHandler):
    """The ping and write routes of InfluxDB 2 and 3."""

    def do_GET(self):
        self.answer(204, {"X-Influxdb-Version": self.server.version})

    def do_POST(self):
        body = gzip.decompress(self.rfile.read(int(self.headers["Content-Length"]))).decode()
        self.server.requests.append((self.path, self.headers["Authorization"], body))
        self.answer(self.server.status(body), {})

    def answer(self, status, headers):
        self.send_response(status)
        for header in {**headers, "Content-Length": "0"}.items():
            self.send_header(*header)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def version_2():
    with ThreadingHTTPServer(("127.0.0.1", 0), Version2) as server:
        server.version, server.requests, server.status = "v2.7.11", [], lambda _: 204
        url = f"http://127.0.0.1:{server.server_port}"
        server.writer = InfluxWriter(config.InfluxConfig(url=url, org="wind", token="secret"))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("version", ["v2.7.11", "3.4.0"])
def test_versions_2_and_3_are_written_through_their_own_route(version_2, version):
    version_2.version = version
    assert version_2.writer.write(["m v=1.0 1", "m v=2.0 2"]) == {}
    route = "/api/v2/write?org=wind&bucket=sodarcal&precision=ns"
    assert version_2.requests == [(route, "Token secret", "m v=1.0 1\nm v=2.0 2")]


@pytest.mark.parametrize("status", [301, 401, 404, 429, 500, 503])
def test_a_temporary_refusal_keeps_the_data(version_2, status):
    version_2.status = lambda _: status
    with pytest.raises(RetryError, match=str(status)):
        version_2.writer.write(["m v=1.0 1"])


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_permanent_refusal_loses_only_its_line(version_2, status):
    version_2.status = lambda body: status if "bad" in body else 204
    assert list(version_2.writer.write(["m v=1.0 1", "bad", "m v=2.0 2"])) == ["bad"]


@pytest.mark.parametrize("version", ["1.8.10", "v2.7.11"])
@pytest.mark.parametrize("status", [200, 400])
def test_a_web_page_or_a_refusal_of_an_empty_write_loses_no_line(version_2, version, status):
    version_2.version, version_2.status = version, lambda _: status
    with pytest.raises(RetryError, match=str(status)):
        version_2.writer.write(["m v=1.0 1", "m v=2.0 2"])
