"""The hold that `plan` chooses, and its forecast for a working day."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from sodarcal.analysis.tilt import calibrate, plan
from sodarcal.analysis.tilt.plan import GATE_NOISE_MS, Plan, recommend
from sodarcal.errors import NoResultError
from sodarcal_station.cli import app
from tests.analysis.virtual import Sodar, weather

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _few_short_campaigns(monkeypatch):
    monkeypatch.setattr(plan, "CAMPAIGNS", 30)
    monkeypatch.setattr(plan, "HORIZONS", (48,))


def command(options):
    return CliRunner().invoke(app, ["plan", *options.split()], catch_exceptions=False)


def test_small_angles_are_held_for_a_while_and_longer_by_hand():
    driven, by_hand, given = (
        json.loads(command(f"--wind 9 --angles -6,6 --target-sigma 0.6 --json {more}").stdout)
        for more in ("", "--by-hand", "--by-hand --hold-s 7200")
    )
    assert 2 <= driven["hold_periods"] <= by_hand["hold_periods"] < given["hold_periods"] == 12


def test_a_move_by_hand_costs_five_minutes_of_short_periods():
    periods = [Plan(9, (-6, 6), 30, 60, by_hand=by_hand).periods(60) for by_hand in (False, True)]
    assert periods == [62, 70]


def test_a_working_day_gives_the_sigma_that_calibrate_states():
    found = recommend(Plan(9, (-6, 6), noise_ms=0.07, by_hand=True))
    assert found.plan.hold_periods == 5
    days = [Sodar(18, noise=GATE_NOISE_MS, seed=seed, hold=5) for seed in range(3)]
    runs = [day.run_stands(weather(day.seed, 9, w_noise=0.07), (-6, 6) * 4) for day in days]
    stated_deg = np.median([calibrate(*run).sigma_deg for run in runs])
    assert found.day_sigma_deg[1] == pytest.approx(stated_deg, rel=0.25)


def test_a_distant_target_is_answered_with_the_hold_and_a_working_day():
    with pytest.raises(
        NoResultError, match=r"30 min \(--hold-s 1800\)\. A working day .* ±0\.[34]"
    ):
        command("--wind 9 --angles -6,6")


def test_only_a_given_station_has_a_limit_of_cycles(tmp_path):
    config = tmp_path / "station.toml"
    config.write_text('station.name = "a"\nsodar.folder = "."\n')
    options = "--wind 9 --angles -6,6 --hold 1 --target-sigma 0.35 --noise 0.1"
    assert "12 cycles" in command(f"{options} --config {config}").stderr
    assert command(options).stderr == ""
