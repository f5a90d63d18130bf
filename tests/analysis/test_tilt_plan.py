import json
from unittest.mock import patch

import numpy as np
import pytest
from typer.testing import CliRunner

from sodarcal.analysis.tilt import calibrate
from sodarcal.analysis.tilt.plan import GATE_NOISE_MS, Plan, forecast, stated_sigma_deg
from sodarcal.analysis.tilt.result import TiltSettings
from sodarcal.contract.config.procedures import LONE_BEAM_CYCLE_DEG
from sodarcal.errors import InputError, NoResultError
from sodarcal_station.cli import app
from tests.analysis.virtual import Sodar, weather

pytestmark = pytest.mark.slow

DEFAULT = LONE_BEAM_CYCLE_DEG


def likely_sigma_deg(plan, held=12):
    return np.median(stated_sigma_deg(plan, held)[-1])


def plan(*options):
    """Runs the command on a tenth of its usual campaigns, since no test here is a close call."""
    with patch("sodarcal.analysis.tilt.plan.CAMPAIGNS", 30):
        return CliRunner().invoke(app, ["plan", *options], catch_exceptions=False)


@pytest.mark.parametrize(
    ("angles_deg", "beams"), [((-25, 25), "three"), ((-30, 0), "three"), ((-25, 25), "five")]
)
def test_it_foresees_the_sigma_that_calibrate_states(angles_deg, beams):
    sodars = [Sodar(18, beams=beams, noise=GATE_NOISE_MS, seed=seed) for seed in range(7)]
    campaigns = [one.run(weather(one.seed, 8, w_noise=0.1), angles_deg * 6) for one in sodars]
    stated = np.median([calibrate(*campaign, beams=beams).sigma_deg for campaign in campaigns])
    foreseen = likely_sigma_deg(Plan(8, angles_deg=angles_deg, beams=beams, noise_ms=0.1))
    assert foreseen == pytest.approx(stated, rel=0.25)


def test_only_the_wind_along_the_tilt_helps_from_either_side():
    along, behind, aslant = (
        likely_sigma_deg(
            Plan(wind, DEFAULT, off_axis_deg=off, settings=TiltSettings(skew_sigma_deg=0))
        )
        for wind, off in ((5, 0), (5, 180), (10, 60))
    )
    assert behind == pytest.approx(along, rel=0.05)
    assert aslant == pytest.approx(along, rel=0.05)
    assert likely_sigma_deg(Plan(10, DEFAULT)) < 0.6 * along


def test_no_forecast_is_shorter_than_the_stations_minimum():
    assert forecast(Plan(14, DEFAULT, target_sigma_deg=2)).unlucky == 6
    assert forecast(Plan(14, DEFAULT, 3, target_sigma_deg=2)).unlucky == 12


@pytest.mark.parametrize(
    ("schedule", "held", "periods", "cycles"),
    [("--angles -25,25 --hold 3", 6, 8, 1), ("--angles -25,25 --hold 1", 6, 12, 3), ("", 8, 12, 1)],
)
def test_each_change_of_angle_costs_a_period_of_movement(schedule, held, periods, cycles):
    run = plan(
        "--wind", "14", "--target-sigma", "2", "--period", "900", "--json", *schedule.split()
    )
    expected = {"held_periods": held, "periods": periods, "cycles": cycles, "hours": periods / 4}
    assert json.loads(run.stdout)["likely"] == expected
    assert run.stderr == ""


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (["--wind", "7", "--off-axis", "60", "--target-sigma", "2"], "would wait: 3.5 m/s"),
        (["--wind", "20"], "would stay level"),
    ],
)
def test_it_warns_of_what_the_station_would_not_do(options, warning):
    assert warning in plan(*options).stderr


def test_short_periods_lose_less_time_to_moves():
    usual, short = (
        json.loads(plan("--wind", "14", "--target-sigma", "2", "--period", s, "--json").stdout)
        for s in ("600", "60")
    )
    assert usual["likely"]["hours"] == 2
    assert short["likely"] == {"held_periods": 80, "periods": 84, "cycles": 1, "hours": 1.4}


def test_it_says_that_time_does_not_make_up_for_steep_angles():
    with pytest.raises(NoResultError, match="ground echo at steep angles"):
        plan("--wind", "10", "--angles", "-25,25")


def test_calm_air_has_no_forecast_and_one_angle_is_bad_input():
    with pytest.raises(NoResultError, match="would likely still be"):
        plan("--wind", "0")
    with pytest.raises(InputError, match="two angles"):
        plan("--wind", "8", "--angles", "25")
