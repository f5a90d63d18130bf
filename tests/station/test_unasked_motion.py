"""A platform that is left tilted, the beacon, and parking after a power cut."""

from itertools import product

import pytest

from sodarcal_station.tilt.controller import PARK_AFTER_POWER_CUT_S

pytestmark = pytest.mark.slow

BEACON = 26
PARKS = {"tilt.park_after_power_cut": True}


@pytest.fixture
def tilted(build_station):
    def build(settings=None):
        station = build_station(settings=settings)
        station.do("move", angle_deg=25)
        return station

    return build


def stop(station):
    station.do("stop")


def emergency_stop(station):
    station.platform.emergency_stop = True
    station.run(1)
    station.platform.emergency_stop = False


def silence_the_inclinometer(station):
    station.trailer.inclinometer.silent = True
    station.run(1.5)
    station.trailer.inclinometer.silent = False


def cut_the_power(station):
    station.reboot(off_s=90)


@pytest.mark.parametrize("mishap", [stop, silence_the_inclinometer, cut_the_power])
def test_unsafe_wind_on_a_platform_that_is_left_tilted_is_a_problem_of_its_own(tilted, mishap):
    station = tilted()
    mishap(station)
    station.run_periods(2)
    assert "unsafe-wind" not in station.problems("tilt")
    station.change_climate(speed_ms=40)
    station.run_periods(9)
    assert "tilted in high wind" in station.problems("tilt")["unsafe-wind"]
    assert station.platform.angle_deg > 24
    station.do("reset")
    station.do("park")
    assert "unsafe-wind" not in station.problems("tilt")


def test_a_platform_that_parks_itself_in_a_gale_is_no_problem(tilted):
    station = tilted()
    station.change_climate(speed_ms=40)
    station.run_until(lambda: station.parked)
    assert not any(
        "unsafe-wind" in status["problems"] for status in station.messages("status/tilt")
    )


def test_with_the_setting_it_parks_a_minute_after_the_power_returns(tilted):
    station = tilted(PARKS)
    cut_the_power(station)
    station.run(PARK_AFTER_POWER_CUT_S - 2)
    assert station.platform.angle_deg > 24
    assert "about to park" in station.problems("tilt")["left-tilted"]
    station.run(8)
    assert station.parked
    assert "parking: the power was cut" in station.events()


@pytest.mark.parametrize(
    ("mishap", "when"),
    [
        *product([stop, emergency_stop], ["before", "before, on a full disk", "after"]),
        (silence_the_inclinometer, "before"),
    ],
)
def test_it_never_parks_itself_after_a_stop_or_a_fault(tilted, mishap, when):
    station = tilted(PARKS)
    if when == "after":
        cut_the_power(station)
        station.run(5)
    station.disk.fault = "full" if "full" in when else None
    mishap(station)
    station.run(0.5)
    if when != "after":
        for name in station.services:
            station.kill(name)
        station.disk.fault = None
        cut_the_power(station)
    station.run(PARK_AFTER_POWER_CUT_S + 10)
    assert station.platform.angle_deg > 24


def test_a_restart_is_no_power_cut(tilted):
    station = tilted(PARKS)
    station.kill("tilt")
    station.start("tilt")
    station.run(PARK_AFTER_POWER_CUT_S + 10)
    assert station.platform.angle_deg > 24


def test_the_beacon_is_on_for_the_warning_time_before_each_move_and_all_through_it(build_station):
    station = build_station(settings={"tilt.actuator.beacon_pin": BEACON})
    levels, lit_s = station.platform.levels, 0
    job = station.command("calibrate", cycles=1)
    while not any(r["id"] == job and r["state"] != "accepted" for r in station.messages("reply")):
        station.step()
        lit_s = lit_s + station.scenario.frame_s if levels[BEACON] else 0
        assert lit_s >= 5 - 0.01 or not station.platform.motor_on
    assert station.ever_moved
    assert not levels[BEACON]


def test_a_stop_during_the_warning_ends_it_with_no_move(build_station):
    station = build_station(settings={"tilt.actuator.beacon_pin": BEACON})
    station.command("move", angle_deg=10)
    station.run_until(lambda: station.platform.levels[BEACON])
    station.do("stop")
    station.run(10)
    assert not station.platform.levels[BEACON]
    assert not station.ever_moved


@pytest.mark.parametrize(("late_s", "state"), [(5, "done"), (20, "failed")])
def test_a_move_just_after_start_up_waits_briefly_for_the_wind(build_station, late_s, state):
    station = build_station(services=["conductor", "tilt"])
    job = station.command("move", angle_deg=10)
    station.run(late_s)
    assert not station.ever_moved
    station.start("sodar")
    station.run(5)
    reply = station.outcome(job)
    assert reply["state"] == state
    assert station.ever_moved == (state == "done")


def test_a_stop_ends_a_move_that_waits_for_the_wind(build_station):
    station = build_station(services=["conductor", "tilt"])
    station.command("move", angle_deg=10)
    station.run(2)
    station.kill("conductor")
    station.command("stop")
    station.start("sodar")
    station.run(5)
    assert not station.ever_moved


def test_a_stop_from_before_the_tilt_service_is_up_keeps_it_from_parking_itself(tilted):
    station = tilted(PARKS)
    station.services.remove("tilt")
    cut_the_power(station)
    assert station.do("stop")["state"] == "failed"
    station.run(20)
    station.start("tilt")
    station.run(PARK_AFTER_POWER_CUT_S + 10)
    assert station.platform.angle_deg > 24


def test_a_run_does_not_go_on_after_the_tilt_service_was_down_for_long(build_station):
    station = build_station(period_s=60, services=["conductor", "sodar", "tilt"])
    job = station.command("calibrate", cycles=9)
    station.run_until(lambda: station.platform.angle_deg < -24 and not station.platform.motor_on)
    station.kill("tilt")
    station.run(11 * 60)
    station.track.clear()
    station.start("tilt")
    station.run_periods(3)
    assert not station.ever_moved
    assert "tilt service was down" in station.outcome(job)["reason"]


def test_a_gale_is_reported_if_the_angle_has_been_unknown_since_a_restart(tilted):
    station = tilted()
    station.kill("tilt")
    station.trailer.inclinometer.silent = True
    station.start("tilt")
    station.change_climate(speed_ms=40)
    station.run_periods(3)
    assert "may be tilted in high wind" in station.problems("tilt")["unsafe-wind"]
