"""The operator's commands against the real services, in one process on a virtual clock."""

from contextlib import closing
from datetime import datetime, timedelta

import pytest

from sodarcal.client import tracker
from sodarcal.contract.topics import Packet, prefix
from sodarcal_station.analyzer import service as analyzer
from tests.client.fake_broker import FakeBroker
from tests.station.virtual import VirtualStation


class StationBroker(FakeBroker):
    """Relays between its clients and a virtual station, whose time it keeps."""

    def __init__(self, station):
        super().__init__()
        self.station, self.clock_error_s, self._relayed = station, 0, 0
        self._prefix = prefix(station.config.station.name)
        self.step()

    def now(self):
        return self.station.now() + timedelta(seconds=self.clock_error_s)

    def step(self):
        self.station.step()
        self.seconds = self.station.seconds
        new, self._relayed = self.station.heard[self._relayed :], len(self.station.heard)
        for topic, payload in new:
            super().publish(self._prefix + topic, payload, topic.startswith(("status/", "result/")))

    def publish(self, topic, payload):
        self.station.send(Packet(topic.removeprefix(self._prefix), payload))


@pytest.fixture
def station(tmp_path):
    services = ("conductor", "sodar", "tilt", "weather", "analyzer", "recorder")
    with closing(VirtualStation(tmp_path, services)) as station:
        yield station


@pytest.fixture
def broker(station):
    return StationBroker(station)


def test_a_negative_move_works_as_typed_and_park_undoes_it(station, sodarcal):
    assert sodarcal("move", "-7.5").status == 0
    assert station.platform.angle_deg == pytest.approx(-7.5, abs=0.5)
    assert sodarcal("park").status == 0
    assert station.parked


def test_a_refusal_is_status_2_with_the_stations_reason(sodarcal):
    run = sodarcal("move", "50", "--json")
    assert (run.status, run.json["state"]) == (2, "refused")
    assert "out of range" in run.err


def test_an_operator_whose_clock_is_an_hour_slow_is_obeyed(station, broker, sodarcal):
    broker.clock_error_s = -3600
    run = sodarcal("reset")
    assert run.status == 0
    assert "clock is ahead of this computer's" in run.err
    expired, resent = station.messages("command/reset")
    assert expired["id"] != resent["id"]
    left = datetime.fromisoformat(resent["expires"]) - station.now()
    assert timedelta(0) < left <= timedelta(seconds=tracker.LIFE_S)

    assert sodarcal("stop").status == 0
    [stop] = station.messages("command/stop")
    assert "expires" not in stop


def test_an_aborted_procedure_is_status_3_even_when_followed_later(sodarcal):
    started = sodarcal("start", "calibration", "--no-wait", "--json")
    assert (started.status, started.json["state"]) == (0, "accepted")
    assert sodarcal("park").status == 0
    later = sodarcal("follow", started.json["id"])
    assert later.status == 3
    assert "calibrate aborted" in later.err
    assert "knows no command" in sodarcal("follow", "mistyped").err


@pytest.mark.slow
def test_finish_prints_the_result_of_the_run_that_it_ends(station, sodarcal, monkeypatch):
    monkeypatch.setattr(analyzer, "save_certificate", lambda *given: given[-1] / "not-drawn")
    assert sodarcal("finish").status == 2
    started = sodarcal("start", "calibration", "--add-runs-since=2026-05-04", "--no-wait", "--json")
    assert "sodarcal finish" in started.err
    station.run_periods(6)
    run = sodarcal("finish", "--json")
    assert (run.status, run.json["result"]["id"]) == (0, started.json["id"])
    assert "since 2026-05-04 00:00 UTC" in run.json["result"]["warnings"][-1]


def test_stop_is_confirmed_while_the_conductor_hangs(station, sodarcal):
    station.stall("conductor", 1000)
    run = sodarcal("stop")
    assert run.status == 0
    assert "the motor is halted, though the conductor is silent" in run.out
