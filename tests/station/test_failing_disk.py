"""The motor stops, and stays stopped, whatever the disk does."""

import os
from datetime import timedelta

import pytest

from sodarcal.contract.records import EventRecord, ProfileRecord
from sodarcal.contract.topics import SERVICES
from sodarcal.storage import store
from tests.station.disk import FLUSH_S

pytestmark = pytest.mark.slow

UNWRITABLE = ["full", "read-only"]


def moving(station, angle_deg=35):
    station.command("move", angle_deg=angle_deg)
    station.run_until(lambda: station.platform.angle_deg > 2)


def calibrating(station):
    job = station.command("calibrate", cycles=9)
    station.run_until(lambda: station.platform.angle_deg < -24 and not station.platform.motor_on)
    return job


def restart(station, names=None):
    for name in names or station.services:
        station.kill(name)
    for name in names or station.services:
        station.start(name)


def moves_in(station, periods):
    station.track.clear()
    station.run_periods(periods)
    return station.ever_moved


@pytest.mark.parametrize("reason", ["stop", "emergency stop"])
def test_a_slow_flush_does_not_delay_a_halt(station, reason):
    station.disk.fault = "slow"
    moving(station)
    assert station.is_stalled("tilt")
    if reason == "stop":
        station.command("stop")
    else:
        station.platform.emergency_stop = True
    station.step()
    assert not station.platform.motor_on
    assert station.is_stalled("tilt")


def test_a_slow_flush_does_not_make_a_move_overshoot(station):
    station.disk.fault = "slow"
    assert station.do("move", angle_deg=15)["state"] == "done"
    assert max(angle for _, angle, _ in station.track) < 15.4


def test_a_disk_that_stalls_for_long_parks_the_platform(station):
    station.do("move", angle_deg=15)
    station.stall("tilt", 60)
    station.run(40)
    assert station.parked
    station.run(25)
    assert "parking: the conductor's lease has lapsed" in station.events()


@pytest.mark.parametrize("reason", ["stop", "emergency stop"])
def test_a_halt_outlives_a_tilt_service_that_dies_before_it_has_stored_it(station, reason):
    calibrating(station)
    station.kill("conductor")
    station.stall("tilt", FLUSH_S)
    if reason == "stop":
        station.command("stop")
    station.platform.emergency_stop = reason != "stop"
    station.run(0.5)
    station.platform.emergency_stop = False
    restart(station, ["tilt"])
    station.start("conductor")
    assert not moves_in(station, 5)


@pytest.mark.parametrize("fault", UNWRITABLE)
@pytest.mark.parametrize("command", ["stop", "park"])
@pytest.mark.parametrize("how", ["restart", "restart with no RAM disk", "reboot"])
def test_a_run_that_was_ended_on_an_unwritable_disk_never_resumes(station, fault, command, how):
    calibrating(station)
    station.disk.fault = fault
    assert station.do(command)["state"] == "done"
    for name in station.services:
        station.kill(name)
    if how != "restart":
        station.disk.reboot()
    station.disk.fault = None
    if how == "reboot":
        station.reboot()
    else:
        for name in station.services:
            station.start(name)
    assert not moves_in(station, 6)


@pytest.mark.usefixtures("no_estimates")
def test_a_run_resumes_after_a_restart_but_ends_with_its_result_after_a_reboot(station):
    job = calibrating(station)
    restart(station)
    assert moves_in(station, 10)
    station.reboot()
    assert not moves_in(station, 6)
    reply = station.messages("reply")[-1]
    assert (reply["id"], reply["state"]) == (job, "done")
    assert "rebooted" in reply["reason"]
    assert station.messages("result/calibration")


@pytest.mark.parametrize("fault", UNWRITABLE)
def test_failed_writes_are_tried_again_and_then_outlive_a_reboot(station, fault):
    station.disk.fault = fault
    station.platform.emergency_stop = True
    station.do("stop", id="once")
    station.platform.emergency_stop, station.disk.fault = False, None
    station.run(12)
    station.reboot()
    station.run(8)
    assert "emergency stop" in station.problems("tilt")["fault"]
    assert "command `stop` done" in [event.text for event in station.archived(EventRecord)]


def test_a_fault_that_a_full_disk_and_a_reboot_have_lost_still_latches(station):
    station.disk.fault, station.platform.emergency_stop = "full", True
    station.run(1)
    station.platform.emergency_stop = False
    station.reboot()
    station.run(1)
    assert "may have been forgotten" in station.problems("tilt")["fault"]


@pytest.mark.parametrize("fault", UNWRITABLE)
def test_a_station_that_starts_on_an_unwritable_disk_parks_refuses_and_recovers(station, fault):
    station.do("move", angle_deg=15, id="earlier")
    for name in station.services:
        station.kill(name)
    station.disk.fault = fault
    station.reboot()
    station.run(3)
    for name in station.services:
        assert "cannot be written" in station.problems(name)["disk"]
    assert station.do("move", angle_deg=-9, id="earlier")["state"] == "done"
    assert station.platform.angle_deg > 14
    assert "cannot be written" in station.do("move", angle_deg=5)["reason"]
    assert station.do("stop")["state"] == station.do("park")["state"] == "done"
    assert station.parked

    station.disk.fault = None
    station.run(15)
    assert not any("disk" in station.problems(name) for name in station.services)
    assert station.do("move", angle_deg=5)["state"] == "done"
    assert "command `park` done" in [event.text for event in station.archived(EventRecord)]


def test_a_stop_that_both_services_receive_late_counts_once(station):
    station.do("move", angle_deg=15)
    station.stall("conductor", 6)
    station.stall("tilt", 7)
    station.command("stop")
    assert station.do("park")["state"] == "done"


def test_the_fault_for_lost_state_is_stored_with_the_first_commit(station):
    station.disk.fault, station.platform.emergency_stop = "full", True
    station.run(1)
    station.kill("tilt")
    station.disk.fault, station.platform.emergency_stop = None, False
    station.reboot()
    station.serve("tilt", [])  # before the controller's first step
    restart(station, ["tilt"])
    station.run(1)
    assert "may have been forgotten" in station.problems("tilt")["fault"]


@pytest.mark.parametrize("fault", UNWRITABLE)
def test_an_unwritable_disk_raises_an_alert_from_the_start(build_station, fault):
    station = build_station(services=SERVICES, settings={"alerts.after_s": 5})
    station.disk.fault = fault
    station.reboot()
    station.run(10)
    assert "tilt/disk" in station.messages("live/alerts")[-1]["raised"]


def test_older_files_wait_while_many_records_wait_for_the_disk(build_station, monkeypatch):
    monkeypatch.setattr(store, "UNWRITTEN_RECORDS", 30)
    station = build_station(services=["sodar", "recorder"])
    station.disk.fault = "full"
    sodar, air = station.trailer.sodar, station.trailer.atmosphere.next_period()
    for day in range(1, 41):
        end = station.true_time() - timedelta(days=day)
        text = sodar.record(sodar.measure(air, [0]), end - timedelta(seconds=10), end)
        (file := station.scenario.folder / "sodar" / f"{end:%Y%m%d}.dat").write_text(text)
        os.utime(file, (end.timestamp(),) * 2)
    station.run(30)
    station.disk.fault = None
    station.run(40)
    assert len({record.start.date() for record in station.archived(ProfileRecord)}) == 42
