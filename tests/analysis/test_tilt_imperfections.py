"""Each imperfection of a real trial gives the right angle with an honest σ, or a named refusal."""

from dataclasses import replace
from datetime import timedelta
from math import erf, hypot

import numpy as np
import pytest

from benchmarks._simulated import campaign
from sodarcal.analysis.tilt import ExclusionReason, calibrate, schedule, timing
from sodarcal.contract.config.procedures import CYCLES_DEG
from sodarcal.errors import InputError, NoResultError
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_tilt_log
from tests.analysis.virtual import Sodar, weather

pytestmark = pytest.mark.slow

TRUE_DEG = 17.4
DEFAULT = CYCLES_DEG["three"] * 2
WITH_STEEP_ANGLE = (-28, 20, -28, 5) * 2
WIND = weather(w_noise=0.04, veer=0)


def run(angles=DEFAULT, wind=WIND, **sodar):
    """Half an hour at each angle, of which the move takes the first 40 s."""
    return Sodar(**{"noise": 0.03} | sodar).run_stands(wind, angles)


def assert_within_sigma(result, within_deg=0.3):
    assert abs(result.zenith_deg - TRUE_DEG) < min(2 * result.sigma_deg, within_deg)


def verdicts(result):
    return {name: check.verdict for name, check in result.checks.items()}


def budget(result):
    return {part.name: part.sigma_deg for part in result.budget}


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def shifted(stands, minutes):
    by = timedelta(minutes=minutes)
    return [replace(stand, start=stand.start + by, end=stand.end + by) for stand in stands]


def with_gates(profiles, **by_gate):
    return replace(profiles, by_gate={**profiles.by_gate, **by_gate})


@pytest.mark.parametrize("beams", CYCLES_DEG)
def test_a_fault_free_campaign_on_the_default_angles_passes_every_check(beams):
    result = calibrate(*run(CYCLES_DEG[beams] * 4, beams=beams), beams=beams)
    assert set(verdicts(result).values()) == {"pass"}
    assert result.meets_target
    assert not result.warnings
    assert_within_sigma(result)


def test_the_budget_adds_up_to_sigma_and_only_the_scatter_is_type_a():
    summary = calibrate(*run()).summary()
    assert hypot(*(row["sigma_deg"] for row in summary["budget"])) == summary["sigma_deg"]
    assert [row["type"] for row in summary["budget"]] == ["A", *"BBBBB"]


def test_the_inclinometers_gain_moves_the_angle_by_what_the_budget_says():
    profiles, stands = run()
    stated = calibrate(profiles, stands, inclinometer_gain_percent=1)
    misread = [replace(stand, angle_deg=1.01 * stand.angle_deg) for stand in stands]
    shift_deg = calibrate(profiles, misread).zenith_deg - calibrate(profiles, stands).zenith_deg
    assert budget(stated)["inclinometer gain"] == pytest.approx(abs(shift_deg), rel=0.15)
    assert abs(shift_deg) > 0.15


@pytest.mark.parametrize(
    "loss", [lambda lean: max(lean - 25, 0) / 200, lambda lean: 0.07 * (lean > 32)]
)
def test_ground_echo_fails_the_check_between_angles_and_is_allowed_for(loss):
    result = calibrate(*run(WITH_STEEP_ANGLE, echo=loss), target_sigma_deg=1)
    assert verdicts(result) == {"angles": "fail", "heights": "pass", "halves": "pass"}
    assert "angle of 20°" in result.checks["angles"].note
    assert result.sigma_deg < 0.4
    assert not result.meets_target
    assert_within_sigma(result)


def test_an_angle_that_is_wholly_left_out_fails_the_check_between_angles():
    result = calibrate(*run(WITH_STEEP_ANGLE, echo=lambda lean: 0.3 * (lean > 32)))
    assert "periods at 20° disagree so much" in result.checks["angles"].note
    assert not result.meets_target
    assert_within_sigma(result)


@pytest.mark.parametrize("seed", range(6))
def test_a_slip_of_an_hour_that_swaps_two_angles_is_found(seed):
    profiles, stands = run(wind=weather(seed, speed=8, w_noise=0.08), seed=seed)
    with pytest.raises(NoResultError, match=r"clock is about (59.5|60) min"):
        calibrate(profiles, shifted(stands, -60))


def test_two_angles_say_that_they_cannot_be_checked_and_allow_for_ground_echo():
    result = calibrate(*run((-28, 20) * 4, echo=lambda lean: max(lean - 25, 0) / 400))
    assert verdicts(result)["angles"] == "cannot tell"
    assert warned(result, "check between angles could not be made")
    assert warned(result, "largest part is ground echo")
    assert_within_sigma(result, within_deg=0.7)


def test_a_beam_angle_that_changes_halfway_fails_the_check_between_halves():
    result = calibrate(*run(DEFAULT * 2, zenith=np.repeat([TRUE_DEG, TRUE_DEG + 1.5], 8)))
    assert verdicts(result) == {"angles": "pass", "heights": "pass", "halves": "fail"}
    assert result.checks["halves"].difference_deg == pytest.approx(1.5, abs=0.3)
    assert_within_sigma(result, within_deg=1)


def test_speeds_that_shrink_toward_the_ground_fail_the_check_between_heights():
    profiles, stands = run()
    shrunk_ms = profiles.by_gate["u_ms"] * np.linspace(0.9, 1, len(profiles.height_m))
    result = calibrate(with_gates(profiles, u_ms=shrunk_ms), stands)
    assert verdicts(result)["heights"] == "fail"
    assert budget(result)["disagreement between heights"] > 0.2


def test_a_skewed_antenna_in_an_oblique_wind_widens_sigma_by_the_stated_prior():
    skewed = run(wind=weather(toward=45, w_noise=0.04, turning=2), skew=1.5)
    usual, stated = calibrate(*skewed), calibrate(*skewed, skew_sigma_deg=0.1)
    assert usual.skew is None
    assert_within_sigma(usual, within_deg=0.7)
    assert abs(stated.zenith_deg - TRUE_DEG) > 2 * stated.sigma_deg


@pytest.mark.parametrize("skew", [-4, 4])
def test_a_skew_is_measured_and_taken_out_where_the_wind_turns(skew):
    result = calibrate(*run(DEFAULT * 2, weather(toward=60, w_noise=0.04, turning=25), skew=skew))
    assert result.skew.angle_deg == pytest.approx(skew, abs=2 * result.skew.sigma_deg)
    assert warned(result, " clockwise" if skew > 0 else "anticlockwise")
    assert_within_sigma(result)


def clipped(lowest_ms, highest_ms, sigma_ms=0.7):
    """A campaign whose vertical beam loses the pulses outside these speeds, with their counts."""
    shares = []

    def cut(radials):
        speed = radials[:, 2]
        low, high = (lowest_ms - speed) / sigma_ms, (highest_ms - speed) / sigma_ms
        shares.append((np.vectorize(erf)(high / 2**0.5) - np.vectorize(erf)(low / 2**0.5)) / 2)
        pull = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / np.sqrt(2 * np.pi)
        speed += sigma_ms * pull / np.maximum(shares[0], 1e-6)

    profiles, stands = run(spoil=cut)
    counts = 130 + np.random.default_rng(1).normal(0, 6, (3, *profiles.flags.shape))
    counts[2] *= shares[0]
    signals = {f"samples_{axis}": count for axis, count in zip("uvw", counts, strict=True)}
    return with_gates(profiles, sigma_w_ms=0 * counts[0] + sigma_ms, **signals), stands


def test_a_doppler_window_is_found_from_the_counts():
    result = calibrate(*clipped(-5.5, 5.5))
    assert result.doppler_limits_ms == {"leaning": None, "vertical": pytest.approx(5.5, abs=0.2)}
    assert result.left_out["gates"][ExclusionReason.DOPPLER_WINDOW]
    assert warned(result, "Doppler window")
    assert_within_sigma(result)


def test_a_stated_doppler_limit_serves_where_the_files_have_no_counts():
    profiles, stands = clipped(-5.5, 5.5)
    winds = {name: profiles.by_gate[name] for name in ("u_ms", "v_ms", "w_ms")}
    profiles = replace(profiles, by_gate=winds)
    assert abs(calibrate(profiles, stands).zenith_deg - TRUE_DEG) > 0.2
    stated = calibrate(profiles, stands, doppler_limit_ms=9, vertical_doppler_limit_ms=5.5)
    assert_within_sigma(stated, within_deg=0.15)


def test_counts_far_from_any_window_cost_no_gates():
    result = calibrate(*clipped(-30, 30))
    assert result.doppler_limits_ms == {"leaning": None, "vertical": None}
    assert not any(result.left_out["gates"].values())


@pytest.mark.parametrize("seed", range(100, 108))
def test_noisy_counts_and_a_move_at_the_end_of_its_gap_raise_no_false_alarm(seed):
    profiles, stands, _ = campaign(seed, CYCLES_DEG["three"] * 3)
    result = calibrate(profiles, stands)
    assert result.doppler_limits_ms == {"leaning": None, "vertical": None}
    assert result.clock_offset_s is None


def test_a_rain_filter_that_drops_one_side_of_the_swing_is_named():
    profiles, stands = run()
    w_ms = profiles.by_gate["w_ms"]
    with pytest.raises(NoResultError, match="own rain or outlier filter"):
        calibrate(with_gates(profiles, w_ms=np.where(w_ms < -1.5, np.nan, w_ms)), stands)


@pytest.mark.parametrize("minutes", [-25, -5, 15, 60])
def test_a_log_whose_clock_is_far_out_is_refused_with_its_offset(minutes):
    profiles, stands = run(DEFAULT * 2, hold=1)
    with pytest.raises(NoResultError, match=f"clock.*--clock-offset {-minutes}\\."):
        calibrate(profiles, shifted(stands, minutes))


def test_a_stated_offset_is_applied():
    profiles, stands = run()
    result = calibrate(profiles, shifted(stands, -7), clock_offset_s=420)
    assert result.zenith_deg == calibrate(profiles, stands).zenith_deg
    assert result.clock_offset_s is None


def test_a_small_offset_leaves_out_the_periods_beside_moves():
    profiles, stands = run(hold=4)
    result = calibrate(profiles, shifted(stands, 2))
    assert result.clock_offset_s == pytest.approx(-120, abs=30)
    assert result.left_out["periods"][ExclusionReason.TIMING] == len(stands)
    assert warned(result, "--clock-offset -2")
    assert_within_sigma(result)


def test_an_average_that_runs_on_after_a_move_costs_the_first_period():
    profiles, stands = run()
    winds = {name: profiles.by_gate[name].copy() for name in ("u_ms", "v_ms", "w_ms")}
    for values in winds.values():
        values[4::3] += 0.04 * (values[2:-3:3] - values[4::3])
    result = calibrate(with_gates(profiles, **winds), stands)
    assert list(result.periods.reason[4::3]) == [ExclusionReason.TIMING] * 7
    assert warned(result, "averages or filters across periods")
    assert_within_sigma(result)


@pytest.mark.parametrize("angles", [DEFAULT, (-6, 6) * 4, (0, 15, 0, 30) * 2])
@pytest.mark.parametrize("corrects", [True, False])
def test_whether_u_and_v_are_corrected_for_w_is_recognised(angles, corrects):
    result = calibrate(*run(angles, corrects_for_w=corrects))
    assert result.w_corrected == corrects
    assert warned(result, "does not correct U and V") != corrects
    assert_within_sigma(result, within_deg=0.5)


def test_a_stated_w_correction_is_used():
    with pytest.raises(NoResultError):
        calibrate(*run(corrects_for_w=False), w_corrected=True)


def test_a_bias_of_w_and_rounded_outputs_do_no_harm():
    profiles, stands = run()
    winds = {name: profiles.by_gate[name].round(1) for name in ("u_ms", "v_ms", "w_ms")}
    winds["w_ms"] += 0.3
    assert_within_sigma(calibrate(with_gates(profiles, **winds), stands))


def test_short_periods_give_what_their_ten_minute_means_give():
    profiles, stands = run(period_s=60, hold=20)
    result = calibrate(profiles, stands)
    assert result.periods_used == 160
    assert len(result.fit.tilt_wind_ms) == 16
    assert_within_sigma(result)


def test_an_absurd_angle_is_no_result():
    profiles, stands = run()
    in_percent = [replace(stand, angle_deg=1.7 * stand.angle_deg) for stand in stands]
    with pytest.raises(NoResultError, match="No plausible beam angle"):
        calibrate(profiles, in_percent)


@pytest.mark.parametrize("setting", ["skew_sigma_deg", "doppler_limit_ms", "clock_offset_s"])
@pytest.mark.parametrize("value", [np.nan, -1e9])
def test_an_impossible_setting_is_bad_input(setting, value):
    with pytest.raises(InputError, match=setting):
        calibrate(*run(), **{setting: value})


@pytest.mark.parametrize(
    ("case", "true_deg", "words"),
    [
        ("skewed", 18.5, "Too imprecise"),
        ("ground-echo", 17.7, "check between angles failed"),
        ("clipped", 18.3, "Doppler window"),
        ("no-w-correction", 17.2, "does not correct U and V"),
        ("jack", 18.6, "could not be made"),
    ],
)
def test_pulse_by_pulse_campaigns_give_the_right_angle(real_data, case, true_deg, words):
    folder = real_data / "cases" / "pulses" / case
    profiles = read_profiles([folder / "wind.dat"]).profiles
    result = calibrate(profiles, read_tilt_log(folder / "tilt.csv"))
    assert abs(result.zenith_deg - true_deg) < 2 * result.sigma_deg < 1.3
    assert warned(result, words)
    assert not result.meets_target


def test_an_early_log_in_real_wind_is_refused_until_its_offset_is_given(real_data):
    profiles = read_profiles([real_data / "campaigns" / "one-way" / "wind.dat"]).profiles
    stands = read_tilt_log(real_data / "cases" / "logs" / "one-way-5-min-early.csv")
    with pytest.raises(NoResultError, match="clock is about 5 min behind"):
        calibrate(profiles, stands)
    assert calibrate(profiles, stands, clock_offset_s=300).zenith_deg == pytest.approx(
        18.6, abs=0.2
    )


def test_a_timing_that_the_log_allows_is_no_clock_offset():
    """A station's log leaves a whole period for each move. This SODAR smooths over six minutes."""
    apparent_deg = [-27.3, -27.2, -9.7, 4.6, 7.2, -5.9, -17.1, -19.0, -6.9, 4.4, 7.6, -10.6]
    apparent_deg += [-24.7, -26.7, -10.2, 4.8, 7.5, -6.2, -16.8, -19.0, -5.5, 5.0, 7.5]
    profiles, stands = run((-27.7, 8, -19.8, 8, -27.7, 8.3, -19.7, 8.1))
    stands = [replace(stand, start=stand.end - timedelta(minutes=20)) for stand in stands]
    _, timetable = schedule.align(profiles, [stands], 0)
    assert timing.find_offset_s(timetable, np.array(apparent_deg)) is None
