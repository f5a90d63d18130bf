"""The simulator's imperfections have the size and the sign that they state."""

from datetime import timedelta
from typing import get_args

import numpy as np
import pytest
from scipy.stats import truncnorm

from sodarcal.formats.files import read_profiles
from sodarcal_station.cli.setup.simulate import AuditFault, TiltFault
from sodarcal_station.simulator.atmosphere import Atmosphere, Climate
from sodarcal_station.simulator.scenario import FAULTS, TILT_FAULTS, WEATHERS
from sodarcal_station.simulator.sodar import Imperfections, VirtualAntenna, VirtualSodar
from tests.station.virtual import BEGINNING

EXACT = VirtualAntenna(
    18, heights_m=(40, 50), radial_noise_ms=0, fixed_echo_m=None, dropout_share=0
)
AIR = Atmosphere(3, Climate(toward_deg=60)).next_period()
SIN, COS = np.sin(np.radians(18)), np.cos(np.radians(18))


def measure(*angles_deg, **faults):
    """U, V and W in the lowest gate, in the last of these periods."""
    sodar = VirtualSodar(1, EXACT, Imperfections(**faults))
    return [sodar.measure(AIR, [angle]) for angle in angles_deg][-1].uvw_ms[:, 0]


def leaning_radial(uvw_ms):
    return uvw_ms[0] * SIN + uvw_ms[2] * COS


def test_the_command_line_offers_every_fault():
    assert (get_args(AuditFault), get_args(TiltFault)) == (tuple(FAULTS), tuple(TILT_FAULTS))


@pytest.mark.parametrize(("angle_deg", "kept"), [(22, 0.95), (-18, 1.0)])
def test_ground_echo_slows_a_beam_as_it_leans_out(angle_deg, kept):
    slowed = leaning_radial(measure(angle_deg, ground_echo_share=0.05))
    assert slowed == pytest.approx(kept * leaning_radial(measure(angle_deg)))


def test_a_turned_antenna_sees_the_wind_turned_the_other_way():
    turned, straight = (np.degrees(np.arctan2(*measure(0, skew_deg=deg)[:2])) for deg in (3, 0))
    assert turned == pytest.approx(straight - 3)


def test_a_doppler_window_gives_the_mean_of_a_truncated_normal():
    spread_ms = np.hypot(0.3, 0.7)
    mean_ms, share = Imperfections(doppler_limit_ms=6).within_window(
        np.array([[6.0], [1.0]]), np.array([10.0])
    )
    assert mean_ms[:, 0] == pytest.approx([truncnorm.mean(-20, 0, 6, spread_ms), 1], abs=0.01)
    assert share[:, 0] == pytest.approx([0.5, 1], abs=0.01)


def test_a_doppler_window_lowers_the_count_of_the_beam_that_reaches_it(tmp_path):
    limit_ms = leaning_radial(measure(20))
    sodar = VirtualSodar(1, EXACT, Imperfections(doppler_limit_ms=limit_ms))
    text = sodar.record(sodar.measure(AIR, [20]), BEGINNING, BEGINNING + timedelta(minutes=10))
    header, *_, lowest = text.splitlines()[3:]
    row = dict(zip(header.split(), map(float, lowest.split()), strict=True))
    assert row["NU"] == pytest.approx(85, abs=3)
    assert row["NW"] > 165
    (tmp_path / "wind.dat").write_text(text)
    assert not read_profiles([tmp_path / "wind.dat"]).problems


def test_an_uncorrected_u_is_the_radial_speed_over_the_sine():
    assert measure(-20, w_corrected=False)[0] == pytest.approx(leaning_radial(measure(-20)) / SIN)


def test_a_running_average_mixes_in_the_stand_before():
    mixed = measure(-20, 10, carried_share=0.2)
    assert mixed == pytest.approx(0.2 * measure(-20) + 0.8 * measure(10))


def test_the_rain_filter_drops_only_a_tilt_that_gives_a_falling_w():
    assert np.isnan(measure(-28, rain_filter_ms=2)).all()
    assert measure(28, rain_filter_ms=2) == pytest.approx(measure(28))


def test_play_in_the_hinge_adds_a_lean_downwind():
    faults = Imperfections(hinge_play_deg=0.4)
    assert [faults.hinge_lean_deg(ms) for ms in (-20, 5)] == pytest.approx([-0.4, 0.1])
    assert measure(10)[2] < measure(10, hinge_play_deg=0.4)[2] <= measure(10.4)[2]


def test_the_vertical_beam_may_be_biased_or_lean():
    assert measure(0, w_bias_ms=0.15)[2] == pytest.approx(measure(0)[2] + 0.15)
    assert measure(10, vertical_beam_deg=0.5)[2] == pytest.approx(measure(10.5)[2])


def test_outputs_are_rounded():
    assert measure(10, resolution_ms=0.1) == pytest.approx(measure(10).round(1))


def test_convective_air_has_a_more_variable_vertical_wind():
    calm, convective = (Atmosphere(1, WEATHERS[name]) for name in ("fair", "convective"))
    assert convective.next_period().updraught_ms == pytest.approx(
        2.5 * calm.next_period().updraught_ms
    )


def test_the_inclinometer_reads_high_and_records_arrive_late(build_station):
    faults = Imperfections(inclinometer_gain_error=0.02, late_share=0.3)
    station = build_station(imperfections=faults)
    station.run_periods(3)
    station.do("move", angle_deg=25)
    reading_deg = station.messages("live/tilt")[-1]["angle_deg"]
    assert reading_deg == pytest.approx(1.02 * station.platform.angle_deg, abs=0.1)
    assert station.messages("live/sodar")[-1]["clock_offset_s"] == pytest.approx(3, abs=0.5)
