from itertools import groupby, pairwise

import pytest

from sodarcal.contract.messages import TiltOrder
from sodarcal.contract.records import StandRecord

pytestmark = pytest.mark.every_frame

SERVICES = ("conductor", "sodar", "tilt", "recorder")


@pytest.fixture
def station(build_station):
    return build_station(services=SERVICES)


def start_moving(station, angle_deg=30):
    command = station.command("move", angle_deg=angle_deg)
    station.run_until(lambda: station.platform.motor_on)
    station.run(0.3)
    return command


def assert_latched(station, command, cause):
    reply = station.outcome(command)
    assert reply["state"] == "failed"
    assert cause in reply["reason"]
    station.track.clear()
    assert "fault is latched" in station.do("move", angle_deg=1)["reason"]
    assert "fault is latched" in station.do("park")["reason"]
    station.run_periods(3)
    assert not station.ever_moved
    assert cause in station.problems("tilt")["fault"]


def runs(station):
    """(start, end, direction) of each run of the motor."""
    groups = groupby(station.track, key=lambda step: (step[2] > 0) - (step[2] < 0))
    steps = [(direction, list(group)) for direction, group in groups if direction]
    return [(group[0][0], group[-1][0], direction) for direction, group in steps]


@pytest.mark.parametrize(
    "inclinometer", ["witmotion", "witmotion-modbus", "witmotion-modbus-precise", "solar-2"]
)
@pytest.mark.parametrize(("actuator", "period_s"), [("h-bridge", 10), ("relays", 160)])
def test_each_actuator_and_inclinometer_reach_both_ends_of_the_travel(
    build_station, actuator, inclinometer, period_s
):
    station = build_station(
        services=SERVICES, actuator=actuator, inclinometer=inclinometer, period_s=period_s
    )
    for angle_deg in (38, -30, 0):
        assert station.do("move", angle_deg=angle_deg)["state"] == "done"
        assert station.platform.angle_deg == pytest.approx(angle_deg, abs=0.35)
    assert all(-30.5 < angle < 38.5 for _, angle, _ in station.track)


def test_motor_stops_when_inclinometer_goes_silent(station):
    command = start_moving(station)
    station.trailer.inclinometer.silent = True
    station.run(station.config.tilt.inclinometer.silent_s + 0.1)
    assert not station.platform.motor_on
    station.trailer.inclinometer.silent = False
    assert_latched(station, command, "silent")


def test_a_silent_inclinometer_is_one_problem_before_and_after_the_reset(station):
    start_moving(station)
    station.trailer.inclinometer.silent = True
    station.run(3)
    assert list(station.problems("tilt")) == ["fault"]
    station.do("reset")
    assert list(station.problems("tilt")) == ["inclinometer"]


def test_a_silent_inclinometer_on_a_parked_platform_refuses_moves_but_latches_nothing(station):
    station.trailer.inclinometer.silent = True
    station.run(3)
    assert "silent" in station.do("move", angle_deg=10)["reason"]
    assert not station.ever_moved
    station.trailer.inclinometer.silent = False
    station.run(1)
    assert station.do("move", angle_deg=10)["state"] == "done"


def test_motor_stops_when_platform_stalls(station):
    command = start_moving(station)
    station.platform.jammed = True
    station.run(2 * station.config.tilt.actuator.stall_s + 0.1)
    assert not station.platform.motor_on
    assert_latched(station, command, "stalled")


def test_motor_stops_when_platform_goes_the_wrong_way(station):
    station.platform.wires_swapped = True
    assert_latched(station, station.command("move", angle_deg=30), "wrong way")
    assert -4 < station.platform.angle_deg < 0


def test_emergency_stop_latches_and_cannot_be_reset_while_pressed(station):
    command = start_moving(station)
    station.platform.emergency_stop = True
    station.run(0.1)
    assert not station.platform.motor_on
    assert "emergency stop" in station.do("reset")["reason"]
    station.platform.emergency_stop = False
    assert_latched(station, command, "emergency stop")


def test_a_limit_switch_stops_the_motor_and_the_platform_can_come_back(build_station):
    station = build_station(services=SERVICES, settings={"tilt.max_deg": 50})
    assert "upper limit switch" in station.do("move", angle_deg=45)["reason"]
    assert sum(1 for _, angle, drive in station.track if drive and angle >= 38.5) == 0
    assert station.do("reset")["state"] == station.do("park")["state"] == "done"
    assert station.parked


def test_a_fault_outlives_a_restart_and_reset_moves_nothing(station):
    command = start_moving(station)
    station.platform.jammed = True
    station.outcome(command)
    station.platform.jammed = False
    station.kill("tilt")
    station.start("tilt")
    assert_latched(station, command, "stalled")
    assert station.do("reset")["state"] == "done"
    station.run_periods(3)
    assert not station.ever_moved
    assert station.do("park")["state"] == "done"


def test_a_platform_that_slips_while_held_is_a_fault(station):
    station.do("move", angle_deg=20)
    station.platform.angle_deg = 15
    station.run(1)
    assert "with the motor off" in station.problems("tilt")["fault"]


def test_a_restart_in_mid_move_switches_the_motor_off_and_resumes_nothing(station):
    command = start_moving(station)
    station.kill("tilt")
    station.run(0.2)
    assert station.platform.motor_on
    station.start("tilt")
    station.track.clear()
    assert "restarted" in station.outcome(command)["reason"]
    station.run_periods(5)
    assert not station.ever_moved


def test_a_tilt_lasts_while_the_lease_is_renewed_and_parks_when_it_lapses(station):
    station.do("move", angle_deg=20)
    station.run(3 * station.config.tilt.lease_s)
    assert station.platform.angle_deg > 19
    station.kill("conductor")
    station.run(station.config.tilt.lease_s + 4)
    assert station.parked
    assert any("lease has lapsed" in text for text in station.events())


def test_a_forgotten_tilt_is_parked(build_station):
    station = build_station(services=SERVICES, settings={"tilt.longest_hold_s": 15})
    station.do("move", angle_deg=20)
    station.run(20)
    assert station.parked


def test_stop_works_without_the_conductor_and_cancels_the_parking_too(station):
    start_moving(station)
    station.kill("conductor")
    station.command("stop")
    station.step()
    station.track.clear()
    station.run(2 * station.config.tilt.lease_s)
    assert not station.ever_moved


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (lambda station: station.change_climate(speed_ms=45), "high wind"),
        (lambda station: setattr(station.trailer.sodar, "battery_v", 11.2), "low battery"),
        (lambda station: station.kill("sodar"), "wind is unknown"),
    ],
)
def test_an_unsafe_site_parks_the_platform_and_refuses_a_new_tilt(station, mishap, cause):
    station.do("move", angle_deg=-25)
    mishap(station)
    station.run_periods(4)
    assert station.parked
    assert cause in station.do("move", angle_deg=10)["reason"]
    assert station.do("park")["state"] == "done"


def test_the_motor_rests_for_the_dead_time_before_it_reverses(station):
    start_moving(station)
    assert station.do("move", angle_deg=-10)["state"] == "done"
    assert {direction for *_, direction in runs(station)} == {1, -1}
    for (_, end, _), (start, _, _) in pairwise(runs(station)):
        assert start - end >= station.config.tilt.actuator.dead_time_s


def test_the_duty_cycle_delays_moves_and_is_never_exceeded(build_station):
    settings = {"tilt.actuator.duty_cycle": 0.25, "tilt.actuator.duty_window_s": 40}
    station = build_station(services=SERVICES, settings=settings)
    for angle_deg in (30, -30, 30, -30, 0):
        assert station.do("move", angle_deg=angle_deg)["state"] == "done"
    on = [time for time, _, drive in station.track if drive]
    worst = max(sum(1 for other in on if time <= other < time + 40) for time in on)
    assert 4 < worst * station.scenario.frame_s <= 10
    assert any("resting" in str(state["order"]) for state in station.messages("live/tilt"))


def test_the_tilt_service_checks_the_limits_and_the_token_of_an_order_itself(station):
    station.kill("conductor")
    token = station.messages("live/tilt")[-1]["token"]
    station.send(TiltOrder(id="a", token="stale", action="move", angle_deg=10).packet())
    station.send(TiltOrder(id="b", token=token, action="move", angle_deg=39).packet())
    station.run(2)
    assert "out of range" in station.messages("live/tilt")[-1]["order"]["reason"]
    assert not station.ever_moved


def test_stands_hold_the_measured_angle_and_no_motion(station):
    station.do("move", angle_deg=20)
    station.run_periods(1)
    held_deg = station.platform.angle_deg
    station.do("park")
    station.platform.angle_deg = 2  # somebody jacks up the trailer
    station.run_periods(2)
    stands = list({stand.start: stand for stand in station.archived(StandRecord)}.values())
    assert [round(stand.angle_deg) for stand in stands] == [0, 20, 0, 2]
    assert stands[1].angle_deg == pytest.approx(held_deg, abs=0.01)
    began = station.now().timestamp() - station.seconds
    start, end = (time.timestamp() - began for time in (stands[1].start, stands[1].time))
    assert all(
        abs(angle - held_deg) < 0.01 for time, angle, _ in station.track if start <= time <= end
    )
