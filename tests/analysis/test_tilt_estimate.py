"""The angle that comes out, and what stands beside it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.analysis import tilt
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_tilt_log
from sodarcal.profiles import Flag
from tests.analysis.virtual import BOTH_WAYS, Sodar, low_level_jet, power_law, weather
from tests.analysis.virtual import calibrate_without_echo as calibrate

pytestmark = pytest.mark.slow

EXACT_DEG = 0.03


@settings(max_examples=20)
@given(
    zenith=st.floats(12, 25),
    exponent=st.floats(0, 0.4),
    beams=st.sampled_from(["three", "five", "three-leaning"]),
    first_azimuth=st.floats(0, 120),
    tilt=st.sampled_from([("u", 90), ("-u", 90), ("v", 0), ("-v", 0)]),
    off_axis=st.sampled_from([0, 40, 150, 180]),
)
def test_any_layout_and_mounting_is_unbiased_under_shear(
    zenith, exponent, beams, first_azimuth, tilt, off_axis
):
    toward, bearing = tilt
    sodar = Sodar(zenith, beams=beams, first_azimuth=first_azimuth, toward=toward)
    campaign = sodar.run(weather(toward=bearing + off_axis, shape=power_law(exponent)))
    result = calibrate(
        *campaign, tilt_toward=toward, beams=beams, first_beam_azimuth_deg=first_azimuth
    )
    assert result.zenith_deg == pytest.approx(zenith, abs=EXACT_DEG)


@pytest.mark.parametrize("beams", ["three", "five", "three-leaning"])
@pytest.mark.parametrize("angles", [BOTH_WAYS, (-30, 0) * 6])
def test_a_veering_low_level_jet_does_not_bias_the_angle(beams, angles):
    wind = weather(toward=60, shape=low_level_jet, veer=0.15)
    result = calibrate(*Sodar(beams=beams).run(wind, angles), beams=beams)
    assert result.zenith_deg == pytest.approx(17.4, abs=EXACT_DEG)


def test_sloping_flow_does_not_bias_the_angle():
    result = calibrate(*Sodar().run(weather(slope=0.07)))
    assert result.zenith_deg == pytest.approx(17.4, abs=0.05)
    assert any("sloping ground" in warning for warning in result.warnings)


def test_speed_factor_holds_while_the_reported_angle_moves_with_temperature():
    reported = np.tile([15.0, 17.2, 16.5, 14.6], 3)
    true = np.degrees(np.arcsin(np.sin(np.radians(reported)) / 1.04))
    result = calibrate(*Sodar(true, reported).run(weather()))
    assert result.speed_factor == pytest.approx(1.04, abs=0.001)
    assert result.reported_zenith_deg == pytest.approx(reported.mean())
    assert result.zenith_deg == pytest.approx(true.mean(), abs=EXACT_DEG)


@pytest.mark.parametrize(
    "angles", [(-25, 25) * 3, (0, *(-25, -25, 25, 25) * 2, 0)], ids=["six periods", "long holds"]
)
def test_sigma_matches_the_scatter_of_repeated_campaigns(angles):
    results = [
        calibrate(*Sodar(noise=0.05, seed=seed).run(weather(seed, w_noise=0.1), angles))
        for seed in range(20)
    ]
    scores = np.array([(result.zenith_deg - 17.4) / result.sigma_deg for result in results])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.4


def test_more_gates_do_not_average_away_what_the_whole_column_shares():
    few, many = (
        calibrate(*Sodar(heights=range(40, 201, step)).run(weather(w_noise=0.15)))
        for step in (20, 5)
    )
    assert many.sigma_deg == pytest.approx(few.sigma_deg, rel=0.1)


def test_a_period_whose_heights_disagree_pulls_the_angle_less():
    def pull_deg(ripple_ms):
        def wind(period, height):
            lift = (period == 4) * (0.25 + ripple_ms * np.sin(height / 7))
            return weather(w_noise=0.1)(period, height) + [[0], [0], [1]] * lift

        return calibrate(*Sodar(noise=0.01).run(wind)).zenith_deg - undisturbed.zenith_deg

    undisturbed = calibrate(*Sodar(noise=0.01).run(weather(w_noise=0.1)))
    assert abs(pull_deg(0.1)) < 0.6 * abs(pull_deg(0))


def test_a_cosine_above_one_is_no_angle_for_the_second_beam():
    def wind(period, height):
        return np.outer((8, 3 + period % 2 * (1 + period / 10), 0), np.ones_like(height))

    assert calibrate(*Sodar().run(wind, (0, 15) * 3)).second_beam is None


def test_periods_of_seconds_count_as_much_as_periods_of_minutes():
    slow, fast = (calibrate(*Sodar(period_s=s).run(weather(w_noise=0.1))) for s in (600, 2))
    assert fast.summary() | {"runs": []} == slow.summary() | {"runs": []}  # their times differ


def test_two_periods_give_a_wide_result_and_a_warning():
    result = calibrate(*Sodar(noise=0.05).run(weather(w_noise=0.1), (-25, 25)))
    assert abs(result.zenith_deg - 17.4) < 2 * result.sigma_deg
    assert not result.meets_target
    assert result.warnings[0].startswith("Too imprecise")


def test_a_long_campaign_is_limited_by_the_inclinometer():
    result = calibrate(*Sodar(noise=0.05).run(weather(w_noise=0.1), BOTH_WAYS * 20))
    budget = {part.name: part.sigma_deg for part in result.budget}
    assert budget["scatter of the vertical wind"] < 0.6 * budget["inclinometer gain"]
    assert budget["inclinometer gain"] == pytest.approx(0.09, abs=0.015)
    assert result.zenith_deg == pytest.approx(17.4, abs=0.1)


@pytest.mark.parametrize(("toward", "uvw"), [("u", (8, 3, 0)), ("-v", (3, 8, 0))])
def test_the_papers_estimates_are_exact_in_the_papers_steady_uniform_wind(toward, uvw):
    campaign = Sodar(18.32, toward=toward).run(
        lambda _, height: np.outer(uvw, np.ones_like(height)), (0, 15, 0, 38) * 3
    )
    result = calibrate(*campaign, tilt_toward=toward)
    for estimate in (result.w_zero, result.full, result.second_beam, result.by_height[0].full):
        assert estimate.zenith_deg == pytest.approx(18.32)


def test_only_the_full_solution_withstands_a_steady_updraught():
    campaign = Sodar(18.32).run(
        lambda _, height: np.outer((8, 3, 0.3), np.ones_like(height)), (0, 15) * 3
    )
    result = calibrate(*campaign)
    assert result.full.zenith_deg == pytest.approx(18.32)
    assert result.w_zero.zenith_deg > 20


def test_the_pairwise_uncertainty_covers_a_changing_wind():
    result = calibrate(*Sodar().run(weather(), (0, 15, 0, 38) * 3))
    assert min(result.w_zero.sigma_deg, result.full.sigma_deg) > 3 * result.sigma_deg


def test_every_height_gives_the_angle_by_itself():
    by_height = calibrate(*Sodar().run(weather())).by_height
    assert [each.height_m for each in by_height] == list(range(40, 151, 10))
    assert [each.joint.zenith_deg for each in by_height] == pytest.approx([17.4] * 12, abs=0.05)


def test_the_fit_shows_w_following_the_tilt_until_the_angle_is_right():
    fit = calibrate(*Sodar(16).run(weather())).fit
    assert abs(np.corrcoef(fit.tilt_wind_ms, fit.w_reported_ms)[0, 1]) > 0.95
    assert np.abs(fit.w_calibrated_ms).max() < 0.02 < np.abs(fit.w_reported_ms).min()


def test_period_winds_are_levelled_and_calibrated():
    campaign = Sodar(16).run(lambda _, height: np.outer((-8, 6, 0), np.ones_like(height)))
    periods = calibrate(*campaign).periods
    assert periods.speed_ms[1::2] == pytest.approx(10, abs=0.02)
    assert periods.along_ms[1::2] == pytest.approx(-8, abs=0.02)


def test_prediction_prefers_our_thermometer_and_warns_when_the_sodars_disagrees():
    profiles, stands = Sodar().run(weather())
    header = {"frequency_hz": np.full(24, 4500.0), "temperature_c": np.full(24, 14.6)}
    profiles = replace(profiles, by_period={**profiles.by_period, **header})
    own = calibrate(profiles, stands, row_spacing_m=0.0601)
    ours = calibrate(profiles, stands, row_spacing_m=0.0601, temperature_c=30)
    assert own.predicted_zenith_deg == pytest.approx(18.32, abs=0.01)
    assert ours.predicted_zenith_deg == pytest.approx(18.83, abs=0.01)
    assert any("thermometer" in warning for warning in ours.warnings)


def test_an_instrument_fault_is_warned_of_and_its_winds_are_used():
    profiles, stands = Sodar().run(weather())
    result = calibrate(replace(profiles, flags=profiles.flags | Flag.INSTRUMENT_FAULT), stands)
    assert result.periods_used == 12
    assert any("fault in 12" in warning for warning in result.warnings)


def test_summary_is_plain_json_with_null_for_what_is_unknown():
    summary = calibrate(*Sodar(noise=0.05).run(weather(w_noise=0.1))).summary()
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert "np." not in repr(summary)
    assert summary["pairwise"] == {"w_zero": None, "full": None}
    assert summary["predicted_zenith_deg"] is None


@pytest.mark.parametrize(
    ("name", "true_deg"), [("both-ways", 17.45), ("one-way", 18.60), ("paper-schedule", 18.32)]
)
def test_finds_the_angle_of_a_virtual_tilt_in_real_wind(real_data, name, true_deg):
    folder = real_data / "campaigns" / name
    profiles = read_profiles([folder / "wind.dat"]).profiles
    result = tilt.calibrate(profiles, read_tilt_log(folder / "tilt.csv"))
    assert abs(result.zenith_deg - true_deg) < result.sigma_deg < 0.7


def test_the_papers_estimates_count_the_tilt_from_a_level_stand_that_is_not_quite_level():
    campaign = Sodar(18.32).run(
        lambda _, height: np.outer((8, 3, 0), np.ones_like(height)), (0.8, 15) * 3
    )
    assert calibrate(*campaign).full.zenith_deg == pytest.approx(18.32)


def test_noise_does_not_pull_a_long_campaign_of_two_steep_angles_toward_large_angles():
    result = tilt.calibrate(*Sodar(noise=0.05).run(weather(w_noise=0.1), (-25, 25) * 100))
    assert result.zenith_deg == pytest.approx(17.4, abs=0.3)
    assert result.sigma_deg < 1
