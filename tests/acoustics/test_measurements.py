import numpy as np
import pytest
from pytest import approx

from sodarcal.analysis.acoustics.element import fit_element
from sodarcal.analysis.acoustics.near_field import PressurePlane
from sodarcal.errors import InputError, NoResultError
from sodarcal.physics.arrays import Array, ElementPattern, layout
from sodarcal.physics.radiator import X, Y
from tests.acoustics.sources import horn_db, near_field

ANGLES_DEG = np.arange(-90, 91.0, 5)


@pytest.mark.parametrize("diameter_m", [0.04, 0.122, 0.4])
@pytest.mark.parametrize(("first_deg", "axis_deg"), [(-90, 2.5), (0, 0)])
def test_fit_finds_a_pistons_diameter_and_axis(diameter_m, first_deg, axis_deg):
    angles_deg = np.arange(first_deg, 91.0, 2)
    pattern = ElementPattern(angles_deg, horn_db(angles_deg - axis_deg, diameter_m))
    fit = fit_element(pattern, 3600, 340)
    assert (fit.diameter_m, fit.axis_deg) == approx((diameter_m, axis_deg), abs=1e-4)


def test_diameters_scatter_as_their_uncertainty_says():
    noises = np.random.default_rng(0).normal(0, 0.3, (100, len(ANGLES_DEG)))
    patterns = (ElementPattern(ANGLES_DEG, horn_db(ANGLES_DEG) + noise) for noise in noises)
    fits = [fit_element(pattern, 3600, 340) for pattern in patterns]
    errors = np.array([(fit.diameter_m - 0.122) / fit.sigma_m for fit in fits])
    assert 0.8 < np.sqrt(np.mean(errors**2)) < 1.3


@pytest.mark.parametrize(
    ("angles_deg", "levels_db", "cause"),
    [
        (ANGLES_DEG, 0 * ANGLES_DEG, "changes by only"),
        (ANGLES_DEG, np.abs(ANGLES_DEG) / 10, "do not fall away"),
        (ANGLES_DEG, ANGLES_DEG / 20, "do not fall away"),
        (ANGLES_DEG[::6], horn_db(ANGLES_DEG[::6]), "finer steps"),
    ],
)
def test_a_pattern_that_fixes_no_diameter_gives_no_result(angles_deg, levels_db, cause):
    with pytest.raises(NoResultError, match=cause):
        fit_element(ElementPattern(angles_deg, levels_db), 3600, 340)


@pytest.mark.parametrize("steer_deg", [0, 18, -12])
@pytest.mark.parametrize(
    ("side_m", "peak_deg", "width_deg", "pressure"),
    [(3, 0.01, 0.01, 0.005), (1.6, 0.02, 0.03, 0.02), (1, 0.1, 0.2, 0.05), (0.6, 0.4, 1, 0.1)],
)
def test_a_known_far_field_is_recovered(steer_deg, side_m, peak_deg, width_deg, pressure):
    plane = PressurePlane.from_points(*near_field(steer_deg, side_m / 2), 2400, 340)
    truth = Array(layout("rectangle:6x4", 0.085), 0.085, 2400, 340, steer_deg)
    assert np.degrees(np.linalg.norm(plane.axis - truth.axis)) < peak_deg
    for toward in (X, Y):
        assert plane.width_deg(toward) == approx(truth.width_deg(toward), abs=width_deg)
    angles_deg = np.arange(-50, 51)
    found, true = (10 ** (beam.cut_db(angles_deg) / 20) for beam in (plane, truth))
    assert found == approx(true, abs=pressure)


def test_order_and_rounding_of_the_points_do_not_matter():
    points, pressures = near_field(half_m=0.6)
    rng = np.random.default_rng(0)
    order, jitter = rng.permutation(len(points)), rng.uniform(-0.001, 0.001, points.shape)
    shuffled = PressurePlane.from_points((points + jitter + 3)[order], pressures[order], 2400, 340)
    tidy = PressurePlane.from_points(points, pressures, 2400, 340)
    assert shuffled.width_deg(X) == approx(tidy.width_deg(X), abs=0.02)


def test_a_grid_of_5_cm_holds_to_3400_hz():
    points, pressures = near_field(half_m=0.3)
    assert PressurePlane.from_points(points, pressures, 3400, 340).max_frequency_hz == approx(3400)
    with pytest.raises(InputError, match="up to 3,400 Hz"):
        PressurePlane.from_points(points, pressures, 3410, 340)
    with pytest.raises(InputError, match="less than a wavelength"):
        PressurePlane.from_points(points, pressures, 500, 340)


def test_a_grid_with_a_hole_a_repeat_or_a_missing_line_is_refused():
    points, pressures = near_field(half_m=0.3)
    for keep, cause in [
        (np.arange(1, len(points)), "no measurements at x = -0.3 m"),
        (np.r_[0, : len(points)], "2 measurements"),
        (np.abs(points[:, 0] - 0.1) > 0.01, "not evenly spaced"),
        (points[:, 1] < -0.29, "values of y_m"),
    ]:
        with pytest.raises(InputError, match=cause):
            PressurePlane.from_points(points[keep], pressures[keep], 2400, 340)


def test_a_plane_little_wider_than_its_source_is_warned_of():
    plane = PressurePlane.from_points(*near_field(half_m=0.3), 2400, 340)
    summary = plane.summary(plane.valid_zenith_deg(0.1, 0.5))
    assert summary["valid_zenith_deg"] == approx(26.57, abs=0.01)
    assert all(lobe["zenith_deg"] < 26.57 for lobe in summary["side_lobes"])
    assert any("wider plane" in warning for warning in summary["warnings"])
