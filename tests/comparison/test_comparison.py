from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._mast import HEIGHT_M, MINUTE, OFFSET_MS, SLOPE, TURN_DEG, Site
from sodarcal.analysis.comparison import ComparisonPassMarks, PairCriteria, compare
from sodarcal.analysis.comparison.regression import regress
from sodarcal.errors import InputError, NoResultError
from sodarcal.formats.merging import merge
from sodarcal.profiles import Flag

pytestmark = pytest.mark.slow

EXACT = Site(days=2, noise_ms=0)


def summary(site, **options):
    return compare(*site.measure(), HEIGHT_M, **options).summary


def changed(reference, **fields):
    return replace(reference, series=replace(reference.series, **fields))


def with_column(reference, name, values):
    return changed(reference, columns={**reference.series.columns, name: values})


@pytest.mark.parametrize(
    ("sodar_min", "mast_min", "pairs"),
    [(10, 10, 288), (10, 1, 288), (15, 1, 192), (15, 10, 96), (10, 15, 96), (10, 60, 48)],
)
def test_the_line_is_recovered_between_gates_whatever_the_periods(sodar_min, mast_min, pairs):
    found = summary(replace(EXACT, sodar_min=sodar_min, mast_min=mast_min, jitter_s=2))
    assert (found["pairs"], found["clock_offset_min"], found["warnings"]) == (pairs, 0, [])
    assert found["slope"] == pytest.approx(SLOPE, abs=0.001)
    assert found["offset_ms"] == pytest.approx(OFFSET_MS, abs=0.005)
    assert found["direction_offset_deg"] == pytest.approx(TURN_DEG, abs=0.5)


def test_noise_in_the_reference_does_not_flatten_the_slope():
    found = summary(Site(days=30, noise_ms=1, gaps=0.1))
    assert found["slope"] == pytest.approx(SLOPE, abs=3 * found["slope_sigma"])
    assert found["slope_bounds"][0] < SLOPE - 0.08


@given(st.floats(0.5, 2), st.floats(-2, 2), st.floats(0.1, 10))
def test_swapping_the_instruments_inverts_the_slope(slope, offset_ms, ratio):
    x, noise = np.random.default_rng(0).normal([[8], [0]], [[3], [0.5]], (2, 50))
    y = slope * x + offset_ms + noise
    assert regress(x, y, ratio).slope * regress(y, x, 1 / ratio).slope == pytest.approx(1)


@pytest.mark.parametrize(("sodar_min", "mast_min"), [(10, 10), (10, 1), (15, 10), (10, 15)])
@pytest.mark.parametrize("ahead_min", [-480, -10, 20, 60])
def test_a_clock_offset_is_found_with_its_sign_and_not_applied(sodar_min, mast_min, ahead_min):
    found = summary(Site(days=3, sodar_min=sodar_min, mast_min=mast_min, ahead_min=ahead_min))
    assert found["clock_offset_min"] == pytest.approx(ahead_min, abs=1)
    assert ("ahead of" if ahead_min > 0 else "behind") in found["warnings"][0]
    assert found["r2"] < 0.97 and not found["passed"]


@pytest.mark.parametrize("ahead_min", [-7, 3, 64])
def test_an_offset_that_is_no_whole_period_is_found_and_can_be_applied(ahead_min):
    sodar, mast = EXACT.measure()
    late = ahead_min * MINUTE
    mast = changed(mast, start=mast.series.start + late, end=mast.series.end + late)
    assert compare(sodar, mast, HEIGHT_M).summary["clock_offset_min"] == ahead_min
    mended = compare(sodar, replace(mast, clock_ahead_min=ahead_min), HEIGHT_M).summary
    assert (mended["clock_offset_min"], mended["r2"]) == (0, pytest.approx(1))


def test_unrelated_winds_give_no_clock_offset():
    found = compare(Site(seed=1).measure()[0], Site(seed=2).measure()[1], HEIGHT_M).summary
    assert found["clock_offset_min"] is None
    assert "could not be compared" in found["warnings"][0]


def test_rain_flags_and_gaps_are_left_out_and_counted():
    sodar, mast = replace(EXACT, mast_min=1).measure()
    sodar.flags[:4, 1] = Flag.RAIN
    sodar.flags[4:6, 0] = Flag.SPIKE  # not one of the two gates
    sodar.by_gate["speed_ms"][6, 2] = np.nan
    mast.series.columns["cup"][[70, 80, 81, 82]] = 99.99
    mast = with_column(mast, "wet", 0.2 * (np.arange(len(mast.series)) == 95))
    assert compare(sodar, replace(mast, rain="wet"), HEIGHT_M).summary["left_out"] == {
        "reference missing": 1,
        "rain at the mast": 1,
        "SODAR flagged rain": 4,
        "SODAR missing": 1,
    }


def test_a_wake_shows_in_its_sector_and_can_be_excluded_across_north():
    sodar, mast = Site(noise_ms=0).measure()
    waked = (mast.series.column("vane") + 15) % 360 < 30
    mast.series.columns["cup"][waked] *= 0.8
    sectors = compare(sodar, mast, HEIGHT_M).summary["by_sector"]
    assert max(sectors, key=lambda sector: sector["bias_percent"])["direction_deg"] == 0
    clear = compare(sodar, mast, HEIGHT_M, PairCriteria([(345, 15)])).summary
    assert (clear["left_out"], clear["r2"]) == ({"excluded sector": waked.sum()}, pytest.approx(1))


def test_an_excluded_sector_holds_its_first_edge_and_not_its_last():
    sodar, mast = EXACT.measure()
    mast = with_column(mast, "vane", np.repeat([340.0, 20.0], [100, 188]))
    found = compare(sodar, mast, HEIGHT_M, PairCriteria([(340, 20)])).summary
    assert found["left_out"] == {"excluded sector": 100}


def test_a_wandering_wind_makes_the_scalar_speed_greater():
    sodar, mast = EXACT.measure()
    mast = replace(with_column(mast, "sd", np.full(288, 12.0)), direction_sigma="sd")
    found = compare(sodar, mast, HEIGHT_M, PairCriteria(to_scalar=True)).summary
    turns = np.radians(np.random.default_rng(0).normal(0, 12, 100_000))
    assert found["slope"] == pytest.approx(SLOPE / np.cos(turns).mean(), abs=0.001)


def test_speeds_in_other_units_are_converted_and_other_quantities_refused():
    sodar, mast = EXACT.measure()
    fast = changed(with_column(mast, "cup", 3.6 * mast.series.column("cup")), units={"cup": "km/h"})
    assert compare(sodar, fast, HEIGHT_M).summary["slope"] == pytest.approx(SLOPE, abs=0.001)
    with pytest.raises(InputError, match="not a speed"):
        compare(sodar, changed(mast, units={"cup": "Deg"}), HEIGHT_M)


def test_a_change_of_gates_loses_no_pairs():
    sodar, mast = EXACT.measure()
    second = replace(sodar.select(slice(144, None)), height_m=sodar.height_m + 5)
    assert compare(merge([sodar.select(slice(144)), second]), mast, 73).summary["pairs"] == 288


def test_pass_marks_decide_the_verdict():
    assert not summary(EXACT)["passed"]
    assert summary(EXACT, marks=ComparisonPassMarks(min_pairs=200))["passed"]
    assert not summary(EXACT, marks=ComparisonPassMarks(min_pairs=200, max_direction_offset_deg=5))[
        "passed"
    ]


def test_a_stuck_cup_is_no_result():
    sodar, mast = EXACT.measure()
    with pytest.raises(NoResultError, match="reference stuck 288"):
        compare(sodar, with_column(mast, "cup", np.full(288, 0.35)), HEIGHT_M)


@pytest.mark.parametrize(
    ("name", "unit", "per_ms"),
    [
        ("ws_kmh_80m_S", "", 3.6),
        ("cup", "km h-1", 3.6),
        ("Speed_kt_avg", "", 1.94384),
        ("Speed mph (80m)", "80m", 2.23694),
        ("cup", "mi/h", 2.23694),
        ("cup", "ft/s", 3.28084),
        ("cup", "cm/s", 100),
        ("WS_KN", "m s-1", 1),
    ],
)
def test_a_unit_is_known_by_any_spelling_anywhere_in_the_name(name, unit, per_ms):
    _, mast = EXACT.measure()
    other = changed(with_column(mast, name, per_ms * mast.speed_ms()), units={name: unit})
    assert replace(other, speed=name).speed_ms() == pytest.approx(mast.speed_ms(), rel=1e-4)


def test_a_reference_in_an_unstated_unit_is_warned_of():
    sodar, mast = EXACT.measure()
    found = compare(sodar, with_column(mast, "cup", 1.944 * mast.speed_ms()), HEIGHT_M).summary
    assert "is not in m/s" in found["warnings"][0]


def test_an_iced_cup_is_left_out_and_does_not_bend_the_line():
    sodar, mast = EXACT.measure()
    mast.series.column("cup")[100:130] = 0.2
    found = compare(sodar, mast, HEIGHT_M).summary
    assert found["left_out"] == {"reference stuck": 30}
    assert (found["slope"], found["clock_offset_min"]) == (pytest.approx(SLOPE, abs=0.001), 0)


def test_a_few_pairs_of_one_speed_give_no_line():
    with pytest.raises(NoResultError, match=r"reference reads 0\.35"):
        regress(np.full(5, 0.35), np.arange(5.0))


def test_the_slope_and_its_sigma_are_right_when_one_instrument_is_the_noisier():
    random, fits = np.random.default_rng(0), []
    for _ in range(20):
        wind, x_noise, y_noise = random.normal([[8], [0], [0]], [[2], [0.5], [1.5]], (3, 400))
        fits.append(regress(wind + x_noise, wind + y_noise, error_ratio=3))
    slopes, sigmas = np.transpose([(fit.slope, fit.slope_sigma) for fit in fits])
    assert slopes.mean() == pytest.approx(1, abs=0.03)
    assert sigmas.mean() == pytest.approx(slopes.std(), rel=0.4)


def test_a_vanes_offset_is_added_to_its_directions():
    sodar, mast = EXACT.measure()
    found = compare(sodar, replace(mast, vane_offset_deg=TURN_DEG), HEIGHT_M).summary
    assert found["direction_offset_deg"] == pytest.approx(0, abs=0.5)


def test_a_speed_limit_applies_to_the_mean_of_a_pair():
    cup_ms = EXACT.measure()[1].series.column("cup")
    least_ms, mean_ms = np.median(cup_ms), (cup_ms + SLOPE * cup_ms + OFFSET_MS) / 2
    found = summary(EXACT, criteria=PairCriteria(min_speed_ms=least_ms))
    assert found["pairs"] == np.sum(mean_ms >= least_ms) != np.sum(cup_ms >= least_ms)
