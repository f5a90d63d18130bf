"""The audit against an analytic model of a SODAR, for any antenna."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.analysis.audit import TESTS, AuditPassMarks, audit, checks, plan
from sodarcal.analysis.audit.evaluate import void_audit
from sodarcal.conversions.profile_records import from_records, to_record
from sodarcal.errors import InputError, NoResultError
from sodarcal.estimate import Estimate
from sodarcal.profiles import to_times
from tests.audit.virtual import FIVE, LEANING, PERIOD, START, THREE, AnalyticSodar, verdicts

pytestmark = pytest.mark.slow

antennas = pytest.mark.parametrize("beams", [THREE, FIVE, LEANING], ids=["3", "5", "leaning"])


@antennas
@pytest.mark.parametrize(
    ("fault", "blamed"),
    [
        ({}, set()),
        ({"played_equation": "simple"}, set()),
        ({"equation": "simple", "w_from_all_beams": True}, {"equation"}),
        ({"gain": 1.03}, {"slope"}),
        ({"bias_ms": 0.1}, {"bias"}),
        ({"range_m": -15}, {"range"}),
    ],
)
def test_a_fault_fails_only_its_own_check(beams, fault, blamed):
    result = audit(*AnalyticSodar(beams, **fault).play())
    assert verdicts(result, "fail") == blamed
    assert not verdicts(result, "cannot tell")
    assert result.doppler_equation == fault.get("equation", "two-way")


@pytest.mark.parametrize(
    ("fault", "blamed", "where"),
    [
        ({"gain": (1, 0.97, 1)}, "slope", "Beam V"),
        ({"bad_gate_m": 60}, "bias_by_height", "Beam U at 60 m"),
        ({"takes_w_out": False}, "vertical_leak", ""),
        ({"fails_at_db": -20}, "noise", "Failed at -10 dB"),
    ],
)
def test_a_fault_in_one_place_is_found_there(fault, blamed, where):
    result = audit(*AnalyticSodar(**fault).play())
    assert verdicts(result, "fail") == {blamed}
    assert result.checks[blamed].note == where


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    st.sampled_from([THREE, FIVE, LEANING]),
    st.sampled_from(["simple", "two-way"]),
    st.floats(0.9, 1.1),
    st.floats(-20, 20),
)
def test_faults_that_come_together_are_each_measured(beams, equation, gain, range_m):
    summary = audit(*AnalyticSodar(beams, equation, gain=gain, range_m=range_m).play()).summary()
    assert summary["doppler_equation"] == equation
    assert summary["slope"] == pytest.approx(gain, abs=0.003)
    assert summary["ms_per_hz"] == pytest.approx(gain * 338 / 9000, rel=0.003)
    assert summary["range_error_m"] == pytest.approx(range_m, abs=0.6)


def test_errors_that_all_heights_share_widen_the_uncertainty():
    alone, shared = (audit(*AnalyticSodar(shared_ms=ms).play()).bias_ms.sigma for ms in (0, 0.05))
    assert shared > 0.05 / np.sqrt(3 * 14) > alone


def test_rounding_is_allowed_for_even_when_nothing_scatters():
    sodar = AnalyticSodar(gate_ms=0, bias_ms=0.03, rounding_ms=0.1)
    coarse = audit(*sodar.play(steps=plan(["vertical"]), periods_a_step=3)).beams[2].whole.bias_ms
    assert coarse.value == pytest.approx(0, abs=1e-3)
    assert coarse.sigma > 0.1 / np.sqrt(12 * 4)


def test_slow_winds_cannot_tell_the_equation():
    summary = audit(*AnalyticSodar(equation="simple").play(steps=plan(["vertical"]))).summary()
    assert summary["doppler_equation"] is summary["slope"] is summary["range_error_m"] is None
    assert {"equation", "slope", "range"} <= set(summary["not_tested"])


def test_a_sodar_that_assumes_another_angle_than_the_transponder_is_not_blamed():
    profiles, held, setup = AnalyticSodar().play()
    played, assumed = np.radians([18, 17])
    w = profiles.gates("w_ms")
    by_gate = {
        name: (profiles.gates(name) * np.sin(played) + w * (np.cos(played) - np.cos(assumed)))
        / np.sin(assumed)
        for name in ("u_ms", "v_ms")
    }
    stated = dict.fromkeys(("zenith_u_deg", "zenith_v_deg"), np.full(len(profiles), 17.0))
    result = audit(replace(profiles, by_gate=by_gate | {"w_ms": w}, by_period=stated), held, setup)
    assert result.verdict == "pass"
    assert "17°" in result.warnings[0]


def test_pass_marks_decide_the_verdict():
    played = AnalyticSodar(equation="simple", gain=1.03).play()
    assert audit(*played, AuditPassMarks(slope_percent=5, equation_error_ms=1.5)).verdict == "pass"
    assert (
        audit(*played, AuditPassMarks(slope_percent=3, equation_error_ms=1.5)).verdict
        == "cannot tell"
    )


@pytest.mark.filterwarnings("error")
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sets(st.integers(0, len(plan()) - 1), min_size=1, max_size=8), st.sampled_from([0, 0.05]))
def test_any_part_of_the_plan_gives_plain_json_and_no_false_failure(chosen, shared_ms):
    steps = [step for index, step in enumerate(plan()) if index in chosen]
    summary = audit(*AnalyticSodar(shared_ms=shared_ms).play(steps=steps)).summary()
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert not {"id", "time", "procedure", "certificate"} & set(summary)
    assert summary["verdict"] != "fail"


def test_nothing_to_go_by_is_no_result():
    profiles, held, setup = AnalyticSodar().play()
    with pytest.raises(NoResultError, match="no period"):
        audit(profiles, {START - PERIOD: plan()[0]}, setup)
    with pytest.raises(NoResultError, match="no period"):
        audit(profiles, {}, setup)
    with pytest.raises(NoResultError, match="within the echo"):
        audit(profiles, held, replace(setup, max_height_m=18))


def test_archived_periods_without_wind_are_told_from_files_without_components():
    profiles, held, setup = AnalyticSodar().play()
    silent = {start: step for start, step in held.items() if step.wind is None}
    periods = [profiles.select(profiles.start == start) for start in to_times(silent)]
    empty = from_records([to_record(period, "file", START, START) for period in periods])
    with pytest.raises(NoResultError, match="no wind in any period"):
        audit(empty, silent, setup)
    with pytest.raises(NoResultError, match="no wind in any period"):
        void_audit(empty, silent, setup, AuditPassMarks(), "No pulse was answered.")
    with pytest.raises(NoResultError, match="do not give u_ms, v_ms, w_ms"):
        audit(replace(profiles, by_gate={"speed_ms": abs(profiles.gates("u_ms"))}), held, setup)


def test_bad_settings_are_refused_by_name():
    profiles, held, setup = AnalyticSodar().play()
    with pytest.raises(InputError, match="three beams"):
        audit(profiles, held, replace(setup, beams=THREE[:2]))
    with pytest.raises(InputError, match="not gusts"):
        plan(["speeds", "gusts"])
    with pytest.raises(InputError, match="bias_ms"):
        AuditPassMarks(bias_ms=-1)


def test_the_plan_names_each_step_once_and_covers_every_test():
    steps = plan()
    assert len({step.name for step in steps}) == len(steps)
    assert {step.test for step in steps} == set(TESTS)
    assert {step.test for step in plan(["level"])} == {"level", "silence"}


def test_a_figure_just_inside_its_mark_does_not_pass_while_its_uncertainty_reaches_beyond():
    found = [checks.limit(Estimate(value, 0.1), 1, "%").verdict for value in (0.7, 0.9, 1.1, -1.3)]
    assert found == ["pass", "cannot tell", "cannot tell", "fail"]


def test_a_sodar_that_holds_at_exactly_the_noise_mark_passes():
    assert audit(*AnalyticSodar(fails_at_db=-5).play()).checks["noise"].verdict == "pass"


def test_a_stretched_range_is_given_in_percent():
    check = audit(*AnalyticSodar(stretch=0.1).play()).checks["range_stretch"]
    assert (check.verdict, check.estimate.value) == ("fail", pytest.approx(10, abs=1))


def test_gates_that_lie_further_out_for_another_assumed_angle_are_no_range_error():
    stretch = np.cos(np.radians(15)) / np.cos(np.radians(25)) - 1
    profiles, held, setup = AnalyticSodar(LEANING, stretch=stretch).play()
    played, assumed = np.radians([15, 25])
    scale = dict.fromkeys(("u_ms", "v_ms"), np.sin(played) / np.sin(assumed))
    scale["w_ms"] = np.cos(played) / np.cos(assumed)
    by_gate = {name: profiles.gates(name) * factor for name, factor in scale.items()}
    stated = dict.fromkeys(("zenith_u_deg", "zenith_v_deg"), np.full(len(profiles), 25.0))
    result = audit(replace(profiles, by_gate=by_gate, by_period=stated), held, setup)
    assert result.range_error_m.value == pytest.approx(0, abs=1)
