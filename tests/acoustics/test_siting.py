import numpy as np
import pytest
from pytest import approx

from sodarcal.analysis.acoustics.siting import SitingModel
from sodarcal.errors import InputError
from sodarcal.physics.arrays import Array, layout
from sodarcal.physics.obstacles import Obstacle

# At 15°, its grating lobe stands opposite the beam, on the edge of a 30° baffle.
ARRAY = Array(layout("square:4", 0.1), 0.1, 4500, 340, 15, 0)


def echoes(obstacle, azimuth_deg=None):
    summary = SitingModel(ARRAY, [obstacle]).summary(azimuth_deg)
    return {echo["beam"]: echo for echo in summary["obstacles"][0]["echoes"]}


def test_an_obstacle_opposite_a_beam_meets_its_grating_lobe():
    assert echoes(Obstacle("barn", 220, 80, 8), 40)["+V"]["level_db"] == approx(-3.6, abs=0.1)
    assert echoes(Obstacle("barn", 310, 80, 8), 40)["+U"]["level_db"] == approx(-3.6, abs=0.1)


def test_best_orientation_turns_every_strong_lobe_away_from_a_mast():
    assert {echo["risk"] for echo in echoes(Obstacle("mast", 220, 80, 40)).values()} == {"possible"}


def test_turning_the_site_turns_the_answer():
    first, turned = (
        SitingModel(
            ARRAY, [Obstacle("a", 10 + turn, 80, 8, 20), Obstacle("b", 135 + turn, 120, 30)]
        )
        for turn in (0, 77)
    )
    assert turned.echo_db == approx(np.roll(first.echo_db, 77))
    assert turned.best_azimuth_deg == (first.best_azimuth_deg + 77) % 360


def test_echoes_fall_in_the_gates_from_foot_to_top_and_lower_on_a_leaning_beam():
    found = echoes(Obstacle("mast", 0, 120, 90), 0)
    assert found["vertical"]["gates_m"] == [120, 130, 140, 150]
    assert found["+V"]["gates_m"] == [110, 120, 130, 140, 150]


def test_a_mast_that_stands_in_the_beam_is_lit_by_it():
    assert echoes(Obstacle("mast", 0, 25, 120), 0)["+V"]["level_db"] == approx(0, abs=0.1)
    assert echoes(Obstacle("shed", 0, 25, 3), 0)["+V"]["level_db"] < -15


def test_no_orientation_is_best_when_no_obstacle_is_in_range():
    summary = SitingModel(
        ARRAY, [Obstacle("trailer", 0, 5, 2), Obstacle("hill", 0, 900, 90)]
    ).summary()
    assert summary["best_azimuth_deg"] is None
    assert summary["likely_gates_m"] == summary["possible_gates_m"] == []


def test_an_obstacle_closer_than_it_is_tall_is_warned_of():
    warnings = SitingModel(
        ARRAY, [Obstacle("mast", 0, 60, 80), Obstacle("barn", 9, 60, 8)]
    ).summary()
    assert [w.split()[0] for w in warnings["warnings"] if "setback" in w] == ["mast"]


def test_a_beam_that_points_into_the_baffle_is_refused():
    with pytest.raises(InputError, match="into a baffle"):
        SitingModel(ARRAY, [], baffle_deg=12)
