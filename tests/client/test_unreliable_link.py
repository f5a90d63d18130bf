"""The operator's commands on a virtual clock, against a scripted station and a failing link."""

from itertools import pairwise

import pytest

from sodarcal.client import tracker
from sodarcal.client.station import PROGRESS_TIMEOUT_S
from tests.client.fake_broker import ScriptedStation

NASTY = "\x1b]0;title\x07\x9b2J\u202e[red]\nforged"


def accept_park(station, name, _):
    if name == "park":
        station.reply(name, "accepted")


def test_no_station_and_several_stations_are_each_named(sodarcal, broker):
    assert "has no station" in sodarcal("status").err
    north, _ = ScriptedStation(broker, "north"), ScriptedStation(broker, "south")
    several = sodarcal("stop")
    assert (several.status, north.commands) == (2, [])
    assert "north, south" in several.err
    assert "no station called east" in sodarcal("park", "--station", "east").err
    assert sodarcal("status", "--station", "north").status == 0


def test_nothing_is_sent_to_an_offline_conductor_and_status_exits_with_3(sodarcal, broker):
    station = ScriptedStation(broker)
    station.set_status("conductor", online=False)
    move, status = sodarcal("move", "5"), sodarcal("status")
    assert (move.status, status.status, station.commands) == (2, 3, [])
    assert "the conductor is offline" in move.err
    assert "conductor service is offline" in status.out


def test_a_station_that_has_left_the_hub_is_not_shown_as_healthy(sodarcal, broker):
    ScriptedStation(broker)
    broker.publish("sodarcal-bridge/p", b"0", retain=True)
    status = sodarcal("status")
    assert status.status == 3
    assert "Out of reach" in status.out
    assert "to the hub is down" in sodarcal("park").err


def test_a_lost_command_is_repeated_and_a_lost_outcome_is_requested(sodarcal, broker):
    def respond(station, name, _):
        if len(station.commands) > 1:
            station.reply("stop", "accepted" if name == "stop" else "done")

    station = ScriptedStation(broker, respond=respond)
    assert sodarcal("stop").status == 0
    assert [name for name, _ in station.commands] == ["stop", "stop", tracker.OUTCOME]
    assert len({payload["id"] for _, payload in station.commands}) == 1


def test_an_outcome_that_arrives_with_the_acceptance_is_not_lost(sodarcal, broker):
    def respond(station, name, _):
        station.reply(name, "accepted")
        station.reply(name, "done")

    station = ScriptedStation(broker, respond=respond)
    assert sodarcal("park", "--json").json["state"] == "done"
    assert sodarcal("park", "--json", "--no-wait").json["state"] == "accepted"
    assert [name for name, _ in station.commands] == ["park", "park"]


def test_the_outcome_is_requested_as_soon_as_the_broker_is_back(sodarcal, broker):
    def respond(station, name, _):
        if name == "park":
            station.reply("park", "accepted")
            broker.after(1, lambda: setattr(broker, "is_up", False))
            broker.after(100, lambda: setattr(broker, "is_up", True))
        else:
            station.reply("park", "failed", "a stall")

    station = ScriptedStation(broker, respond=respond)
    run = sodarcal("park")
    assert run.status == 3
    assert "is lost" in run.err
    assert "park failed: a stall" in run.err
    assert station.times_s[1] - station.times_s[0] == pytest.approx(100, abs=0.5)


def test_an_unanswered_command_is_not_sent_after_it_has_expired(sodarcal, broker):
    station = ScriptedStation(broker)
    run = sodarcal("move", "5", "--json")
    assert (run.status, run.json["state"]) == (3, "unknown")
    assert station.commands[:4] == station.commands[:1] * 4
    assert [name for name, _ in station.commands] == ["move"] * 4 + [tracker.OUTCOME] * 2
    assert station.times_s[3] < station.times_s[0] + tracker.LIFE_S < station.times_s[4]


def test_requests_to_a_silent_conductor_back_off_and_time_out(sodarcal, broker):
    station = ScriptedStation(broker, respond=accept_park)
    run = sodarcal("park")
    assert run.status == 3
    assert "the outcome is unknown: the conductor is silent" in run.err
    assert broker.seconds == pytest.approx(tracker.OUTCOME_TIMEOUT_S, abs=2)
    gaps_s = [round(later - earlier) for earlier, later in pairwise(station.times_s)]
    assert gaps_s[:6] == [6, 12, 24, 48, 60, 60]


def test_ctrl_c_leaves_the_command_running_and_says_how_to_follow_it(sodarcal, broker):
    def interrupt():
        raise KeyboardInterrupt

    station = ScriptedStation(broker, respond=accept_park)
    broker.after(3, interrupt)
    run = sodarcal("park")
    [(_, park)] = station.commands
    assert run.status == 130
    assert "park is left running" in run.err
    assert f"sodarcal follow {park['id']} --broker" in run.err


def test_status_and_follow_wait_for_progress_only_if_a_procedure_runs(sodarcal, broker):
    station = ScriptedStation(broker)
    assert sodarcal("status").status == 0
    assert "no procedure is running" in sodarcal("follow").err
    assert broker.seconds < PROGRESS_TIMEOUT_S
    station.set_status("conductor", procedure="audit")
    assert "the audit is running, but its progress does not arrive" in sodarcal("follow").err
    assert broker.seconds > PROGRESS_TIMEOUT_S


def test_a_command_that_never_arrived_counts_as_refused(sodarcal, broker):
    def respond(station, name, _):
        if name == tracker.OUTCOME:
            station.reply(name, "refused")

    ScriptedStation(broker, respond=respond)
    run = sodarcal("move", "5")
    assert run.status == 2
    assert "did not reach the station in time" in run.err


def test_control_characters_are_not_printed_and_malformed_figures_do_not_crash(sodarcal, broker):
    def respond(station, name, payload):
        about, time = {"id": payload["id"], "procedure": "audit"}, "2026-01-01T00:00:00Z"
        station.reply(name, "accepted")
        station.publish(
            "live/progress", id=about["id"], procedure=NASTY, step=0, steps=1, doing=NASTY
        )
        station.publish("live/progress", step="garbled")
        station.publish("result/audit", True, **about, time=time, certificate=NASTY)
        station.reply(name, "done", NASTY)

    ScriptedStation(broker, respond=respond).set_status("sodar", problems={"odd": NASTY})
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
def test_bad_arguments_are_refused_before_connecting(sodarcal, broker, arguments, cause):
    run = sodarcal(*arguments)
    assert (run.status, broker.seconds) == (2, 0)
    assert cause in run.err
