"""A record's way from a service's outbox to InfluxDB, with the far end played by the test."""

import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from sodarcal.contract.messages import Ack, ServiceStatus
from sodarcal.contract.topics import Packet
from sodarcal.runtime import host
from sodarcal_station.recorder import forwarder
from sodarcal_station.recorder.influx import RetryError
from tests.runtime.test_archive import PERIOD, event


def outbox(station):
    with closing(sqlite3.connect(station.scenario.folder / "services/tilt.sqlite")) as disk:
        return [record_id for (record_id,) in disk.execute("SELECT id FROM outbox ORDER BY seq")]


@pytest.fixture
def sender(build_station):
    """A lone service, with three more records to send."""
    station = build_station(services=["tilt"])
    for _ in range(3):
        station._hosts["tilt"].service.context.publish(event())
    return station


def test_a_record_is_on_disk_before_it_is_sent(sender):
    seen = []
    sender._hosts["tilt"].step([], SimpleNamespace(send=lambda _: seen.append(outbox(sender))))
    assert seen[0] == outbox(sender)


def test_the_oldest_records_are_sent_again_and_only_the_acknowledged_leave(sender, monkeypatch):
    monkeypatch.setattr(host, "RESEND_WINDOW", 2)
    sender.run(0.2)
    waiting = outbox(sender)
    sender.heard.clear()
    sender.send(ServiceStatus(service="recorder", online=True, pid=1).packet())
    sender.step()
    again = sender.messages("record/stand") + sender.messages("record/event")
    assert {record["id"] for record in again} == set(waiting[:2])
    sender.send(Ack(service="tilt", ids=[waiting[1]]).packet())
    sender.step()
    assert outbox(sender) == [waiting[0], *waiting[2:]]


class Influx:
    def __init__(self):
        self.lines, self.refusal = [], None

    def write(self, lines):
        if self.refusal:
            raise self.refusal
        self.lines += lines
        return {}

    def count(self, text):
        return sum(text in line for line in self.lines)


@pytest.fixture
def influx(monkeypatch):
    """It answers at once, so that the virtual clock cannot outrun it."""
    server = Influx()
    monkeypatch.setattr(forwarder, "InfluxWriter", lambda _: server)
    monkeypatch.setattr(forwarder, "Thread", lambda target, **_: SimpleNamespace(start=target))
    return server


@pytest.fixture
def recorder(build_station, influx):
    settings = {"influx.url": "http://127.0.0.1:1", "station.archive_mb": 0.25}
    return build_station(services=["recorder"], settings=settings)


def deliver(station, *records, seconds=0.5):
    for record in records:
        station.send(record.packet())
    station.run(seconds)


def test_a_refused_batch_is_sent_again_but_no_sooner_than_the_server_asked(recorder, influx):
    influx.refusal = RetryError("busy", after_s=10)
    deliver(recorder, event("patient"))
    influx.refusal = None
    recorder.run(8)
    assert influx.count("patient") == 0
    recorder.run(4)
    assert influx.count("patient") == 1


def test_however_long_an_outage_the_next_try_comes_soon_after_it(recorder, influx):
    influx.refusal = RetryError("down")
    deliver(recorder, event("patient"))
    for _ in range(20):
        recorder.step(forwarder.MAX_PAUSE_S)
    influx.refusal = None
    for _ in range(3):
        recorder.step(forwarder.MAX_PAUSE_S)
    assert influx.count("patient") == 1


def test_a_refused_event_makes_no_event_to_be_refused_in_turn(recorder, influx):
    influx.write = lambda lines: dict.fromkeys(lines, "a clash of types")
    deliver(recorder, PERIOD, seconds=3)
    assert sum("set aside" in text for text in recorder.events()) == 1


def test_a_restart_sends_nothing_twice_and_a_new_archive_is_sent_from_its_start(recorder, influx):
    deliver(recorder, event("old"))
    recorder.kill("recorder")
    recorder.start("recorder")
    recorder.run(0.5)
    recorder.kill("recorder")
    (recorder.scenario.folder / "archive.sqlite").unlink()
    recorder.start("recorder")
    deliver(recorder, event("new"))
    assert (influx.count('"old"'), influx.count('"new"')) == (1, 1)


def test_a_point_that_changes_and_changes_back_within_a_batch_ends_as_it_was_last(recorder, influx):
    again = PERIOD.model_copy(update={"id": "again"})
    other = PERIOD.model_copy(update={"id": "other", "by_gate": {"speed_ms": [7.0]}})
    deliver(recorder, PERIOD, other, again)
    assert "speed_ms=5.0" in [line for line in influx.lines if line.startswith("wind")][-1]


@pytest.mark.parametrize("refusal", [None, RetryError("down")], ids=["sent", "unsent"])
def test_a_full_archive_is_a_problem_only_if_influxdb_lacks_what_it_drops(
    recorder, influx, refusal
):
    influx.refusal = refusal
    deliver(recorder, *(event("x" * 3000) for _ in range(70)))
    deliver(recorder, event())
    assert ("archive-full" in recorder.problems("recorder")) == bool(refusal)


@pytest.mark.parametrize(
    "payload",
    [b"\x00 no id", b'{"id": "bad", "pad": "%s"}' % (b"x" * 5_000_000)],
    ids=["damaged", "huge"],
)
def test_a_record_that_cannot_be_acknowledged_leaves_the_outbox(build_station, payload):
    station = build_station(services=["tilt", "recorder"])
    store = station._hosts["tilt"].service.context.store
    store.put("bad", Packet("record/event", payload))
    station.run(8)
    assert "bad" not in store.oldest(9)
    assert "set-aside" in station.problems("recorder")
    assert max(len(sent) for _, sent in station.heard) <= 1_000_000
