from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.analysis.quality import check, checks, fill_gaps
from sodarcal.contract.config.tilt import TiltConfig
from sodarcal.formats.files import read_profiles
from sodarcal.formats.merging import merge
from sodarcal.profiles import Flag, Stand
from tests.quality.wind import HEIGHT_M, gates, healthy, periods, span, with_quantities

pytestmark = pytest.mark.filterwarnings("error")


def flagged(profiles, **known):
    return check(profiles, **known).profiles


@pytest.mark.parametrize("count", [0, 1, 2, 3, 36, 1000])
def test_healthy_wind_gets_no_flag(count):
    checked = check(healthy(count, temperature_c=-30, roll_deg=0.3, pitch_deg=-0.4))
    assert checked.findings == []
    assert not checked.profiles.flags.any()


def test_checking_in_batches_changes_no_flag(monkeypatch):
    wind, rng = healthy(400), np.random.default_rng(1)
    speed_ms = wind.by_gate["speed_ms"]
    speed_ms[:, 3] *= np.where(rng.random(400) < 0.5, 0.7, 1)
    speed_ms[95:108, 5] = speed_ms[95, 5]
    speed_ms[rng.random(speed_ms.shape) < 0.02] += 12
    whole = flagged(wind).flags
    assert Flag(int(np.bitwise_or.reduce(whole, axis=None))) & Flag.FIXED_ECHO
    monkeypatch.setattr(checks, "BATCH_PERIODS", 25)
    assert np.array_equal(flagged(wind).flags, whole)


def test_values_are_shared_and_the_callers_flags_are_left_alone():
    wind = healthy()
    wind.by_gate["speed_ms"][5, 2] = 40
    checked = check(wind)
    assert checked.profiles.by_gate["speed_ms"] is wind.by_gate["speed_ms"]
    assert not wind.flags.any()
    assert gates(checked.profiles, ~Flag(0)) == {(5, 2)}
    (finding,) = checked.findings
    assert finding.flag is Flag.OUT_OF_RANGE
    assert "1 gate at 50 m in 1 of 72 periods, from 2026-03-14 00:50" in finding.text


@pytest.mark.parametrize(
    ("name", "value", "flag"),
    [
        ("snr_v", 1, Flag.LOW_SIGNAL),
        ("samples_u", 10, Flag.LOW_SIGNAL),
        ("intensity_w_mv", 4, Flag.LOW_SIGNAL),
        ("sigma_w_ms", 0.01, Flag.OUT_OF_RANGE),
    ],
)
def test_limits_on_ascs_scales_apply_to_asc_alone(name, value, flag):
    for maker, expected in (({"components": 3}, {(4, 6)}), ({}, set())):
        usual = {"samples_u": 120, "snr_v": 9, "intensity_w_mv": 30, "sigma_w_ms": 0.3}
        wind = with_quantities(healthy(**maker), **usual)
        wind.by_gate[name][4, 6] = value
        assert gates(flagged(wind), flag) == expected


def test_a_gate_that_its_sodar_rates_poorly_has_a_low_signal():
    wind = with_quantities(healthy(), quality_percent=90)
    wind.by_gate["quality_percent"][4, 6] = 89
    assert gates(flagged(wind), ~Flag(0)) == gates(flagged(wind), Flag.LOW_SIGNAL) == {(4, 6)}


def test_rain_is_taken_from_the_gauge_and_from_sinking_w_but_not_from_a_downdraught():
    wind = healthy()
    wind.by_gate["w_ms"][10:12] = -4
    wind.by_gate["w_ms"][20] = -0.8
    tip = span(wind, 50, 50)[0]
    assert periods(flagged(wind, rain=[span(wind, 30, 31), (tip, tip)]), Flag.RAIN) == [
        *(10, 11, 30, 31, 50)
    ]


@pytest.mark.parametrize("at", [(0, 0), (30, 5), (71, 5), (71, 12)])
@pytest.mark.parametrize(("name", "by"), [("speed_ms", 9), ("direction_deg", 120)])
def test_a_spike_is_flagged_alone_even_at_an_edge(at, name, by):
    wind = healthy()
    wind.by_gate[name][at] += by
    wind.by_gate["direction_deg"][at] %= 360
    assert gates(flagged(wind), Flag.SPIKE) == {at}
    assert gates(flagged(wind.select(np.s_[at[0] : at[0] + 1])), Flag.SPIKE) <= {(0, at[1])}


def test_a_front_is_real_but_a_profile_that_leaps_and_returns_is_not():
    wind = healthy()
    wind.by_gate["speed_ms"][40:] += 12
    wind.by_gate["direction_deg"][40:] += 90
    wind.by_gate["speed_ms"][10] += 15
    assert periods(flagged(wind), Flag.SPIKE) == [10]
    assert periods(flagged(wind.select(np.s_[11:41])), Flag.SPIKE) == []


def test_a_repeated_wind_is_stuck():
    wind = healthy()
    for name in ("speed_ms", "direction_deg"):
        wind.by_gate[name][68:, 3] = wind.by_gate[name][68, 3]
        wind.by_gate[name][10:13, 4] = wind.by_gate[name][10, 4]
    assert gates(flagged(wind), Flag.STUCK) == {(period, 3) for period in range(68, 72)}


@pytest.mark.parametrize("at", [[0], [4], [4, 5], [4, 5, 6], [12]])
def test_a_fixed_echo_is_flagged_at_its_heights(at):
    wind = healthy(36)
    wind.by_gate["speed_ms"][:, at] *= 0.55
    assert gates(flagged(wind), ~Flag(0)) == {(period, gate) for period in range(36) for gate in at}
    assert gates(flagged(wind), Flag.FIXED_ECHO) == gates(flagged(wind), ~Flag(0))


def test_a_fixed_echo_is_flagged_only_while_it_is_there():
    wind = healthy(1000)
    wind.by_gate["speed_ms"][300:600, 4] *= 0.7
    found = periods(flagged(wind), Flag.FIXED_ECHO)
    assert set(range(305, 595)) <= set(found) <= set(range(295, 605))


def test_a_low_level_jet_is_no_fixed_echo():
    wind = healthy()
    wind.by_gate["speed_ms"][:] += 5 * np.exp(-(((HEIGHT_M - 80) / 35) ** 2))
    assert check(wind).findings == []


def test_a_tilt_log_marks_periods_which_are_then_not_judged_as_wind():
    wind = healthy(roll_deg=0)
    wind.by_gate["w_ms"][11:16] = -4
    wind.by_gate["speed_ms"][11:16] = 40
    wind.by_period["roll_deg"][11:16] = 25
    stands = [Stand(*span(wind, *at), deg) for at, deg in (((5, 10), 0), ((12, 14), 25))]
    stands += [Stand(*span(wind, *at), 0.1) for at in ((16, 20), (23, 30))]
    checked = check(wind, stands=stands)
    assert periods(checked.profiles, Flag.TILTED) == [12, 13, 14]
    assert periods(checked.profiles, Flag.MOVING) == [11, 15]
    assert [finding.flag for finding in checked.findings] == [Flag.TILTED, Flag.MOVING]


def test_the_moves_to_the_first_tilt_and_from_the_last_are_not_wind():
    wind = healthy()
    checked = check(wind, stands=[Stand(*span(wind, 12, 14), 25)])
    assert periods(checked.profiles, Flag.MOVING) == [11, 15]


def test_played_wind_does_not_make_a_spike_of_the_real_wind_between():
    wind = healthy(5)
    wind.by_gate["speed_ms"][[0, 1, 3, 4]] = 30
    wind.flags[[0, 1, 3, 4]] = Flag.TRANSPONDER
    assert [finding.flag for finding in check(wind).findings] == [Flag.TRANSPONDER]


def test_roll_and_pitch_together_put_a_sodar_off_level():
    (finding,) = check(healthy(roll_deg=0.4, pitch_deg=0.45)).findings
    assert finding.flag is Flag.OFF_LEVEL
    assert "0.60°" in finding.text


@pytest.mark.parametrize(
    ("first", "sensors", "wrong"),
    [
        ("1970-03-01", {}, True),
        ("2000-01-01", {}, True),
        ("2000-11-11", {"roll_deg": 0}, True),
        ("2000-11-11", {}, False),
        ("1999-12-30", {}, False),
        ("2013-06-05", {"roll_deg": 0}, False),
    ],
)
def test_a_reset_clock_is_told_from_an_old_record(first, sensors, wrong):
    assert bool(periods(flagged(healthy(400, first=first, **sensors)), Flag.CLOCK)) == wrong


def test_stamps_in_the_future_are_flagged_but_not_a_clock_a_little_fast():
    wind = healthy()
    now = span(wind, 0, 69)[1] - timedelta(minutes=3)
    assert periods(flagged(wind, now=now), Flag.CLOCK) == [70, 71]


def test_a_thermometer_that_jumps_or_disagrees_is_flagged():
    wind = healthy(temperature_c=12)
    wind.by_period["temperature_c"][20] = -99
    wind.by_period["temperature_c"][40:] = 30
    ours_c = np.full(72, np.nan)
    ours_c[[5, 70]] = 10, 13
    assert periods(flagged(wind, temperature_c=ours_c), Flag.THERMOMETER) == [20, 39, 40, 70]


@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 8))
def test_checking_twice_changes_nothing_whatever_the_data(seed, count, heights):
    random = np.random.default_rng(seed)
    wind = healthy(count, height_m=HEIGHT_M[:heights], temperature_c=5, components=3)
    wind = with_quantities(wind, snr_u=9)
    for values in (*wind.by_gate.values(), wind.by_period["temperature_c"]):
        hit = random.random(values.shape) < 0.3
        values[hit] = random.choice([np.nan, 0, -3, 25, 3397.6], hit.sum())
    wind.flags[random.random(count) < 0.1] = Flag.TILTED
    once = check(wind)
    assert check(once.profiles).findings == once.findings
    assert np.array_equal(flagged(once.profiles).flags, once.profiles.flags)
    filled = fill_gaps(once.profiles)
    assert np.array_equal(fill_gaps(filled).flags, filled.flags)
    for name, values in wind.by_gate.items():
        known = np.isfinite(values)
        assert np.array_equal(filled.by_gate[name][known], values[known])


def test_only_short_gaps_between_winds_that_agree_are_filled():
    wind = healthy()
    speed_ms, direction_deg = wind.by_gate["speed_ms"], wind.by_gate["direction_deg"]
    speed_ms[[9, 13], 2], direction_deg[[9, 13], 2] = (8, 10), (350, 10)
    speed_ms[41:, 5] += 12
    for at in (np.s_[10:13, 2], np.s_[20:24, 2], np.s_[0, 3], np.s_[71, 3], np.s_[40, 5], 60):
        speed_ms[at] = direction_deg[at] = np.nan
    filled = fill_gaps(flagged(wind, rain=[span(wind, 60, 60)]))
    assert gates(filled, Flag.FILLED) == {(10, 2), (11, 2), (12, 2)}
    assert filled.by_gate["speed_ms"][10:13, 2].tolist() == [8.5, 9, 9.5]
    assert filled.by_gate["direction_deg"][10:13, 2].tolist() == [355, 0, 5]
    assert np.isnan(speed_ms[10, 2])


def test_a_gap_is_not_bridged_across_an_outage():
    wind = merge([healthy(3), healthy(3, first="2026-03-15")])
    wind.by_gate["speed_ms"][2] = np.nan
    assert not fill_gaps(wind).flags.any()


def test_of_the_real_files_one_has_a_failed_thermometer_and_one_a_reset_clock(real_data):
    found = {Flag.CLOCK: [], Flag.THERMOMETER: []}
    for maker in ("asc", "aq500", "metek", "remtech", "scintec", "triton"):
        for path in sorted((real_data / maker).glob("[!B]*")):
            for finding in check(read_profiles([path]).profiles).findings:
                found.get(finding.flag, []).append(path.name)
    assert found == {Flag.CLOCK: ["20200626.dat"], Flag.THERMOMETER: ["0616.sdr"]}


def test_a_deep_fixed_echo_is_flagged_from_the_third_period_and_a_shallow_one_later():
    wind = healthy(3)
    wind.by_gate["speed_ms"][:, [3, 8]] *= [0.5, 0.8]
    assert gates(flagged(wind), Flag.FIXED_ECHO) == {(0, 3), (1, 3), (2, 3)}


@pytest.mark.parametrize(("angle_deg", "tilted"), [(0.9, []), (-1.1, [12, 13, 14])])
def test_a_tilt_log_and_a_station_agree_on_what_is_level(angle_deg, tilted):
    wind = healthy()
    checked = check(wind, stands=[Stand(*span(wind, 12, 14), angle_deg)])
    assert periods(checked.profiles, Flag.TILTED) == tilted
    assert (abs(angle_deg) > TiltConfig.model_construct().level_deg) == bool(tilted)
