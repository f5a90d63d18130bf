import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.analysis.beam_scan import Pulses, ScanGeometry, analyse
from sodarcal.errors import InputError, NoResultError
from sodarcal.physics.arrays import Array, layout
from tests.beam_scan.virtual import Rig, baffled, gaussian, simulated

pytestmark = pytest.mark.slow

QUIET = Rig(sway_deg=0, scatter_db=0.05, spoilt_share=0)  # enough to dither the rounding


def summarise(rig, seed=0):
    summary = analyse(rig.scan(seed), rig.geometry).summary()
    return summary["beams"]["tilted"], " ".join(summary["warnings"])


def test_the_simulated_beams_are_found_without_warnings():
    field, geometry, pulses = simulated(1)
    summary = analyse(pulses, geometry).summary()
    assert summary["warnings"] == []
    for name in ("tilted", "vertical"):
        beam, truth = summary["beams"][name], field.truth(name)
        assert beam["zenith_deg"] == pytest.approx(truth.zenith_deg, abs=0.2)
        assert beam["fwhm_deg"] == pytest.approx(truth.fwhm_deg, abs=0.3)
        assert beam["pulses_used"] + sum(beam["pulses_left_out"].values()) == 440


@pytest.mark.parametrize("arm_m", [0, 0.7, 1.5])
@pytest.mark.parametrize("width_deg", [8, 15, 24])
def test_a_clean_scan_is_right_to_a_tenth_whatever_the_arm_and_the_width(arm_m, width_deg):
    rig = replace(QUIET, width_deg=width_deg, span_deg=(-5, 45), geometry=ScanGeometry(4, 7, arm_m))
    beam, _ = summarise(rig)
    assert (beam["zenith_deg"], beam["fwhm_deg"]) == pytest.approx(rig.truth(), abs=0.1)


@pytest.mark.parametrize(
    "rig",
    [
        Rig(spoilt_share=0.25),
        Rig(pulses=3, step_deg=2),
        Rig(pulses=5, on_grid=False),
        Rig(stand_error_deg=0.2),
        Rig(gaussian, floor_db=-15, span_deg=(-5, 45)),
    ],
)
def test_errors_are_about_as_large_as_sigma_says(rig):
    beams, (zenith, width) = [summarise(rig, seed)[0] for seed in range(12)], rig.truth()
    angles = [(beam["zenith_deg"] - zenith) / beam["sigma_deg"] for beam in beams]
    widths = [(beam["fwhm_deg"] - width) / beam["fwhm_sigma_deg"] for beam in beams]
    assert 0.5 < np.sqrt(np.mean(np.square(angles + widths))) < 1.5


def test_a_lopsided_lobe_gives_an_angle_nearer_its_peak_than_its_middle():
    beam, _ = summarise(replace(QUIET, shape=baffled))  # the middle is 0.65° above
    assert beam["zenith_deg"] == pytest.approx(16, abs=0.65 / 2)


def test_a_lopsided_lobes_error_is_mostly_within_two_sigmas():
    beams = [summarise(Rig(baffled, width_deg=12.5), seed)[0] for seed in range(20)]
    assert np.mean([abs(b["zenith_deg"] - 16) < 2 * b["sigma_deg"] for b in beams]) >= 0.8


@pytest.mark.parametrize(("span_deg", "advice"), [((14, 36), "lower"), ((0, 25), "higher")])
def test_a_missed_flank_is_named_and_widens_sigma(span_deg, advice):
    beam, warnings = summarise(Rig(span_deg=span_deg))
    assert "missed a flank" in warnings and f"scan to {advice}" in warnings
    assert beam["fwhm_extrapolated"]
    assert beam["fwhm_sigma_deg"] > 1.5 * summarise(Rig())[0]["fwhm_sigma_deg"]


@pytest.mark.parametrize(("span_deg", "advice"), [((21, 32), "lower"), ((5, 18), "higher")])
def test_a_missed_peak_is_no_result(span_deg, advice):
    with pytest.raises(NoResultError, match=f"missed the peak; scan to {advice}"):
        summarise(Rig(span_deg=span_deg))


def test_a_side_lobe_is_not_taken_for_the_beam():
    _, geometry, pulses = simulated(0, angles_deg=range(-5, 15))
    summary = analyse(pulses, geometry).summary()
    assert summary["beams"]["tilted"]["zenith_deg"] is not None
    assert summary["beams"]["vertical"]["zenith_deg"] is None
    assert "Vertical beam: the scan missed the peak" in summary["warnings"][-1]


def test_a_lone_side_lobe_gets_a_warning_for_its_width():
    _, warnings = summarise(Rig(width_deg=10, span_deg=(-3, 10), step_deg=0.5))
    assert "may be a side lobe" in warnings


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_is_no_result(seed):
    with pytest.raises(NoResultError):
        summarise(Rig(floor_db=40, scatter_db=1), seed)


def test_a_wrong_distance_shows_in_the_vertical_beam():
    _, geometry, pulses = simulated(0)
    (warning,) = analyse(pulses, replace(geometry, distance_m=2.8)).warnings
    assert "The vertical beam is +1." in warning


def test_the_model_has_the_width_in_the_thesis():
    _, geometry, pulses = simulated(0)
    model = Array(layout("square:4", 0.1), 0.1, 4500, 340, steer_deg=15)
    beams = analyse(pulses, geometry, model=model).summary()["beams"]
    assert beams["vertical"]["model"]["fwhm_deg"] == pytest.approx(13.16, abs=0.02)
    assert 13 < beams["tilted"]["model"]["zenith_deg"] < 15


@given(st.floats(0.5, 20), st.floats(3, 30), st.floats(0, 2), st.floats(-30, 30))
def test_a_beam_points_at_the_microphone_at_its_platform_angle(distance, height, arm, zenith):
    geometry = ScanGeometry(distance, height, arm)
    direction, _ = geometry.microphone(np.array([geometry.platform_deg(zenith)]))
    assert direction[0] == pytest.approx(zenith, abs=1e-9)


@pytest.mark.parametrize(
    "lengths", [(0, 7, 1), (4, -7, 1), (4, 7, -1), (4, 1, 1), (math.nan, 7, 1), (400, 700, 60)]
)
def test_impossible_geometry_is_refused(lengths):
    with pytest.raises(InputError):
        ScanGeometry(*lengths)


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.integers(0, 40), st.floats(-999, 999)), max_size=80))
def test_any_levels_give_plain_numbers_or_no_result(rows):
    pulses = Pulses([a for a, _ in rows], ["tilted"] * len(rows), [level for _, level in rows])
    try:
        summary = analyse(pulses, ScanGeometry(4, 7, 1)).summary()
    except NoResultError:
        return
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


def test_a_distance_that_is_too_short_shows_in_the_vertical_beam_too():
    _, geometry, pulses = simulated(0)
    (warning,) = analyse(pulses, replace(geometry, distance_m=2.4)).warnings
    assert "The vertical beam is -1." in warning
