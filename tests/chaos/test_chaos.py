"""A few seeds of the chaos run, and for each of its checks a sabotage that it must notice."""

import sqlite3
from contextlib import closing

import pytest

from sodarcal.storage import archived_profiles
from sodarcal.storage.archive import Archive
from sodarcal.storage.store import Store
from sodarcal_station.conductor.service import ConductorService
from sodarcal_station.dashboard.alerts import AlertMonitor
from sodarcal_station.sodar.file_follower import FileFollower
from sodarcal_station.tilt.actuator import Actuator
from sodarcal_station.tilt.controller import Controller
from sodarcal_station.tilt.inclinometer import Inclinometer
from sodarcal_station.tilt.move import Move

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [5, 22, 28])
def test_nothing_is_lost_doubled_unflagged_or_unanswered_and_the_motor_keeps_its_rules(chaos):
    for _ in range(12):
        chaos.episode(60)
    chaos.settle()
    assert chaos.findings() == [], "\n".join(chaos.log)
    assert chaos.in_mid_move
    assert {flagged for _, _, flagged in chaos.station.ledger.labels()} == {True, False}


def found(chaos):
    chaos.settle()
    return {finding.partition(":")[0] for finding in chaos.findings()}


def test_a_recorder_that_acknowledges_what_it_has_not_kept_is_noticed(chaos, monkeypatch):
    monkeypatch.setattr(Archive, "add", lambda *_: None)
    assert found(chaos) == {"lost record", "lost period"}


def test_a_period_that_is_archived_twice_is_noticed(chaos):
    copy = "SELECT id || '2', kind, time, body FROM records WHERE kind = 'profile'"
    with closing(sqlite3.connect(chaos.station.scenario.folder / "archive.sqlite")) as archive:
        archive.executescript(f"INSERT INTO records (id, kind, time, body) {copy}")
    assert found(chaos) == {"doubled record", "doubled period"}


def test_an_outbox_that_forgets_is_noticed(chaos, monkeypatch):
    monkeypatch.setattr(Store, "put", lambda *_: None)
    chaos.station.kill("recorder")
    chaos.command("bad")
    chaos.run(1)
    chaos.station.start("recorder")
    assert found(chaos) == {"lost record"}


def test_periods_that_are_never_read_are_noticed(chaos, monkeypatch):
    monkeypatch.setattr(FileFollower, "read_new", lambda *_: None)
    assert found(chaos) == {"lost period", "stale wind"}


def test_a_gale_on_a_tilted_platform_that_raises_no_alert_is_noticed(chaos, monkeypatch):
    monkeypatch.setattr(AlertMonitor, "tick", lambda _: None)
    chaos.command("move", angle_deg=15)
    chaos.run(8)
    chaos.command("stop")
    chaos.station.change_climate(speed_ms=40)
    chaos.run(80)
    assert found(chaos) == {"gale without an alert"}


def test_rain_that_did_not_fall_is_noticed(chaos):
    chaos.run(30)
    chaos.station.trailer.gauge.total_mm += 1
    chaos.run(60)
    assert found(chaos) == {"invented rain"}


def test_a_tilted_period_with_no_flag_is_noticed(chaos, monkeypatch):
    monkeypatch.setattr(archived_profiles, "station_flags", lambda *_: [])
    chaos.command("move", angle_deg=3)
    assert found(chaos) == {"unflagged period"}


def test_a_command_that_gets_no_last_reply_is_noticed(chaos, monkeypatch):
    monkeypatch.setattr(ConductorService, "_end_job", lambda self, _: setattr(self, "_job", None))
    chaos.command("move", angle_deg=3)
    chaos.run(5)
    assert list(chaos.station.ledger.command_findings()) == ["unanswered command: move-0"]


def test_a_bad_command_that_is_obeyed_is_noticed(chaos):
    chaos.station.ledger.bad.add("reset-0")
    chaos.command("reset")
    assert found(chaos) == {"bad command obeyed"}


def test_a_command_that_runs_twice_is_noticed(chaos, monkeypatch):
    monkeypatch.setattr(Store, "load", lambda *_: None)
    for _ in range(2):
        chaos.command("move", id="again", angle_deg=3)
    assert found(chaos) == {"command with two endings"}


def reverse(chaos):
    chaos.command("move", angle_deg=-20)


def swing(chaos):
    for angle_deg in (-30, 30, -30):
        chaos.run(8)
        chaos.command("move", angle_deg=angle_deg)


def fail_then_move(chaos):
    chaos.station.platform.emergency_stop = True
    chaos.run(1)
    chaos.station.platform.emergency_stop = False
    chaos.station._hosts["tilt"].service.control_loop._start_move(0)


def stop_then_move(chaos):
    chaos.command("stop")
    chaos.run(2)
    chaos.station._hosts["tilt"].service.control_loop._start_move(0)


def restart_then_move(chaos):
    chaos.run(8)
    chaos.station.kill("tilt")
    chaos.station.start("tilt")
    chaos.run(1)
    chaos.station._hosts["tilt"].service.control_loop._start_move(0)


def setting(path):
    def act(chaos):
        device, name = path.split(".")
        setattr(getattr(chaos.station.trailer, device), name, True)

    return act


def guess_deg(_, now_s):
    return 3 * (now_s % 1000)


def nothing(*_):
    pass


SABOTAGES = {
    "both ways at once": (Actuator, "_switch_off", nothing, reverse),
    "beyond a limit": (Move, "_follow", nothing, nothing),
    "within the dead time": (Actuator, "ready", lambda self, _: not self.drive, reverse),
    "over its duty cycle": (Actuator, "spare_s", lambda *_: 1000, swing),
    "after a stop": (Controller, "_halt", nothing, lambda chaos: chaos.command("stop")),
    "after an acknowledged stop": (stop_then_move,),
    "after a fault": (fail_then_move,),
    "against the emergency stop": (
        Actuator,
        "emergency_stop",
        False,
        setting("platform.emergency_stop"),
    ),
    "against a jam": (Move, "_check_response", nothing, setting("platform.jammed")),
    "blind": (Inclinometer, "angle_deg", guess_deg, setting("inclinometer.silent")),
    "unbidden after a start": (restart_then_move,),
}


@pytest.mark.parametrize("rule", SABOTAGES)
def test_each_breach_of_the_motors_rules_is_noticed(chaos, monkeypatch, rule):
    *sabotage, provoke = SABOTAGES[rule]
    chaos.command("move", angle_deg=30)
    chaos.run(1)
    if sabotage:
        monkeypatch.setattr(*sabotage)
    provoke(chaos)
    chaos.run(8)
    assert rule in chaos.station.motor.findings
