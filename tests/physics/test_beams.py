import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.physics.air import sound_speed_ms
from sodarcal.physics.beams import direction, lean, steered_zenith_deg

zeniths, azimuths, tilts = st.floats(0, 40), st.floats(0, 360), st.floats(-45, 45)


def test_bradleys_array_steers_to_his_angle():
    zenith_deg = steered_zenith_deg(sound_speed_ms(14.6), 4500, 0.085 / 2**0.5)
    assert zenith_deg == pytest.approx(18.32, abs=0.005)


def test_radial_speeds_follow_bradleys_equations_6_to_11():
    beams, wind = direction([18.32, 17.5, 0], [0, 90, 0]), [3, 8, 0.3]
    assert beams @ wind == pytest.approx([2.799386, 1.188232, 0.3], abs=1e-6)
    assert lean(beams, 15) @ wind == pytest.approx([4.645201, 3.153204, 2.360330], abs=1e-6)


@given(zeniths, tilts)
def test_leaning_adds_to_the_zenith_angle_of_a_beam_that_points_ahead(zenith, tilt):
    assert lean(direction(zenith, 0), tilt) == pytest.approx(direction(zenith + tilt, 0))


@given(zeniths, azimuths, tilts)
def test_leaning_keeps_the_angle_between_beams(zenith, azimuth, tilt):
    beam, vertical = lean(direction([zenith, 0], azimuth), tilt)
    assert np.linalg.norm(beam) == pytest.approx(1)
    assert beam @ vertical == pytest.approx(np.cos(np.radians(zenith)))


@given(zeniths, azimuths, tilts)
def test_leaning_back_restores_a_beam(zenith, azimuth, tilt):
    beam = direction(zenith, azimuth)
    assert lean(lean(beam, tilt), -tilt) == pytest.approx(beam)
