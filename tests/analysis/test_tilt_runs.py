"""Several runs of one mounting in one calibration."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from sodarcal.analysis.tilt import calibrate, runs
from sodarcal.contract.results import CalibrationFigures
from sodarcal.errors import InputError, NoResultError
from sodarcal.formats.merging import merge
from sodarcal.profiles import Stand
from sodarcal.reports import wording
from tests.analysis.virtual import START, Sodar, shower, weather

pytestmark = pytest.mark.slow

TRUE_DEG = 17.4
CYCLES = (-28, 8, -20, 8) * 2
HOUR = timedelta(hours=1)


def run(day, angles=CYCLES, sodar=(), lift=0.0, log=lambda stand: stand, **air):
    """The profiles and stands of one day. `log` spoils each stand."""
    wind = shower(weather(day, **{"w_noise": 0.04} | air), range(999), -lift)
    sodar = Sodar(noise=0.03, seed=day, heights=range(30, 121, 10), **dict(sodar))
    profiles, stands = sodar.run_stands(wind, angles)
    later, shift = timedelta(days=day), np.timedelta64(day, "D")
    profiles = replace(profiles, start=profiles.start + shift, end=profiles.end + shift)
    return profiles, [log(Stand(s.start + later, s.end + later, s.angle_deg)) for s in stands]


def together(*days, **settings):
    stands = [stand for _, own in days for stand in own]
    return calibrate(merge([profiles for profiles, _ in days]), stands, **settings)


def part(result, name):
    return next(row.sigma_deg for row in result.budget if row.name == name)


def assert_sound(result, sigma_deg):
    assert abs(result.zenith_deg - TRUE_DEG) < 2 * result.sigma_deg < 2 * sigma_deg
    assert "fail" not in [check.verdict for check in result.checks.values()]


@pytest.fixture(scope="module")
def first():
    return run(0)


@pytest.fixture(scope="module")
def alone(first):
    return calibrate(*first)


@pytest.fixture(scope="module")
def three(first):
    return together(first, run(1, toward=270, lift=0.5), run(2, slope=-0.05))


def test_the_scatter_averages_down_and_what_the_runs_share_does_not(three, alone):
    assert_sound(three, alone.sigma_deg)
    scatter = "scatter of the vertical wind"
    assert part(three, scatter) < 0.7 * part(alone, scatter)
    for shared in ("inclinometer gain", "ground echo"):
        assert part(three, shared) == pytest.approx(part(alone, shared), rel=0.25)


def test_each_run_is_listed_with_the_result_that_it_gives_alone(three, alone):
    assert three.runs[0] == alone.runs[0]
    assert alone.summary()["runs"] == [
        {
            "start": "2026-03-14T09:00:40Z",
            "end": "2026-03-14T13:00:00Z",
            "periods": 16,
            "zenith_deg": alone.zenith_deg,
            "sigma_deg": alone.sigma_deg,
            "speed_factor": alone.speed_factor,
            "why_left_out": None,
        }
    ]
    assert "runs" not in alone.checks
    assert sum(one.periods for one in three.runs) == three.periods_used == 48
    rows = dict(wording.rows(CalibrationFigures.parse(three.summary()), None))
    assert rows["Check between runs"].startswith("passed")
    assert rows["Run 3, 2026-03-16 09:00Z"].endswith("16 periods")


def test_what_differs_between_runs_at_other_angles_is_not_taken_for_a_beam_angle():
    def off_zero(stand):
        return replace(stand, angle_deg=stand.angle_deg + 0.5)

    low, high = run(0, (-28, -12) * 4, lift=0.3), run(1, (-8, 8) * 4, log=off_zero, slope=-0.03)
    assert_sound(together(low, high), 0.3)


def test_a_noisy_run_counts_for_little(first, alone):
    result = together(first, run(1, w_noise=0.5))
    assert result.sigma_deg < 1.1 * alone.sigma_deg
    assert result.zenith_deg == pytest.approx(alone.zenith_deg, abs=0.05)


def test_a_changed_beam_fails_the_check_and_sigma_covers_both_angles(first):
    result = together(first, run(1), run(2, sodar={"zenith": TRUE_DEG + 1}), target_sigma_deg=2)
    check = result.checks["runs"]
    assert (check.verdict, result.meets_target) == ("fail", False)
    assert check.note.startswith("Run 3 gives")
    assert check.difference_deg == pytest.approx(1, abs=0.2)
    assert part(result, "disagreement between runs") == check.difference_deg / 2
    assert result.sigma_deg < 0.6


def test_a_phased_array_keeps_its_speed_factor_from_a_cold_run_to_a_warm_one(first, alone):
    warm = np.degrees(np.arcsin(1.06 * np.sin(np.radians([TRUE_DEG, 18]))))
    result = together(first, run(1, sodar={"zenith": warm[0], "reported": warm[1]}))
    assert result.checks["runs"].verdict == "pass"
    assert result.runs[1].zenith_deg == pytest.approx(warm[0], abs=0.2)
    assert result.speed_factor == pytest.approx(alone.speed_factor, abs=0.006)


def far_too_late(stand):
    return replace(stand, start=stand.start + HOUR * 1.25, end=stand.end + HOUR * 1.25)


@pytest.mark.parametrize(
    ("useless", "why"),
    [
        ({"speed": 0.5}, "too calm"),
        ({"angles": (-28,)}, "never moved"),
        ({"log": far_too_late}, "clock"),
    ],
)
def test_a_useless_run_is_left_out_and_named(first, alone, useless, why):
    result = together(first, run(1, **useless))
    assert why in result.runs[1].why_left_out
    assert any(text.startswith("Run 2, from 2026-03-15") for text in result.warnings)
    assert result.left_out["periods"]["unusable run"]
    assert result.checks["runs"].verdict == "cannot tell"
    assert result.zenith_deg == pytest.approx(alone.zenith_deg, abs=0.002)
    assert result.sigma_deg == pytest.approx(alone.sigma_deg, abs=0.002)


def test_runs_at_one_angle_each_give_no_result():
    with pytest.raises(NoResultError, match=r"None of the 2 runs.*never moved"):
        together(run(0, (-20,)), run(1, (8,)))


def test_a_clock_that_is_out_in_one_run_costs_only_that_run_periods(first):
    def late(stand):
        return replace(stand, start=stand.start + HOUR / 6, end=stand.end + HOUR / 6)

    result = together(first, run(1, sodar={"hold": 4}, log=late))
    assert result.clock_offset_s == pytest.approx(-600, abs=60)
    assert result.runs[0].periods == 16
    assert_sound(result, 0.2)


def test_the_runs_together_show_that_u_and_v_are_not_corrected_for_w():
    days = [run(day, (-6, 6, -6), {"corrects_for_w": False}) for day in range(3)]
    result = together(*days)
    assert not result.w_corrected
    assert not any("corrected for W" in row.name for row in result.budget)


def test_a_run_with_a_weaker_signal_keeps_its_gates(first):
    def with_snr(day, snr):
        profiles, stands = day
        by_gate = {**profiles.by_gate, "snr_w": np.full(profiles.flags.shape, snr)}
        return replace(profiles, by_gate=by_gate), stands

    result = together(with_snr(first, 30.0), with_snr(run(1, CYCLES[:4]), 8.0))
    assert [one.periods for one in result.runs] == [16, 8]


def test_the_level_time_between_runs_is_not_analysed(first):
    level, _ = run(0, (0,), {"hold": 143})
    last = run(1)
    parked = Stand(first[1][-1].end + timedelta(seconds=40), START + 24 * HOUR, 0.2)
    level = level.select(level.start > first[0].start[-1])
    result = together((level, [parked]), first, last)
    assert len(result.periods.start) < 60
    assert [one.periods for one in result.runs] == [19, 20]
    assert_sound(result, 0.2)


def log(*hours_and_angles):
    ends = np.cumsum([0, *(hours for hours, _ in hours_and_angles)])
    return [
        Stand(START + start * HOUR, START + end * HOUR, angle_deg)
        for (start, end), (_, angle_deg) in zip(pairwise(ends), hours_and_angles, strict=True)
    ]


@pytest.mark.parametrize(
    "stands",
    [
        log((0.5, -28), (0.5, 8), (5, 0), (0.5, -20), (0.5, 8)),  # a lull
        log((12, 0), (12, -10), (12, 0), (12, -10)),  # long holds
        log((48, 0), (0.5, -28), (0.5, 8), (48, 0)),
        log((1, 0), (9, 1)),
    ],
)
def test_a_single_run_keeps_all_of_its_stands(first, stands):
    assert runs.split(stands, first[0]) == [stands]


def test_too_many_runs_are_refused_at_once(first):
    with pytest.raises(InputError, match="32 runs; at most 31"):
        calibrate(first[0], log(*[(1, -8), (1, 8), (22, 0)] * 32))
