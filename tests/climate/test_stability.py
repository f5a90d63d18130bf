import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from sodarcal.analysis.climate import ClimateSettings, Temperatures, ancillary, describe
from sodarcal.errors import InputError
from sodarcal.physics.surface_layer import bulk_scales, psi_heat, psi_momentum, wind_speed
from sodarcal.series import Series
from tests.climate.synthetic import HEIGHTS_M, PERIOD, power_law, profiles


def integrated(height_m, roughness_m, length_m, power):
    """Businger and Dyer's gradients, integrated numerically."""

    def gradient(z):
        return (1 + 5 * z / length_m if length_m > 0 else (1 - 16 * z / length_m) ** -power) / z

    return quad(gradient, roughness_m, height_m, limit=200)[0]


def weather(length_m, friction_ms=0.5, roughness_m=0.05, air_c=10.0):
    speed_ms = [friction_ms / 0.4 * integrated(z, roughness_m, length_m, 0.25) for z in HEIGHTS_M]
    scale_k = friction_ms**2 * (air_c + 273.15) / (0.4 * 9.81 * length_m)
    excess_k = scale_k / 0.4 * integrated(2, roughness_m / 10, length_m, 0.5)
    return speed_ms, air_c, air_c + 0.0196 - excess_k


def test_the_stability_functions_have_their_published_values():
    assert psi_momentum([-1, 0, 0.01]) == pytest.approx([1.116, 0, -0.05], abs=1e-3)
    assert psi_heat([-1, 0, 0.01]) == pytest.approx([1.881, 0, -0.05], abs=1e-3)


def test_each_class_is_found_with_its_length_and_its_profile():
    lengths_m = [-50, -500, 1e5, 500, 150]
    speed_ms, air_c, surface_c = zip(*[weather(one) for one in lengths_m] * 20, strict=True)
    temperatures = Temperatures(np.array(air_c), np.array(surface_c), 2)
    climate = describe(profiles(speed_ms), ClimateSettings(roughness_m=0.05), temperatures)
    classes = climate.stability.classes
    assert [one.percent for one in classes] == [20] * 5
    assert [one.length_m for one in classes] == pytest.approx(lengths_m, rel=0.03)
    for one in classes:
        assert one.predicted_ms == pytest.approx(one.measured_ms, rel=0.04)
    assert climate.roughness.neutral
    assert climate.roughness.plain.roughness_m == pytest.approx(0.05, rel=0.05)


def test_stability_biases_neither_the_roughness_nor_the_class_counts():
    states = [weather(150, 0.5), weather(150, 0.5), weather(1e5, 0.45), weather(-50, 0.4)] * 20
    speed_ms, air_c, surface_c = map(np.array, zip(*states, strict=True))
    speed_ms[3::4, 4:] = np.nan
    climate = describe(profiles(speed_ms), ClimateSettings(30), Temperatures(air_c, surface_c, 2))
    assert climate.stability.roughness_m == pytest.approx(0.05, rel=0.05)
    assert climate.shear.sectors[0].roughness_m == pytest.approx(0.05, rel=0.05)
    shares = [(one.name, one.percent, one.top_m) for one in climate.stability.classes]
    assert shares == [("very unstable", 25, 60), ("neutral", 25, 120), ("very stable", 50, 120)]


@given(st.floats(0.5, 35), st.floats(-25, 25), st.sampled_from([None, 1e-5, 0.03, 2.0]))
def test_the_scales_give_back_the_wind_and_the_sign_of_the_heating(speed, excess, roughness_m):
    speed_ms, air_c = np.array([speed]), np.array([5.0])
    friction_ms, z0_m, per_m = bulk_scales(
        speed_ms, air_c, air_c - excess, wind_height_m=30, air_height_m=2, roughness_m=roughness_m
    )
    assert wind_speed(30, friction_ms, z0_m, per_m) == pytest.approx(speed)
    assert friction_ms > 0
    assert per_m * (excess + 0.0196) >= 0


def test_the_sea_has_its_usual_roughness_at_ten_metres_a_second():
    ten = np.array([10.0])
    _, z0_m, _ = bulk_scales(
        ten, ten, ten + 0.098, wind_height_m=10, air_height_m=10, roughness_m=None
    )
    assert z0_m == pytest.approx(2e-4, rel=0.1)


def log(made, step, **columns):
    starts = made.start[0] + step * np.arange(len(next(iter(columns.values()))))
    return Series(starts, starts + step, {k: np.array(v, float) for k, v in columns.items()})


@pytest.mark.parametrize("air", ["air_temp_F", "AirTemp_F_Avg"])
def test_hourly_temperatures_in_any_unit_reach_the_periods_that_they_cover(air):
    made = profiles(power_law(np.full(20, 0.2)))
    hourly = log(made, 6 * PERIOD, **{air: [50, -9999, 68]}, SST=[280.15, 281.15, 282.15])
    found, _ = ancillary.temperatures(made, hourly, None, None, 2)
    np.testing.assert_allclose(found.air_c[::6], [10, np.nan, 20, np.nan])
    np.testing.assert_allclose(found.surface_c[::6], [7, 8, 9, np.nan])


def test_a_column_is_not_guessed_among_several():
    made = profiles(power_law([0.2]))
    series = log(made, PERIOD, AirT_2m=[1], AirT_60m=[2], SST=[3])
    with pytest.raises(InputError, match=r"--air-column .* AirT_2m, AirT_60m"):
        ancillary.temperatures(made, series, None, None, 2)


def test_noise_is_averaged_as_energy():
    made = profiles(power_law([0.2]))
    level = ancillary.noise(made, log(made, PERIOD / 2, LAeq=[40, 60]), None).level
    assert level == pytest.approx([57.03], abs=0.01)
