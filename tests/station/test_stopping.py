"""When a calibration ends, with an analyzer whose figures the test chooses."""

import math
from dataclasses import replace

import pytest

from sodarcal_station.analyzer import analyses, service
from tests.station.test_schedule import await_start, due_procedure, started

pytestmark = pytest.mark.slow


@pytest.fixture
def state_figures(monkeypatch):
    """σ of n periods is then the root of `type_a`² / n + `type_b`²."""

    def state(type_a, type_b, *, check_fails=False):
        def analyse(request, *sources):
            if (findings := analyses.analyse_calibration(request, *sources)) is None:
                return None
            scatter = type_a / math.sqrt(findings.figures["periods_used"])
            sigma = math.hypot(scatter, type_b)
            figures = {
                "sigma_deg": sigma,
                "meets_target": sigma <= request.target_sigma_deg and not check_fails,
                "budget": [
                    {"name": "scatter", "type": "A", "sigma_deg": scatter},
                    {"name": "ground echo", "type": "B", "sigma_deg": type_b},
                ],
            }
            return replace(findings, figures=findings.figures | figures)

        monkeypatch.setitem(service.ANALYSES, "calibration", analyse)

    return state


def periods_used(station):
    return station.messages("result/calibration")[-1]["periods_used"]


@pytest.mark.parametrize(("angles_deg", "periods"), [([-20, 5], 6), ([-20, 5, -20, 14], 8)])
def test_the_target_counts_after_a_whole_cycle_and_six_periods(
    station, state_figures, angles_deg, periods
):
    state_figures(0.01, 0.01)
    reply = station.do("calibrate", angles_deg=angles_deg, hold_s=1200)
    assert (reply["state"], reply["reason"], periods_used(station)) == ("done", None, periods)


def test_a_failed_check_doubles_the_periods_and_is_then_the_result(station, state_figures):
    state_figures(0.5, 0.01, check_fails=True)
    reply = station.do("calibrate")
    assert (reply["state"], periods_used(station)) == ("done", 14)
    assert "a check of the result still failed" in reply["reason"]


def test_the_time_left_allows_for_the_part_that_does_not_fall(station, state_figures):
    state_figures(0.4, 0.16)  # 0.2° takes 12 periods, each with its move
    station.command("calibrate")
    station.run_until(lambda: station.messages("live/estimate")[2:])
    station.run(1)
    progress = station.messages("live/progress")[-1]
    assert progress["left_s"] == pytest.approx((12 - progress["step"]) * 20)


def test_a_target_out_of_reach_ends_the_run_and_is_not_tried_again(build_station, state_figures):
    state_figures(0.46, 0.5)
    schedule = {"procedures": ["calibrate"], "quiet_s": 30, "retry_hours": 0.01}
    station = build_station(settings={"schedule": schedule})
    reply = station.outcome(await_start(station))
    assert (reply["state"], periods_used(station)) == ("done", 8)
    assert "0.50° of σ does not fall with time" in reply["reason"]
    assert "ground echo" in reply["reason"]
    station.run_periods(8)
    assert (len(started(station)), due_procedure(station)["due"]) == (1, None)
