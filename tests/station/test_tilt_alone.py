"""The tilt service without a conductor, since it must enforce its rules by itself."""

from contextlib import closing
from datetime import timedelta

import pytest

from sodarcal.contract.messages import SodarState, TiltOrder
from sodarcal.devices.gpio import open_pins
from sodarcal_station.simulator.platform import ENABLE, LOWER, RAISE
from sodarcal_station.tilt.actuator import DOWN, UP, Actuator
from sodarcal_station.tilt.move import MAX_LEGS, FaultError, Move

pytestmark = pytest.mark.every_frame

SHORT_DUTY = {"tilt.actuator.duty_cycle": 0.1, "tilt.actuator.duty_window_s": 30}
"""Three seconds of running, at the simulator's 16°/s."""


def send_sodar_state(station, age_s=0, wind_ms=5, battery_v=13):
    end = station.now()
    start = end - timedelta(minutes=10)
    times = {"start": start, "end": end, "earliest": start, "latest": end, "age_s": age_s}
    site = {"wind_ms": wind_ms, "along_tilt_ms": wind_ms, "battery_v": battery_v}
    station.send(SodarState(file="f", clock_offset_s=0, **times, **site).packet())


@pytest.fixture
def alone(build_station):
    def build(settings=None, **conditions):
        station = build_station(services=["tilt"], settings=settings)
        send_sodar_state(station, **conditions)
        return station

    return build


def state(station):
    return station.messages("live/tilt")[-1]


def order(station, action, angle_deg=0, token=None, seconds=0.3):
    token, name = token or state(station)["token"], f"at {station.seconds}"
    station.send(TiltOrder(id=name, token=token, action=action, angle_deg=angle_deg).packet())
    station.run(seconds)


def test_an_order_that_was_on_its_way_at_a_stop_starts_nothing(alone):
    station = alone()
    token = state(station)["token"]
    station.command("stop")
    order(station, "move", 10, token)
    assert not station.ever_moved


def test_void_orders_do_not_renew_the_lease(alone):
    station = alone({"tilt.lease_s": 3})
    order(station, "move", 10, seconds=2)
    assert station.platform.angle_deg > 9
    for _ in range(4):
        order(station, "move", 10, "stale", seconds=1)
    assert station.parked


def test_a_platform_that_creeps_upward_is_a_fault_and_a_reset_outlives_a_restart(alone):
    station = alone()
    order(station, "move", 10, seconds=3)
    station.platform.angle_deg = 14
    station.run(0.3)
    assert "with the motor off" in state(station)["fault"]
    order(station, "reset")
    station.kill("tilt")
    station.start("tilt")
    station.run(0.3)
    assert state(station)["fault"] is None


def test_the_lower_limit_holds_though_the_upper_one_is_wider(alone):
    station = alone()
    order(station, "move", -31)
    assert "out of range" in str(state(station)["order"])
    assert not station.ever_moved


def test_a_wind_that_was_old_on_arrival_allows_no_tilt(alone):
    station = alone(age_s=1801)
    order(station, "move", 10)
    assert "wind is unknown" in str(state(station)["order"])


def test_a_low_battery_is_not_forgotten_when_a_period_gives_no_voltage(alone):
    station = alone(battery_v=11)
    send_sodar_state(station, battery_v=None)
    order(station, "move", 10)
    assert "low battery" in str(state(station)["order"])


def test_a_move_to_level_is_allowed_in_a_gale_and_leaves_every_pin_low(alone):
    station = alone(wind_ms=40)
    station.platform.angle_deg = 10
    order(station, "move", 0, seconds=3)
    assert station.parked
    assert not any(station.platform.levels[pin] for pin in (ENABLE, RAISE, LOWER))


def test_an_emergency_stop_that_is_pressed_at_rest_latches_too(alone):
    station = alone()
    station.platform.emergency_stop = True
    station.run(0.3)
    station.platform.emergency_stop = False
    order(station, "move", 10)
    assert "fault is latched" in str(state(station)["order"])


def test_no_tilt_is_begun_that_the_duty_cycle_could_not_bring_back(alone):
    station = alone(SHORT_DUTY)
    order(station, "move", 30)
    assert not station.ever_moved
    assert "and back takes" in state(station)["fault"]


def test_a_slow_motor_is_stopped_when_it_has_used_up_its_duty_cycle(alone):
    station = alone(SHORT_DUTY)
    station.platform.speed_deg_s = 4.5
    order(station, "move", 18, seconds=3.5)
    assert not station.platform.motor_on
    assert "used up its duty cycle" in state(station)["fault"]


@pytest.fixture
def bench(build_station):
    """The settings, and the motor with no service before it."""
    config = build_station(services=[]).config
    with closing(Actuator(config.tilt.actuator, open_pins(config.gpio))) as actuator:
        yield config.tilt, actuator


def test_a_platform_that_falls_back_in_mid_move_has_gone_the_wrong_way(bench):
    move = Move(30, *bench)
    move.step(0, 0)
    move.step(0.5, 8)
    with pytest.raises(FaultError, match=r"wrong way, from 8\.0° to 6\.5°"):
        move.step(0.6, 6.5)


def test_a_stall_is_found_however_far_the_platform_has_come(bench):
    move = Move(35, *bench)
    move.step(0, 0)
    move.step(1, 16)
    with pytest.raises(FaultError, match="stalled"):
        move.step(2, 16)


def test_a_move_that_always_overshoots_ends_in_a_fault(bench):
    move = Move(10, *bench)
    for leg in range(MAX_LEGS):
        miss_deg = (-1) ** leg
        move.step(10 * leg, 10 - miss_deg)
        move.step(10 * leg + 0.1, 10 + miss_deg)
    with pytest.raises(FaultError, match="has not settled"):
        move.step(10 * MAX_LEGS, 11)


def test_the_actuator_itself_refuses_to_reverse_within_its_dead_time(bench):
    tilt, actuator = bench
    actuator.run(UP, 0)
    drives = []
    for dead_times in (0, 0.9, 1):
        actuator.run(DOWN, 1 + dead_times * tilt.actuator.dead_time_s)
        drives.append(actuator.drive)
    assert drives == [0, 0, DOWN]


def test_after_a_reboot_the_motors_runs_count_as_only_just_ended(bench):
    _, actuator = bench
    actuator.restore_runs([(5000, 5020), (5100, 5130)], now_s=40)
    assert actuator.spare_s(40) == actuator.budget_s - 50


def test_a_new_process_keeps_the_dead_time_though_no_run_was_saved(bench):
    tilt, actuator = bench
    actuator.restore_runs([], now_s=40)
    drives = []
    for dead_times in (0, 0.9, 1):
        actuator.run(DOWN, 40 + dead_times * tilt.actuator.dead_time_s)
        drives.append(actuator.drive)
    assert drives == [0, 0, DOWN]
