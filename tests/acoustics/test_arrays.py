from dataclasses import replace
from math import atan, degrees, pi, radians, tan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j1

from sodarcal.analysis.acoustics.performance import Performance, beam_summary
from sodarcal.errors import InputError
from sodarcal.physics.arrays import Array, ElementPattern, layout
from sodarcal.physics.radar import RadarConditions, signal_over_noise_db
from sodarcal.physics.radiator import X, Y
from sodarcal.physics.volume import Cone, Rotor

# Piper 2010, tables 2.3.1 and 2.3.2: width, area, cone section, X and Y, effective volume.
TABLES = {
    "square:4": (13.2, 432.2, 4325.9, 0.654, 696),
    "diamond:12": (15.7, 623.7, 6241.9, 0.643, 971),
}


def pipers(name, **changes):
    return replace(Array(layout(name, 0.1), 0.1, 4500, 340), **changes)


@pytest.mark.parametrize("name", TABLES)
def test_widths_and_coefficients_are_those_of_pipers_tables(name):
    width_deg, _, _, share, _ = TABLES[name]
    cone = Cone.of(pipers(name))
    assert [cone.width_x_deg, cone.width_y_deg] == approx([width_deg] * 2, abs=0.06)
    assert [cone.share_x, cone.share_y] == approx([share] * 2, abs=0.015)


@pytest.mark.parametrize("name", TABLES)
def test_volumes_are_pipers_when_the_cone_is_as_wide_as_he_drew_it(name):
    _, area_m2, cone_m3, share, effective_m3 = TABLES[name]
    drawn_deg = 2 * degrees(atan(tan(radians(pipers(name).width_deg(X))) / 2))
    cone = Cone(drawn_deg, drawn_deg, share, share)
    assert cone.area_m2(100) == approx(area_m2, rel=0.015)
    assert cone.volume_m3(100, 10) == approx(cone_m3, rel=0.015)
    assert cone.effective_m3(100, 10) == approx(effective_m3, rel=0.015)


def test_pipers_staggered_row_follows_from_its_widths():
    cone = Cone(17.78, 16.48, 0.634, 0.627)
    found = cone.area_m2(100), cone.volume_m3(100, 10), cone.effective_m3(100, 10)
    assert found == approx((711.6, 7122.1, 1065), rel=0.001)


@given(st.integers(4, 12), st.floats(0.5, 0.9), st.floats(0, 1), st.floats(-25, 25))
def test_width_and_peak_of_a_steered_square_match_the_closed_form(n, pitch, fill, steer_deg):
    def pattern(angle_deg):
        sine = np.sin(np.radians(angle_deg))
        x = max(abs(pi * pitch * fill * sine), 1e-9)
        psi = pitch * (sine - np.sin(np.radians(steer_deg)))
        return np.sinc(n * psi) / np.sinc(psi) * 2 * j1(x) / x

    bounds = (steer_deg - 8, steer_deg + 8)
    peak = minimize_scalar(lambda a: -pattern(a), bounds=bounds, method="bounded").x
    nulls = np.degrees(np.arcsin(np.sin(np.radians(steer_deg)) + np.array([-1, 1]) / (n * pitch)))
    low, high = (brentq(lambda a: pattern(a) - pattern(peak) / 2, peak, null) for null in nulls)

    array = Array(layout(f"square:{n}", pitch / 10), pitch * fill / 10, 3400, 340, steer_deg)
    assert array.width_deg(X) == approx(high - low, abs=0.001)
    assert array.cut_db([low, peak, high]) == approx([-6.0206, 0, -6.0206], abs=0.001)


def test_a_rectangle_is_narrower_along_its_longer_side():
    array = pipers("rectangle:8x4")
    assert array.width_deg(X) == approx(pipers("square:8").width_deg(X))
    assert array.width_deg(Y) == approx(pipers("square:4").width_deg(Y))


@pytest.mark.parametrize("count", [5, 12, 13, 24, 40])
def test_diamonds_have_the_elements_that_they_name(count):
    assert layout(f"diamond:{count}", 0.1).shape == (count, 2)


def test_staggered_rows_are_close_packed():
    x, y = layout("staggered:12", 0.1).T
    assert np.isclose(np.hypot(x[:, None] - x, y[:, None] - y), 0.1).sum() == 2 * (4 * 2 + 3 * 5)


def test_a_long_row_has_the_textbook_side_lobe():
    lobe = Array(layout("square:30", 0.05), 0, 3400, 340).side_lobes()[0]
    assert lobe.level_db == approx(-13.26, abs=0.05)
    assert np.sin(np.radians(lobe.zenith_deg)) == approx(1.4303 / 15, rel=0.002)


def test_a_grating_lobe_is_found_and_warned_of():
    summary = beam_summary(pipers("square:4", diameter_m=0, steer_deg=15))
    assert summary["highest_side_lobe_db"] == approx(0, abs=0.001)
    assert "competes" in summary["warnings"][0]


def test_a_beam_that_never_halves_has_no_width():
    summary = Performance(Array(layout("square:1", 0.1), 0.02, 1000, 340)).summary()
    assert np.isnan([summary["fwhm_x_deg"], summary["volume"]["effective_m3"]]).all()
    assert summary["side_lobes"] == []


def test_near_field_ends_at_the_aperture_over_the_wavelength():
    assert pipers("square:4").near_field_limit_m == approx(0.16 / (340 / 4500), rel=0.02)


@pytest.mark.parametrize("first_deg", [-90, 0])
def test_a_pistons_pattern_as_measured_gives_the_pistons_beam(first_deg):
    angles_deg = np.arange(first_deg, 91.0, 5)
    element = ElementPattern(angles_deg, 80 + pipers("square:1").cut_db(angles_deg))
    measured = pipers("square:4", diameter_m=0, steer_deg=15, element=element)
    assert measured.width_deg(X) == approx(pipers("square:4", steer_deg=15).width_deg(X), abs=0.03)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"diameter_m": 0.15}, "overlap"),
        ({"diameter_m": 0, "positions_m": [[0, 0], [0, 0]]}, "overlap"),
        ({"diameter_m": -0.1}, "diameter"),
        ({"frequency_hz": 4.5}, "frequency"),
        ({"sound_speed_ms": np.nan}, "speed of sound"),
        ({"steer_deg": 95}, "steering"),
        ({"positions_m": [[0, 0], [100, 0]]}, "in metres"),
        ({"positions_m": [[0, np.inf]]}, "finite"),
    ],
)
def test_impossible_geometry_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        pipers("square:4", **changes)


@pytest.mark.parametrize("name", ["square:0", "square:999999", "diamond:11", "square:3x4", "ring"])
def test_unknown_layouts_are_refused(name):
    with pytest.raises(InputError):
        layout(name, 0.1)


def test_share_of_a_rotor_is_its_gates_over_the_air_that_passes():
    rotor, cone = Rotor(80, 90), Cone.of(pipers("square:4"))
    assert 600 * rotor.air_m3_per_s(10) == approx(3.0e7, rel=0.01)
    gates_m3 = sum(cone.effective_m3(height_m, 10) for height_m in range(55, 130, 10))
    assert rotor.share(cone, 6, 10) == approx(100 * gates_m3 / 3.016e7, rel=0.001)
    with pytest.raises(InputError, match="ground"):
        Rotor(200, 90)


def test_signal_over_noise_matches_a_budget_in_decibels():
    """For a point source, whose pattern is 1 everywhere. ISO 9613-1 gives 103.2 dB/km."""
    point, air = pipers("square:1", diameter_m=0), RadarConditions(10, 20, ct2=1e-4, power_w=1)
    heights_m = np.array([100.0, 200.0])
    k = 2 * np.pi * 4500 / 340
    spectrum = 0.033 * 1e-4 * (2 * k) ** (-11 / 3)  # Kolmogorov's, at the Bragg wavenumber
    scatter_db = 10 * np.log10(np.pi / 2 * k**4 * spectrum / 283.15**2 * 10)  # Born's
    echo_db = 120 + scatter_db - 20 * np.log10(heights_m) - 2 * 0.1032 * heights_m
    noise_db = 30 - 20 + 10 * np.log10(17 / 231.6 / 4.5)
    assert signal_over_noise_db(point, heights_m, 10, air) == approx(echo_db - noise_db, abs=0.3)


def test_best_frequency_falls_with_height():
    low, high = (Performance(pipers("square:4"), height_m=h).summary() for h in (50, 400))
    assert high["signal_over_noise"]["best_frequency_hz"] < 3000
    assert low["signal_over_noise"]["best_frequency_hz"] > 4000
