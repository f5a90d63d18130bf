"""Input that must never end in an angle, and the cause that each refusal names."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from sodarcal.analysis.tilt import calibrate
from sodarcal.errors import InputError, NoResultError
from tests.analysis.virtual import BOTH_WAYS, Sodar, shower, weather

WIND = weather(w_noise=0.1)
SODAR = Sodar(noise=0.05)


@pytest.mark.parametrize(
    ("wind", "angles", "cause"),
    [
        (weather(speed=0.5, w_noise=0.1), BOTH_WAYS, "too calm"),
        (weather(speed=0), BOTH_WAYS, "too calm"),
        (weather(speed=6, toward=0, veer=0), BOTH_WAYS, "across the tilt"),
        (WIND, (0.1, -0.1) * 6, "never moved"),
        (WIND, (25,) * 12, "never moved"),
        (WIND, (25,), "only one lies inside a stand"),
        (shower(WIND, range(12), 4), BOTH_WAYS, "rain"),
        (shower(WIND, range(0, 12, 2), 6), BOTH_WAYS, "rained too much"),
        (shower(WIND, range(1, 12, 2), 6), BOTH_WAYS, "6 for rain"),
    ],
)
def test_conditions_that_support_no_result_are_named(wind, angles, cause):
    with pytest.raises(NoResultError, match=cause):
        calibrate(*SODAR.run(wind, angles))


@pytest.mark.parametrize("angles", [BOTH_WAYS, (-30, 0) * 3, (0, 15, 0, 38) * 2])
def test_a_reversed_inclinometer_is_named(angles):
    profiles, stands = SODAR.run(WIND, angles)
    with pytest.raises(NoResultError, match=r"reversed.*toward -u"):
        calibrate(profiles, [replace(stand, angle_deg=-stand.angle_deg) for stand in stands])


@pytest.mark.parametrize("bearing", [0, 45])
def test_the_wrong_axis_is_named_even_in_an_oblique_wind(bearing):
    with pytest.raises(NoResultError, match=r"other axis.*toward v"):
        calibrate(*replace(SODAR, toward="v").run(weather(toward=bearing, w_noise=0.1)))


def test_a_sodar_that_levels_its_own_output_is_named():
    level_profiles, _ = SODAR.run(WIND, (0,) * 12)
    _, stands = SODAR.run(WIND)
    with pytest.raises(NoResultError, match="levels its own output"):
        calibrate(level_profiles, stands)


def test_gates_too_few_to_share_a_height_are_named():
    with pytest.raises(NoResultError, match="from 90 to 110 m, have no height"):
        calibrate(*Sodar(heights=(90, 100, 110)).run(WIND))


def test_files_without_the_vertical_wind_are_named():
    profiles, stands = SODAR.run(WIND)
    horizontal = {name: profiles.by_gate[name] for name in ("u_ms", "v_ms")}
    with pytest.raises(NoResultError, match="no vertical wind"):
        calibrate(replace(profiles, by_gate=horizontal), stands)


def test_a_slip_of_time_zone_shows_both_time_ranges():
    profiles, stands = SODAR.run(WIND)
    slip = timedelta(hours=12)
    late = [replace(stand, start=stand.start + slip, end=stand.end + slip) for stand in stands]
    with pytest.raises(NoResultError, match=r"T09:00:00Z to .*T21:05:00Z to .*time zone"):
        calibrate(profiles, late)


def test_no_stands_no_periods_or_no_winds_are_no_result():
    profiles, stands = SODAR.run(WIND)
    with pytest.raises(NoResultError, match="no stands"):
        calibrate(profiles, [])
    with pytest.raises(NoResultError, match="no SODAR periods"):
        calibrate(profiles.select(slice(0)), stands)
    with pytest.raises(NoResultError, match="12 for low signal"):
        calibrate(replace(profiles, by_gate={}), stands)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda stand: replace(stand, end=stand.end + timedelta(minutes=6)), "overlap"),
        (lambda stand: replace(stand, start=stand.end, end=stand.start), "ends before it starts"),
        (lambda stand: replace(stand, angle_deg=335.0), "335°"),
        (lambda stand: replace(stand, angle_deg=np.nan), "nan°"),
    ],
)
def test_an_impossible_stand_is_bad_input(spoil, cause):
    profiles, (first, *rest) = SODAR.run(WIND)
    with pytest.raises(InputError, match=cause):
        calibrate(profiles, [spoil(first), *rest])


def test_data_without_the_assumed_angle_are_bad_input():
    profiles, stands = SODAR.run(WIND)
    with pytest.raises(InputError, match="which beam angle"):
        calibrate(replace(profiles, by_period={}), stands)


def test_rows_too_close_to_steer_a_beam_are_bad_input():
    profiles, stands = SODAR.run(WIND)
    header = {**profiles.by_period, "frequency_hz": np.full(24, 4500.0)}
    with pytest.raises(InputError, match="quarter of the wavelength"):
        calibrate(replace(profiles, by_period=header), stands, row_spacing_m=0.006, temperature_c=9)
