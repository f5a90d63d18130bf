import numpy as np
import pytest

from sodarcal.analysis.climate import ClimateSettings, describe
from sodarcal.analysis.climate.confidence import half_width
from sodarcal.errors import InputError
from sodarcal.profiles import Flag
from tests.climate.synthetic import DAY, HEIGHTS_M, PERIOD, power_law, profiles, red_noise

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("days", "weather", "daily", "kept"),
    [(1, 0, 0, 1), (3, 0, 0.1, 1), (30, 0, 0, 1), (30, 0.05, 0.1, 1), (90, 0.05, 0.1, 0.4)],
)
def test_bounds_cover_the_true_mean_of_an_autocorrelated_series(days, weather, daily, kept):
    rng, count = np.random.default_rng(days), days * DAY
    times = np.datetime64("2024-03-01") + PERIOD * np.arange(count)
    covered = []
    for _ in range(300):
        error = 0.08 * red_noise(rng, count, 12) + weather * red_noise(rng, count, DAY)
        error += daily * np.sin(2 * np.pi * np.arange(count) / DAY) + rng.normal(0, 0.05, count)
        wind = red_noise(rng, count, DAY // 2)
        windy = wind <= np.quantile(wind, kept)
        covered.append(abs(error[windy].mean()) <= half_width(error[windy], times[windy]))
    assert 0.9 <= np.mean(covered) <= 0.99


def test_bounds_of_independent_values_are_not_much_wider_than_the_textbook_ones():
    rng, times = np.random.default_rng(0), np.datetime64("2024-03-01") + PERIOD * np.arange(9000)
    widths = [half_width(rng.normal(size=9000), times) for _ in range(40)]
    assert np.mean(widths) == pytest.approx(1.96 / 9000**0.5, rel=0.12)


def test_shear_leaves_out_light_wind_and_flagged_gates():
    made = profiles(power_law(np.tile([0.2, 0.6, 0.9], 50), np.tile([10, 4.5, 20], 50)))
    made.flags[2::3] = Flag.RAIN
    shear = describe(made, ClimateSettings()).shear
    assert shear.exponent.periods == 50
    assert (shear.exponent.mean, shear.of_mean_profile) == pytest.approx((0.2, 0.2))


@pytest.mark.parametrize(
    ("days", "scatter", "reached"), [(60, 0.05, True), (10, 0.25, False), (1, 0.001, False)]
)
def test_the_target_takes_narrow_bounds_and_more_than_one_spell_of_weather(days, scatter, reached):
    alpha = 0.2 + scatter * red_noise(np.random.default_rng(1), days * DAY, 36)
    assert (
        describe(profiles(power_law(alpha, 20)), ClimateSettings()).shear.exponent.reached
        == reached
    )


def test_each_sector_has_its_own_shear():
    made = profiles(power_law(np.tile([0.1, 0.3], 50)), np.tile([355, 180], 50))
    sectors = describe(made, ClimateSettings()).shear.sectors
    assert {str(one.sector): one.exponent.mean for one in sectors} == pytest.approx(
        {"345°–15°": 0.1, "165°–195°": 0.3}
    )


def test_a_named_layer_is_taken_whole_or_refused():
    speed_ms = power_law(np.full(100, 0.2))
    speed_ms[10:, -1] = np.nan
    shear = describe(profiles(speed_ms), ClimateSettings(layer_m=(60, 120))).shear
    assert (shear.height_m[0], shear.height_m[-1], shear.exponent.periods) == (60, 120, 10)
    with pytest.raises(InputError, match="from 30 to 120 m"):
        describe(profiles(speed_ms), ClimateSettings(layer_m=(300, 400)))


def log_law(seed, roughness_m, displacement_m, days=20):
    rng, count = np.random.default_rng(seed), days * DAY
    friction_ms = 0.9 * np.exp(0.1 * red_noise(rng, count, 72))[:, None]
    noise_ms = 0.15 * np.transpose([red_noise(rng, count, 6) for _ in HEIGHTS_M])
    speed_ms = friction_ms / 0.4 * np.log((HEIGHTS_M - displacement_m) / roughness_m)
    return describe(profiles(speed_ms + noise_ms), ClimateSettings()).roughness


@pytest.mark.parametrize("roughness_m", [0.0002, 0.03, 0.5])
def test_the_roughness_of_open_land_and_sea_is_found(roughness_m):
    assert log_law(0, roughness_m, 0).plain.roughness_m == pytest.approx(roughness_m, rel=0.15)


def test_a_forests_roughness_and_displacement_lie_within_their_bounds():
    fits = [log_law(seed, 1.2, 14).displaced for seed in range(30)]
    assert np.mean([fit.displacement_m for fit in fits]) == pytest.approx(14, abs=0.3)
    assert np.mean([fit.displacement_half_width_m for fit in fits]) < 4
    assert sum(abs(f.displacement_m - 14) <= f.displacement_half_width_m for f in fits) >= 26
    assert sum(abs(np.log(f.roughness_m / 1.2)) <= np.log(f.roughness_factor) for f in fits) >= 26


@pytest.mark.parametrize("alpha", [-0.1, 0.0])
def test_a_profile_that_does_not_rise_has_no_roughness(alpha):
    climate = describe(profiles(power_law(np.full(50, alpha))), ClimateSettings())
    assert "hardly rises" in climate.missing["roughness"]
