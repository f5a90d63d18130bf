import numpy as np
import pytest
from scipy.special import ndtr

from sodarcal.analysis.climate import ClimateSettings, describe
from sodarcal.analysis.climate.distribution import speeds, turbulence
from sodarcal.errors import NoResultError
from sodarcal.profiles import Flag
from sodarcal.reports.climate_wording import warnings
from tests.climate.synthetic import DAY, power_law, profiles, red_noise

pytestmark = pytest.mark.filterwarnings("error")


def weather(seed, days, scale_ms=8.0, shape=2.0, memory=72):
    """Weibull speeds whose correlation falls by e in `memory` periods."""
    normal = red_noise(np.random.default_rng(seed), days * DAY, memory)
    return scale_ms * (-np.log(ndtr(-normal))) ** (1 / shape)


def one_height(speed_ms):
    return profiles(speed_ms[:, None], height_m=[100])


@pytest.mark.parametrize(("scale_ms", "shape"), [(8, 2), (3, 1.4), (11, 3.5)])
def test_the_fit_finds_a_known_distribution_despite_rounding_and_extra_calms(scale_ms, shape):
    speed_ms = weather(0, 200, scale_ms, shape, memory=1).round(1)
    speed_ms[::10] = 0
    found = speeds(one_height(speed_ms), 0)
    assert (found.main.scale_ms, found.main.shape) == pytest.approx((scale_ms, shape), rel=0.025)
    assert found.main.calm_percent == pytest.approx(100 * np.mean(speed_ms < 0.5))
    assert found.percent[2] == pytest.approx(100 * np.mean((speed_ms >= 2) & (speed_ms < 3)))


def test_the_bounds_allow_for_lasting_weather():
    fits = [speeds(one_height(weather(seed, 40)), 0).main for seed in range(40)]
    assert np.mean([abs(fit.scale_ms - 8) < fit.scale_half_width_ms for fit in fits]) >= 0.85
    assert np.mean([abs(fit.shape - 2) < fit.shape_half_width for fit in fits]) >= 0.85
    assert np.median([fit.scale_half_width_ms for fit in fits]) < 2


def test_a_height_that_is_lost_in_strong_wind_has_its_bias_stated():
    made = profiles(power_law(0.2, weather(1, 30)))
    true_ms = speeds(made, 9).main.scale_ms
    made.flags[made.gates("speed_ms")[:, 9] > 12, 9] = Flag.LOW_SIGNAL
    climate = describe(made, ClimateSettings(height_m=120))
    lowest, *_, top = climate.distribution.by_height
    assert top.selection_bias_percent == pytest.approx(100 * (top.scale_ms / true_ms - 1), abs=3)
    assert lowest.selection_bias_percent == 0
    assert any("too low" in text for text in warnings(climate, 0))


@pytest.mark.parametrize("speed_ms", [weather(0, 1)[:99], np.zeros(200), np.linspace(8, 8.1, 200)])
def test_a_short_calm_or_steady_record_has_no_fit(speed_ms):
    with pytest.raises(NoResultError, match="100 periods of varying wind"):
        speeds(one_height(speed_ms), 0)


@pytest.mark.parametrize(
    "columns",
    [
        {"sigma_speed_ms": 1.2},
        {"turbulence_intensity": 0.12},
        {"u_ms": -10, "v_ms": 0, "sigma_u_ms": 1.2, "sigma_v_ms": 0.7},
    ],
)
def test_turbulence_intensity_is_sigma_along_the_wind_over_the_usable_speed(columns):
    made = one_height(np.repeat([10.0, 1, 20], [30, 30, 5]))
    made.by_gate.update({name: np.full((65, 1), float(one)) for name, one in columns.items()})
    made.flags[:4] = Flag.RAIN
    found = turbulence(made, 0)
    assert (found.speed_ms.tolist(), found.periods) == ([10], [26])
    assert [*found.mean, *found.percentile_90] == pytest.approx([0.12, 0.12])


def test_files_without_a_horizontal_sigma_are_said_to_have_none():
    made = one_height(np.full(30, 10.0))
    made.by_gate["sigma_w_ms"] = np.ones((30, 1))
    with pytest.raises(NoResultError, match="hold no σ"):
        turbulence(made, 0)
