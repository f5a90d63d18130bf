from pathlib import Path

import pytest

from sodarcal.contract.config import parse_config
from sodarcal.errors import InputError
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.station.test_audit import clip_input

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_estimates")]

PERIOD_H = 10 / 3600
QUIET_PERIODS, RETRY_PERIODS = 3, 8
PAST_QUIET = QUIET_PERIODS + 2


@pytest.fixture
def scheduled(build_station):
    def build(procedure="calibrate", cycles=2, **changes):
        schedule = {
            "procedures": [procedure],
            "quiet_s": QUIET_PERIODS * 10,
            "retry_hours": RETRY_PERIODS * PERIOD_H,
            "moved_after_hours": 5 * PERIOD_H,
        }
        services = ["conductor", "sodar", "tilt", "weather", "analyzer", "recorder"]
        return build_station(
            services=services + ["transponder"] * (procedure == "audit"),
            settings={
                "schedule": schedule | changes,
                "calibration": {
                    "cycles": cycles,
                    "target_sigma_deg": 1e-6,
                    "angles_deg": [-25, 25],
                    "ground_echo_percent": 0,
                },
            },
            antenna=VirtualAntenna(heights_m=range(20, 101, 10)),
        )

    return build


def started(station):
    accepted = [r["id"] for r in station.messages("reply") if r["state"] == "accepted"]
    return [one for one in accepted if one.startswith("schedule-")]


def await_start(station, count=1, periods=20):
    for _ in range(periods * 10):
        if len(started(station)) >= count:
            return started(station)[count - 1]
        station.run(1)
    pytest.fail(f"nothing started: {due_procedure(station)}")


def due_procedure(station, name="calibrate"):
    return station.messages("live/schedule")[-1]["procedures"][name]


def restart(station):
    station.kill("conductor")
    station.start("conductor")


def test_without_the_section_there_is_no_schedule(build_station):
    station = build_station(services=["conductor", "sodar", "tilt"])
    station.run_periods(2)
    assert not station.messages("live/schedule") + station.messages("reply")


def test_a_schedule_that_the_station_cannot_keep_is_refused():
    text = 'station.name = "a"\nsodar.folder = "."\nschedule.procedures = ["audit"]'
    with pytest.raises(InputError, match=r"audit, which needs \[transponder\]"):
        parse_config(text, Path("station.toml"))


def test_it_calibrates_after_the_quiet_time_and_again_after_the_interval(scheduled):
    station = scheduled(every_days=7 * PERIOD_H / 24)
    first = await_start(station)
    assert station.seconds >= QUIET_PERIODS * 10
    assert not station.ever_moved
    assert station.outcome(first)["state"] == "done"
    assert station.messages("result/calibration")[-1]["id"] == first
    done_s = station.seconds
    restart(station)
    await_start(station, 2)
    assert station.seconds - done_s == pytest.approx(70, abs=10)
    assert "days have passed" in due_procedure(station)["due"]


def test_an_operators_run_counts_and_no_clock_but_only_a_move_makes_it_due_again(scheduled):
    station = scheduled()
    assert station.do("calibrate")["state"] == "done"
    station.reboot(off_s=10, clock_error_s=400 * 86400)
    station.run_periods(2)
    station.clock_error_s *= 2
    station.run_periods(3)
    station.trailer.set_sodar_clock(400 * 86400)
    station.run_periods(2)
    assert station.messages("live/sodar")[-1]["end"].startswith("2027")
    assert due_procedure(station)["due_in_days"] == pytest.approx(180, abs=0.01)
    assert not started(station)

    station.reboot(off_s=80)
    booted_s = station.seconds
    await_start(station)
    assert "moved" in due_procedure(station)["due"]
    assert station.seconds - booted_s >= QUIET_PERIODS * 10


def test_it_waits_for_wind_and_says_so(scheduled):
    station = scheduled()
    station.change_climate(speed_ms=1.0)
    station.run_periods(PAST_QUIET)
    assert "too weak" in due_procedure(station)["waiting_for"]
    assert not started(station)
    station.change_climate(speed_ms=10.0)
    await_start(station)


@pytest.mark.parametrize("cause", ["stop", "unheard stop", "fault"])
def test_after_a_stop_or_a_fault_nothing_starts_until_an_operator_parks(scheduled, cause):
    station = scheduled()
    if cause == "stop":
        station.do("stop")
    elif cause == "fault":
        station.platform.emergency_stop = True
        station.run(1)
        station.platform.emergency_stop = False
        assert station.do("reset")["state"] == "done"
    else:
        station.kill("conductor")
        station.command("stop")
        station.run(1)
        station.start("conductor")
    station.run(2)
    station.reboot()
    station.run_periods(PAST_QUIET)
    assert "`park` or `move`" in due_procedure(station)["waiting_for"]
    assert not started(station)
    station.do("park")
    await_start(station)


def test_nothing_starts_while_an_operator_holds_a_tilt(scheduled):
    station = scheduled()
    station.do("move", angle_deg=10)
    station.run_periods(PAST_QUIET)
    assert not started(station)
    assert station.platform.angle_deg == pytest.approx(10, abs=0.4)


def test_an_aborted_run_is_not_tried_again_soon_even_after_a_restart(scheduled):
    station = scheduled()
    first = await_start(station)
    station.run_until(lambda: station.platform.motor_on)
    station.command("park")
    assert station.outcome(first)["state"] == "aborted"
    aborted_s = station.seconds
    station.run_periods(1)
    restart(station)
    station.run_periods(PAST_QUIET)
    assert "aborted" in due_procedure(station)["waiting_for"]
    await_start(station, 2)
    assert station.seconds - aborted_s >= (RETRY_PERIODS - 1) * 10


def test_the_budget_ends_a_run_parked_and_holds_back_the_next(scheduled):
    station = scheduled(cycles=50, budget_hours=14 * PERIOD_H, retry_hours=4.5 * PERIOD_H)
    first = await_start(station)
    restart(station)
    assert "budget" in station.outcome(first)["reason"]
    assert station.parked
    station.run_periods(QUIET_PERIODS + 0.5)
    assert "cut short" in due_procedure(station)["waiting_for"]
    station.run_periods(2)
    assert "room in the budget" in due_procedure(station)["waiting_for"]
    tilted_s = [seconds for seconds, angle_deg, _ in station.track if abs(angle_deg) > 1]
    lost = station.messages("live/schedule")[-1]["lost_hours"] / PERIOD_H
    assert 12 <= (tilted_s[-1] - tilted_s[0]) / 10 <= round(lost) <= 14


def test_an_audit_starts_by_itself_and_can_be_stopped(scheduled):
    station = scheduled("audit")
    first = await_start(station)
    station.run_until(lambda: station.loudest)
    station.command("stop")
    assert station.outcome(first)["state"] == "aborted"
    assert not station.ever_moved


def test_an_audit_that_ends_on_doubtful_echoes_stays_due_and_is_tried_again(scheduled):
    station = scheduled("audit")
    clip_input(station)
    assert "echoes were in doubt" in station.outcome(await_start(station), periods=7)["reason"]
    station.run_periods(PAST_QUIET)
    assert "cut short: the next try" in due_procedure(station, "audit")["waiting_for"]
    await_start(station, count=2)


def test_a_new_site_name_is_a_move(scheduled):
    station = scheduled()
    assert "not been done" in due_procedure(station)["due"]
    renamed = station.config.station.model_copy(update={"site": "South field"})
    station.config = station.config.model_copy(update={"station": renamed})
    restart(station)
    station.run(1)
    assert "moved" in due_procedure(station)["due"]


def test_lost_time_leaves_the_budget_as_it_grows_old(scheduled):
    station = scheduled(budget_days=2 * PERIOD_H / 24)
    station.do("move", angle_deg=10)
    station.do("park")
    station.run_periods(1)
    assert station.messages("live/schedule")[-1]["lost_hours"] > 0
    station.do("stop")
    station.run_periods(4)
    assert station.messages("live/schedule")[-1]["lost_hours"] == 0
