"""The operator's commands on a real broker, against a station that does as each test says."""

import json
import math
import sys
from contextlib import ExitStack
from importlib import import_module
from types import SimpleNamespace

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from sodarcal.client import station
from sodarcal.client.status import ALWAYS_THERE
from sodarcal_station.__main__ import main
from sodarcal_station.cli.operate import tracker
from sodarcal_station.simulator.station import free_port
from tests.waiting import wait_for

NASTY = "\x1b]0;title\x07\x9b2J\u202e[red]\nforged"


class Puppet:
    def __init__(self, port, name="p", answer=lambda *_: None):
        self.heard, self._prefix, ready = [], f"sodarcal/{name}/", []

        def hear(_, __, message):
            self.heard.append((message.topic.rpartition("/")[2], json.loads(message.payload)))
            answer(self, *self.heard[-1])

        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message, client.on_subscribe = hear, lambda *_: ready.append(True)
        client.connect("127.0.0.1", port)
        for service in ALWAYS_THERE:
            self.status(service)
        client.subscribe(f"{self._prefix}command/+")
        client.loop_start()
        wait_for(lambda: ready)

    def close(self):
        self._client.disconnect()

    def publish(self, topic, payload, retain=False):
        return self._client.publish(topic, json.dumps(payload), 1, retain)

    def say(self, topic, retain=False, **payload):
        return self.publish(self._prefix + topic, payload, retain)

    def status(self, service, online=True, **more):
        return self.say(f"status/{service}", True, service=service, online=online, pid=1, **more)

    def reply(self, command, state, reason=None):
        self.say("reply", id=self.heard[-1][1]["id"], command=command, state=state, reason=reason)


@pytest.fixture
def puppet(mosquitto):
    with ExitStack() as stack:

        def make(**options):
            made = Puppet(mosquitto.port, **options)
            stack.callback(made.close)
            return made

        yield make


@pytest.fixture
def sodarcal(mosquitto, monkeypatch, capsys):
    for name, seconds in {"LIFE_S": 0.5, "ANSWER_S": 1.0, "REPEAT_S": (0.15, 0.15)}.items():
        monkeypatch.setattr(tracker, name, seconds)
    for name, seconds in {"RETURN_S": 0.5, "BURST_S": 0.1, "PROGRESS_S": 0.05}.items():
        monkeypatch.setattr(station, name, seconds)
    monkeypatch.setattr(import_module("sodarcal_station.cli.operate.status"), "LIVE_S", 0)

    def run(*arguments, port=mosquitto.port):
        monkeypatch.setattr(sys, "argv", ["sodarcal", *arguments, "--broker", f"127.0.0.1:{port}"])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


def test_no_broker_no_station_and_several_stations_are_each_named(sodarcal, puppet):
    assert "cannot be reached" in sodarcal("status", port=free_port()).err
    assert "no word of any station" in sodarcal("status").err
    north, _ = puppet(name="north"), puppet(name="south")
    several = sodarcal("stop")
    assert (several.status, north.heard) == (2, [])
    assert "north, south" in several.err
    assert "no word of a station called east" in sodarcal("park", "--station", "east").err
    assert sodarcal("status", "--station", "north").status == 0


def test_nothing_is_sent_to_an_offline_conductor_and_status_says_3(sodarcal, puppet):
    station = puppet()
    station.status("conductor", online=False).wait_for_publish()
    move, status = sodarcal("move", "5"), sodarcal("status")
    assert (move.status, status.status, station.heard) == (2, 3, [])
    assert "the conductor is offline" in move.err
    assert "conductor service is offline" in status.out


def test_a_station_that_has_left_the_hub_is_not_called_well(sodarcal, puppet):
    puppet().publish("sodarcal-bridge/p", 0, retain=True).wait_for_publish()
    status = sodarcal("status")
    assert status.status == 3
    assert "Out of reach" in status.out
    assert "to the hub is down" in sodarcal("park").err


def test_a_lost_command_is_repeated_and_a_lost_ending_is_asked_for(sodarcal, puppet):
    def answer(station, name, _):
        if len(station.heard) > 1:
            station.reply("stop", "accepted" if name == "stop" else "done")

    station = puppet(answer=answer)
    assert sodarcal("stop").status == 0
    assert [name for name, _ in station.heard] == ["stop", "stop", tracker.QUESTION]
    assert len({payload["id"] for _, payload in station.heard}) == 1


def test_an_ending_is_found_after_the_broker_has_restarted(
    sodarcal, puppet, mosquitto, monkeypatch
):
    def answer(station, name, _):
        if name == "park":
            station.reply("park", "accepted")
        elif len(station.heard) == 2:
            mosquitto.stop()
            mosquitto.start()
            puppet(answer=lambda restarted, *_: restarted.reply("park", "failed", "a stall"))

    monkeypatch.setattr("sodarcal.client.connection.REDIAL_S", 0.1)
    puppet(answer=answer)
    run = sodarcal("park")
    assert run.status == 3
    assert "is lost" in run.err
    assert "park failed: a stall" in run.err


def test_an_unanswered_command_is_not_sent_past_its_life(sodarcal, puppet):
    station = puppet()
    run = sodarcal("move", "5", "--json")
    assert (run.status, json.loads(run.out)["state"]) == (3, "unknown")
    moves = [payload for name, payload in station.heard if name == "move"]
    assert moves == moves[:1] * len(moves)
    assert station.heard[-1][0] == tracker.QUESTION


def test_a_conductor_that_falls_silent_without_a_last_will_is_not_awaited_for_ever(
    sodarcal, puppet, monkeypatch
):
    monkeypatch.setattr(tracker, "CUT_OFF_S", 0.4)
    puppet(answer=lambda station, name, _: name == "park" and station.reply(name, "accepted"))
    run = sodarcal("park")
    assert run.status == 3
    assert "the outcome is unknown: the conductor is silent" in run.err


def test_status_and_follow_wait_for_progress_only_if_a_procedure_runs(
    sodarcal, puppet, monkeypatch
):
    station = puppet()
    with monkeypatch.context() as patient:
        patient.setattr(station, "PROGRESS_S", math.inf)
        assert sodarcal("status").status == 0
        assert "no procedure is running" in sodarcal("follow").err
    station.status("conductor", procedure="audit").wait_for_publish()
    assert "the audit runs, but its progress is not heard" in sodarcal("follow").err


def test_a_command_that_never_arrived_counts_as_refused(sodarcal, puppet):
    puppet(answer=lambda station, name, _: name != "move" and station.reply(name, "refused"))
    run = sodarcal("move", "5")
    assert run.status == 2
    assert "did not reach the station in time" in run.err


def test_text_from_the_bus_stays_text_and_odd_figures_are_no_crash(sodarcal, puppet):
    def answer(station, name, payload):
        about = {"id": payload["id"], "procedure": "audit"}
        station.reply(name, "accepted")
        station.say("live/progress", **about | {"procedure": NASTY}, step=0, steps=1, doing=NASTY)
        station.say("live/progress", step="garbled")
        station.say("result/audit", True, **about, time="2026-01-01T00:00:00Z", certificate=NASTY)
        station.reply(name, "done", NASTY)

    puppet(answer=answer).status("sodar", problems={"odd": NASTY}).wait_for_publish()
    audit, status = sodarcal("start", "audit"), sodarcal("status")
    assert (audit.status, status.status) == (0, 3)
    assert "--json shows them" in audit.err
    for text in (audit.out, audit.err, status.out):
        assert "[red] forged" in text
        assert text.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["move", "nan"], "finite"),
        (["start", "calibration", "--angles", "1,2"], "5° or more apart"),
        (["start", "calibration", "--angles", "left"], "-25,25"),
        (["start", "audit", "--tests", "speed"], "'speeds'"),
        (["status", "--station", "a/#"], "--station"),
        (["status", "--cert-file", "a.pem"], "key_file"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_dialled(sodarcal, arguments, cause):
    run = sodarcal(*arguments, port=free_port())
    assert run.status == 2
    assert cause in run.err
