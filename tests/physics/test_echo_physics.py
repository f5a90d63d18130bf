import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.physics import wind_profiles
from sodarcal.physics.absorption import absorption_db_per_m, echo_pressure
from sodarcal.physics.doppler import radial_ms, received_hz


@settings(derandomize=True, max_examples=50)
@given(st.floats(-50, 50), st.floats(1000, 6000), st.sampled_from(["simple", "two-way"]))
def test_each_doppler_equation_is_undone_by_its_inverse(speed, hz, equation):
    heard = received_hz(hz, speed, 340, equation)
    assert radial_ms(hz, heard, 340, equation) == pytest.approx(speed, abs=1e-9)
    assert (heard - hz) * speed <= 1e-9


def test_the_equations_differ_as_in_the_thesis():
    sine = np.sin(np.radians(16))
    heard = received_hz(4500, 20 * sine, 330, "simple")
    assert radial_ms(4500, heard, 330, "two-way") / sine == pytest.approx(20.34, abs=0.005)


@pytest.mark.parametrize(
    ("hz", "celsius", "humidity", "db_per_km"),
    [(1000, 20, 70, 4.98), (3981, 10, 70, 32.77), (2100, 10, 20, 39.23), (4500, 10, 20, 103.2)],
)
def test_absorption_agrees_with_iso_9613(hz, celsius, humidity, db_per_km):
    assert 1000 * absorption_db_per_m(hz, celsius, humidity) == pytest.approx(db_per_km, rel=1e-3)


def test_an_echo_spreads_once_and_is_absorbed_both_ways():
    near, far = echo_pressure(np.array([50.0, 100.0]), 0.04)
    assert 20 * np.log10(near / far) == pytest.approx(6.0206 + 2 * 50 * 0.04, abs=1e-3)


def test_a_table_is_linear_between_rows_and_constant_beyond():
    table = wind_profiles.WindTable((10, 20), (1, 3), (0, -2), (0.5, 0.5))
    assert table.at([0, 15, 99]).tolist() == [[1, 0, 0.5], [2, -1, 0.5], [3, -2, 0.5]]


def test_a_west_wind_blows_toward_u():
    assert wind_profiles.constant(8, 270, 0.1).at(50) == pytest.approx([8, 0, 0.1])


def test_named_shapes_have_their_speeds():
    heights = np.array([15.0, 100, 180])

    def v(shape, **keys):
        return shape(10, 180, height_m=100, **keys).at(heights)[:, 1]

    assert v(wind_profiles.linear, ground_ms=2, top_m=1000) == pytest.approx(2 + 0.08 * heights)
    assert v(wind_profiles.power_law, exponent=0.2, top_m=1000) == pytest.approx(
        10 * (heights / 100) ** 0.2, 1e-3
    )
    assert v(wind_profiles.reversal, depth_m=20) == pytest.approx([10, 0, -10])


def test_the_ekman_spiral_veers_by_45_degrees():
    u, v, _ = wind_profiles.ekman(10, 270, height_m=150, top_m=1000).at([0.3, 150]).T
    assert np.degrees(np.arctan2(-u, -v)) % 360 == pytest.approx([225, 270], abs=0.3)
    assert np.hypot(u, v)[1] == pytest.approx(10 * (1 + np.exp(-np.pi)), rel=1e-3)
