"""A calibration keeps radial speeds inside the Doppler window, and knows the true wind."""

from types import SimpleNamespace

import pytest

from sodarcal.contract.messages import Result
from sodarcal.contract.results import DopplerLimits
from sodarcal_station.conductor.calibration import DopplerWindow
from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.sodar import Imperfections
from tests.station.test_calibration import waits

pytestmark = pytest.mark.slow

UNCORRECTED = Imperfections(w_corrected=False)


@pytest.mark.parametrize(
    ("settings", "found", "along_ms", "fitting_deg"),
    [
        ({}, None, 30, [-28, 14]),
        ({"sodar.doppler_limit_ms": 8}, None, 10, [-28, 14]),
        ({"sodar.doppler_limit_ms": 8}, None, 13, [-24, 8]),
        ({}, {"leaning": 8, "vertical": None}, 13, [-24, 8]),
        ({"sodar.vertical_doppler_limit_ms": 6}, {"leaning": 8, "vertical": 9}, 13, [-16, 8]),
        ({"sodar.doppler_limit_ms": 8, "tilt.toward": "-u"}, None, 13, [-8, 14]),
        ({"sodar.doppler_limit_ms": 8, "sodar.beams": "five"}, None, 13, [-8, 8]),
        ({"sodar.doppler_limit_ms": 8, "sodar.beams": "three-leaning"}, None, 13, [-8, 8]),
        ({"sodar.doppler_limit_ms": 8}, None, 18, [-12, None]),
    ],
)
def test_an_angle_is_reduced_until_every_beam_fits(
    build_station, settings, found, along_ms, fitting_deg
):
    config = build_station(services=(), settings=settings).config
    limits = found and DopplerLimits(**found)
    figures = found and SimpleNamespace(doppler_limits_ms=limits, reported_zenith_deg=18.0)
    window = DopplerWindow(config, figures)
    wind = SimpleNamespace(along_tilt_ms=along_ms, wind_ms=0.8 * along_ms)
    assert [window.fitting_deg(angle, wind) for angle in (-28, 14)] == fitting_deg


@pytest.mark.usefixtures("no_estimates")
def test_a_reduced_angle_is_reported_and_kept_through_its_stand_and_a_restart(build_station):
    station = build_station(settings={"sodar.doppler_limit_ms": 7.5})
    command = station.command("calibrate", angles_deg=[30, -20], hold_periods=4, cycles=1)
    station.run_periods(3)
    reduced_deg = round(station.platform.angle_deg)
    assert reduced_deg in range(4, 30, 4)
    text = f"{reduced_deg}°, reduced from 30° for the Doppler limit"
    assert station.messages("live/progress")[-1]["doing"] == f"holding {text}"
    assert f"the calibration tilts to {text}" in station.events()
    station.change_climate(speed_ms=7)
    station.kill("conductor")
    station.start("conductor")
    assert station.outcome(command)["state"] == "done"
    assert max(angle for _, angle, _ in station.track) < reduced_deg + 1
    assert station.messages("result/calibration")[-1]["periods_used"] >= 8


def test_with_too_little_room_to_tilt_it_waits_level(build_station):
    station = build_station(settings={"sodar.doppler_limit_ms": 4}, climate=Climate(speed_ms=14))
    command = station.command("calibrate", cycles=1)
    station.run_periods(4)
    assert not station.ever_moved
    assert any("too strong for the SODAR's Doppler limit" in reason for reason in waits(station))
    station.change_climate(speed_ms=6)
    assert station.outcome(command)["state"] == "done"


def wind_when_tilted(station):
    station.do("move", angle_deg=-18)
    station.run_periods(2)
    newest = station.messages("live/sodar")[-1]
    return newest["wind_ms"], newest["along_tilt_ms"]


def test_the_wind_of_an_uncorrected_sodar_is_right_when_tilted(build_station):
    true_ms = wind_when_tilted(build_station())
    unaware = build_station(imperfections=UNCORRECTED)
    assert wind_when_tilted(unaware)[1] < 0.5 * true_ms[1]
    told = build_station(imperfections=UNCORRECTED, settings={"sodar.w_corrected": False})
    assert wind_when_tilted(told) == pytest.approx(true_ms, abs=0.05)


def test_the_newest_finding_on_the_w_correction_survives_a_restart(build_station):
    station = build_station(imperfections=UNCORRECTED)
    about = {"procedure": "calibration", "id": 1, "certificate": ""}
    station.send(Result(**about, time=station.now(), w_corrected=False).packet())
    station.send(Result(**about, time="2020-01-01T00:00:00Z", w_corrected=True).packet())
    station.step()
    station.kill("sodar")
    station.start("sodar")
    assert wind_when_tilted(station) == pytest.approx(wind_when_tilted(build_station()), abs=0.1)
