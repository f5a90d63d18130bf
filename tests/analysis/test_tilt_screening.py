"""What is left out, and why."""

import json
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from sodarcal.analysis.tilt import USED, ExclusionReason
from sodarcal.errors import NoResultError
from sodarcal.profiles import Flag
from tests.analysis.virtual import START, Sodar, shower, weather
from tests.analysis.virtual import calibrate_without_echo as calibrate

pytestmark = pytest.mark.slow

WIND = weather(w_noise=0.05)


def held(result, reason):
    """Numbers of the held periods that were left out for this reason."""
    return list(np.flatnonzero(result.periods.reason[1::2] == reason))


def assert_unharmed(result):
    assert result.zenith_deg == pytest.approx(17.4, abs=0.25)
    assert result.sigma_deg < 0.25


def test_dry_air_loses_only_the_moving_periods_however_wrong_the_reported_angle():
    result = calibrate(*Sodar(12, noise=0.05).run(WIND))
    assert list(result.periods.reason) == [ExclusionReason.MOVING, USED] * 12
    assert not any(result.left_out["gates"].values())


def test_a_period_counts_only_if_a_stand_covers_it_to_its_ends():
    profiles, stands = Sodar().run(WIND)
    stands[2] = replace(stands[2], start=stands[2].end - timedelta(seconds=600))
    stands[3] = replace(stands[3], end=stands[3].end - timedelta(seconds=1))
    assert held(calibrate(profiles, stands), ExclusionReason.MOVING) == [3]


def test_a_gauges_log_rules_out_the_periods_that_it_touches():
    tip, spell = START + timedelta(minutes=10), START + timedelta(minutes=75)
    rain = [(tip, tip), (spell, spell + timedelta(minutes=35))]
    assert held(calibrate(*Sodar().run(WIND), rain=rain), ExclusionReason.RAIN) == [0, 3, 4]


@pytest.mark.parametrize(("periods", "fall"), [([5], 0.8), ([2, 3, 4], 1.2), ([2, 4, 6, 7, 8], 6)])
def test_unlogged_rain_is_found_in_the_levelled_vertical_wind(periods, fall):
    result = calibrate(*Sodar(noise=0.05).run(shower(WIND, periods, fall)))
    assert held(result, ExclusionReason.RAIN) == periods
    assert np.all(result.gate_reason[2 * periods[0] + 1] == ExclusionReason.RAIN)
    assert_unharmed(result)


def test_hours_of_heavy_rain_do_not_spoil_a_long_campaign():
    wet = list(range(30, 75))
    result = calibrate(*Sodar(noise=0.05).run(shower(WIND, wet, 7), (0, 15, 0, -30) * 30))
    assert held(result, ExclusionReason.RAIN) == wet
    assert_unharmed(result)


def test_a_rising_column_is_an_outlier_and_not_rain():
    result = calibrate(*Sodar(noise=0.05).run(shower(WIND, [7], -1.5)))
    assert held(result, ExclusionReason.OUTLIER) == [7]
    assert_unharmed(result)


@pytest.mark.parametrize(
    ("where", "heights"),
    [
        (np.s_[:, :, :3], [30, 40, 50]),
        (np.s_[:, 2, 4:6], [70, 80]),
        (np.s_[1::2, 0, 3:5], [60, 70]),
        (np.s_[:, 0, :5], [30, 40, 50, 60, 70]),
    ],
    ids=["all beams", "the vertical beam", "one platform angle", "deep"],
)
def test_a_fixed_echo_is_found_without_signal_levels(where, heights):
    def pull(radials):
        radials[where] *= 0.5

    result = calibrate(*Sodar(noise=0.05, spoil=pull).run(WIND))
    assert (
        list(result.gate_height_m[result.gate_reason[1] == ExclusionReason.FIXED_ECHO]) == heights
    )
    assert_unharmed(result)


def test_an_echo_too_faint_to_name_is_outweighed():
    def pull(radials):
        radials[:, 0, 6:8] *= 0.9

    assert calibrate(*Sodar(spoil=pull).run(weather())).zenith_deg == pytest.approx(17.4, abs=0.03)


def test_outliers_leave_out_only_their_own_gates():
    def spike(radials):
        radials[[1, 4, 4], [0, 2, 1], [5, 9, 0]] += [6, -3, 9]

    result = calibrate(*Sodar(noise=0.05, spoil=spike).run(WIND))
    outliers = np.argwhere(result.gate_reason[1::2] == ExclusionReason.OUTLIER)
    assert outliers.tolist() == [[1, 5], [4, 0], [4, 9]]
    assert_unharmed(result)


def test_gates_beyond_the_sodars_reach_are_dropped_even_if_they_hold_numbers():
    def fade(radials):
        radials[..., 9:] = np.random.default_rng(0).uniform(-8, 8, radials[..., 9:].shape)

    result = calibrate(*Sodar(noise=0.05, spoil=fade).run(WIND))
    assert np.all(result.gate_reason[:, 9:] != USED)
    assert_unharmed(result)


def test_missing_and_weak_signals_are_low_signal():
    profiles, stands = Sodar().run(WIND)
    profiles.by_gate["u_ms"][5] = np.nan
    snr = np.where(profiles.height_m > 180, 3.0, 12.0) * np.ones((24, 1))
    result = calibrate(replace(profiles, by_gate={**profiles.by_gate, "snr_w": snr}), stands)
    assert held(result, ExclusionReason.LOW_SIGNAL) == [2]
    assert result.left_out["gates"]["low signal"] == 2 * 11


def test_damaged_data_give_a_valid_result_or_a_refusal():
    results = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        angles = random.choice([-30, -25, 0, 0, 15, 38], random.integers(2, 9))
        heights = np.sort(random.choice(np.arange(10, 250, 10), random.integers(2, 20), False))
        sodar = Sodar(heights=heights, noise=random.choice([0, 0.05, 0.5]), seed=seed)
        profiles, stands = sodar.run(weather(seed, w_noise=0.1), angles)
        lost = random.random(profiles.flags.shape) < random.uniform(0, 0.6)
        profiles.by_gate["w_ms"][lost] = random.choice([np.nan, np.inf, 99.99])
        with suppress(NoResultError):
            results.append(calibrate(profiles, stands))
    assert len(results) > 15
    assert json.dumps([result.summary() for result in results], allow_nan=False)
    assert np.mean([abs(each.zenith_deg - 17.4) < 3 * each.sigma_deg for each in results]) > 0.9


@pytest.mark.parametrize("flag", [Flag.MAKER_ERROR, Flag.TRANSPONDER, Flag.FILLED])
def test_wind_that_was_not_measured_is_left_out_however_good_it_looks(flag):
    profiles, stands = Sodar().run(WIND)
    profiles.flags[7] = flag
    assert held(calibrate(profiles, stands), ExclusionReason.LOW_SIGNAL) == [3]
