import numpy as np
import pytest

from sodarcal.analysis.climate import ClimateSettings, describe
from sodarcal.analysis.sectors import Sector
from sodarcal.formats.merging import merge
from sodarcal.profiles import Flag
from tests.climate.synthetic import DAY, HEIGHTS_M, power_law, profiles


def test_the_mean_profile_is_not_bent_by_a_range_that_depends_on_the_weather():
    speed_ms = power_law(0.0, np.tile([12, 12, 12, 4], 25))
    speed_ms[3::4, 5:] = np.nan
    profile = describe(profiles(speed_ms), ClimateSettings(height_m=30)).profile
    assert profile.speed_ms == pytest.approx([12] * 10)
    assert profile.own_speed_ms == pytest.approx([10] * 5 + [12] * 5)


def test_availability_counts_flags_but_not_advice():
    made = profiles(power_law(np.full(100, 0.2)))
    made.by_gate["speed_ms"][:10, 0] = np.nan
    made.flags[:30, 0], made.flags[:, 1] = Flag.FIXED_ECHO, Flag.THERMOMETER
    found = describe(made, ClimateSettings()).availability
    assert found.reported_percent[:2] == pytest.approx([90, 100])
    assert found.usable_percent[:2] == pytest.approx([70, 100])
    flagged = [(one.flag, one.gates, one.left_out) for one in found.flagged]
    assert flagged == [("fixed_echo", 20, True), ("thermometer", 100, False)]


def test_a_change_of_height_grid_costs_no_availability_and_mixes_no_grids():
    first = profiles(power_law(np.full(60, 0.2)))
    other_m = HEIGHTS_M + 3
    second = profiles(power_law(np.full(40, 0.2), 10, other_m), 0, other_m, "2024-03-02")
    climate = describe(merge([first, second]), ClimateSettings())
    assert climate.availability.grid_changes
    assert climate.availability.usable_percent == pytest.approx([100] * 20)
    assert climate.shear.height_m == pytest.approx(HEIGHTS_M)


def test_a_coarser_grid_within_a_finer_one_leaves_no_stripes():
    speed_ms = power_law(np.full(100, 0.2))
    speed_ms[50:, 1::2] = np.nan
    speed_ms[10, 1::2] = np.nan  # too brief to be a grid
    found = describe(profiles(speed_ms), ClimateSettings()).availability
    assert found.usable_percent[:8] == pytest.approx([100, 99] * 4)


def test_a_dead_gate_is_not_hidden_by_its_neighbours():
    speed_ms = power_law(np.full(20, 0.2))
    speed_ms[:, 4] = np.nan
    found = describe(profiles(speed_ms), ClimateSettings()).availability
    assert found.usable_percent[3:6] == pytest.approx([100, 0, 100])


def test_a_reset_clock_is_its_own_stretch_and_has_no_time_of_day():
    reset = profiles(power_law(np.full(DAY, 0.2), 20), start="2004-01-01")
    reset.flags[:] = Flag.CLOCK
    climate = describe(merge([reset, profiles(power_law(np.full(DAY, 0.2)))]), ClimateSettings())
    assert [one.start.year for one in climate.availability.stretches] == [2004, 2024]
    assert climate.availability.recorded_percent == 100
    assert climate.diurnal.speed_ms.max() < 11


def test_the_range_falls_with_the_sodars_own_noise():
    speed_ms, noise = power_law(np.full(96, 0.2)), np.tile([10.0, 50.0], 48)
    speed_ms[noise > 20, 3:] = np.nan
    found = describe(
        profiles(speed_ms, noise_u_mv=noise, noise_v_mv=noise), ClimateSettings()
    ).noise
    assert (found.unit, list(found.level), list(found.top_m)) == ("mV", [10, 50], [120, 50])


def test_the_rose_joins_both_sides_of_north():
    rose = describe(
        profiles(power_law(0, [5, 5, 13, 1]), [350, 360, 10, 90]), ClimateSettings()
    ).rose
    assert (str(rose.prevailing), rose.prevailing_percent) == ("345°–15°", 75)
    assert (rose.percent[0, 2], rose.percent[0, 5], rose.percent[3, 0]) == (50, 25, 25)


def test_each_sector_has_its_own_daily_peak_in_local_time():
    hour, sea = np.arange(4 * DAY) % DAY // 6, np.arange(4 * DAY) >= 2 * DAY
    made = profiles(power_law(0.1, 6 + (hour == np.where(sea, 23, 12))), np.where(sea, 20, 200))
    settings = ClimateSettings(
        sectors=(Sector.parse("130-270"), Sector.parse("310-70")), utc_offset_h=2
    )
    assert [one.speed_ms[:, 0].argmax() for one in describe(made, settings).diurnal.sectors] == [
        14,
        1,
    ]
