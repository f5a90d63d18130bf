"""The shortest way to each fault that a seeded run has found."""

import pytest

pytestmark = pytest.mark.slow


def unflagged(chaos):
    chaos.settle()
    assert any(furthest_deg > 10 for _, furthest_deg, _ in chaos.station.ledger.labels())
    return list(chaos.station.ledger.flag_findings())


def test_services_agree_on_the_time_after_the_clock_has_leapt_and_come_back(chaos):
    station = chaos.station
    station.run(23)
    station.clock_error_s = 3600
    station.run(5)
    station.clock_error_s = 0
    station.run(1)
    chaos.command("move", angle_deg=15)
    station.run_periods(4)
    assert unflagged(chaos) == []


@pytest.mark.parametrize("jump_s", [45, 3600])
def test_periods_read_late_are_flagged_though_the_clock_jumped_meanwhile(chaos, jump_s):
    station = chaos.station
    station.run(23)
    station.kill("sodar")
    station.clock_error_s = jump_s
    chaos.command("move", angle_deg=15)
    station.run_periods(3)
    station.start("sodar")
    assert unflagged(chaos) == []


def test_a_last_reply_that_died_with_the_conductor_is_given_when_it_returns(chaos):
    station = chaos.station
    chaos.command("move", angle_deg=15)
    station.run(0.5)
    station.stop_broker()
    station.run(20)
    station.kill("conductor")
    station.start_broker()
    assert station.ledger.unanswered
    station.start("conductor")
    station.run(1)
    assert not station.ledger.unanswered


@pytest.mark.parametrize("after_s", [3, 9])
def test_restarts_do_not_make_the_motor_forget_its_duty_cycle(chaos, after_s):
    station = chaos.station
    for angle_deg in (30, -30) * 4:
        chaos.command("move", angle_deg=angle_deg)
        station.run(after_s)
        station.kill("tilt")
        station.start("tilt")
        station.run(1)
    assert station.motor.starts >= 2
    assert not station.motor.findings


def test_a_hold_that_runs_out_while_tilt_is_down_does_not_move_the_restarted_service(chaos):
    station = chaos.station
    chaos.command("move", angle_deg=15)
    station.run(8)
    station.kill("tilt")
    station._hosts["conductor"].service._job_context.platform._ordered_s -= 3600
    station.run(2)
    station.start("tilt")
    station.run(20)
    assert station.platform.angle_deg > 14
    assert not station.motor.findings
