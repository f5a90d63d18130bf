from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.analysis.averaging import average
from sodarcal.errors import InputError, NoResultError
from sodarcal.profiles import Flag
from tests.export.winds import FIRST, winds

NAN = float("nan")


def values(profiles, name):
    return pytest.approx(profiles.gates(name)[:, 0].tolist(), abs=1e-3, nan_ok=True)


def test_direction_is_of_the_mean_vector_and_both_speeds_are_given():
    mean = average(winds([5, 5, 3, 4, 6, 6], direction_deg=[350, 10, 0, 90, 90, 270]), 20)
    assert values(mean, "direction_deg") == [0, 53.13, NAN]
    assert values(mean, "speed_ms") == [5, 3.5, 6]
    assert values(mean, "vector_speed_ms") == [5 * np.cos(np.radians(10)), 2.5, 0]


@given(st.integers(0, 2**32), st.lists(st.floats(3, 25), min_size=6, max_size=6))
def test_pooled_deviations_are_those_of_all_the_samples(seed, means):
    samples = np.random.default_rng(seed).normal(np.array(means)[:, None], 0.7, (6, 50))
    speed, sigma = samples.mean(axis=1), samples.std(axis=1)
    parts = winds(speed, sigma_speed_ms=sigma, turbulence_intensity=sigma / speed)
    for mean in average(parts, 60), average(average(parts, 20), 60):
        assert values(mean, "sigma_speed_ms") == [samples.std()]
        assert values(mean, "turbulence_intensity") == [samples.std() / samples.mean()]


def test_the_deviation_of_direction_is_pooled_across_north():
    mean = average(winds([5, 5], direction_deg=[356, 4], sigma_direction_deg=3), 20)
    assert values(mean, "sigma_direction_deg") == [5]


def test_gusts_are_maxima_counts_are_sums_and_codes_are_never_averaged():
    parts = winds(
        [5, 5, 5, 5],
        gust_speed_ms=[9, 7, 6, 8],
        gust_direction_deg=[10, 200, 300, 40],
        samples_w=[10, 20, 30, 40],
        error_code_v=[0, 4, 2, 2],
        by_period={"azimuth_deg": [359, 1, 10, 20], "temperature_c": [1, 2, NAN, 4]},
    )
    mean = average(parts, 20)
    assert values(mean, "gust_speed_ms") == [9, 8]
    assert values(mean, "gust_direction_deg") == [10, 40]
    assert values(mean, "samples_w") == [30, 70]
    assert values(mean, "error_code_v") == [NAN, 2]
    assert mean.periods("azimuth_deg").tolist() == [0, 15]
    assert mean.periods("temperature_c").tolist() == [1.5, 4]


def test_unusable_gates_are_left_out_and_explain_a_missing_mean():
    flags = [Flag.TILTED, Flag.CLOCK, 0, 0, Flag.RAIN, Flag.SPIKE, 0, 0]
    mean = average(winds([30, 4, 5, 6, 9, 9, 9, 9], period_s=900, flags=flags), 60)
    assert values(mean, "speed_ms") == [5, NAN]
    assert values(mean, "coverage_percent") == [75, 50]
    assert mean.flags[:, 0].tolist() == [Flag.CLOCK, Flag.RAIN | Flag.SPIKE]


def test_absent_periods_count_against_coverage():
    half = winds([4, 4, 4, 5, 6, 7]).select(slice(3, None))
    with pytest.raises(NoResultError, match="the most is 50%"):
        average(half, 60)
    mean = average(half, 60, min_coverage=0.5)
    assert values(mean, "speed_ms") == [6]
    assert (mean.start[0], mean.end[0]) == (FIRST, FIRST + np.timedelta64(1, "h"))


def test_periods_weigh_by_their_length_and_may_run_seconds_over():
    mean = average(winds([3, 6, 1], period_s=np.array([604, 1193, 1803])), 60, 1)
    assert values(mean, "speed_ms") == [(3 * 10 + 6 * 20 + 1 * 30) / 60]


@pytest.mark.parametrize(
    ("period_s", "minutes", "fault"),
    [(600, 5, "shorter than"), (600, 25, "no multiple of"), ([600, 900], 20, "of 15 minutes")],
)
def test_a_period_that_the_data_do_not_fill_is_refused(period_s, minutes, fault):
    with pytest.raises(InputError, match=fault):
        average(winds([5, 5], period_s=np.array(period_s)), minutes)


def test_running_means_do_not_cover_the_same_minutes_twice():
    wind = winds([5] * 7 + [NAN] * 4 + [5] * 8)
    running = replace(wind, start=wind.end - np.timedelta64(30, "m"))
    mean = average(running.select(slice(1, None)), 60)
    assert values(mean, "speed_ms") == [5, NAN, 5]
