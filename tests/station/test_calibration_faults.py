"""A whole station calibrates, on its default angles, with the simulator's faults."""

import pytest

from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.scenario import TILT_FAULTS
from tests.station.test_calibration import assert_finds_the_truth

pytestmark = pytest.mark.slow

SERVICES = ("conductor", "sodar", "tilt", "analyzer", "recorder")


@pytest.fixture
def calibrate(build_station):
    def run(fault, settings=None, cycles=2, **scenario):
        settings = {"calibration": {}} | (settings or {})
        station = build_station(
            services=SERVICES, settings=settings, imperfections=TILT_FAULTS[fault], **scenario
        )
        reply = station.outcome(station.command("calibrate", cycles=cycles), periods=120)
        assert reply["state"] == "done", reply["reason"]
        return station, assert_finds_the_truth(station)

    return run


@pytest.mark.parametrize("fault", ["ground-echo", "skew", "late-records", "running-average"])
@pytest.mark.usefixtures("no_estimates")
def test_the_truth_stays_within_the_stated_uncertainty(calibrate, fault):
    _, result = calibrate(fault)
    assert result["checks"]["angles"]["verdict"] != "cannot tell"


def test_a_doppler_limit_that_is_found_reduces_later_tilts(calibrate):
    station, result = calibrate("doppler-window", climate=Climate(speed_ms=12))
    assert min(filter(None, result["doppler_limits_ms"].values())) == pytest.approx(6, abs=0.8)
    assert any("reduced from" in event for event in station.events())


def test_a_sodar_that_does_not_correct_for_w_is_recognised(calibrate):
    _, result = calibrate("uncorrected-w", cycles=1)
    assert result["w_corrected"] is False


@pytest.mark.usefixtures("no_estimates")
def test_the_settings_reach_the_result_and_the_doppler_limit_reduces_the_tilt(calibrate):
    settings = {
        "sodar.doppler_limit_ms": 6,
        "tilt.skew_sigma_deg": 2,
        "tilt.inclinometer.gain_percent": 0.1,
        "calibration.ground_echo_percent": 1,
    }
    station, result = calibrate("doppler-window", settings)
    stated = {
        name: result["settings"][name]
        for name in (
            "doppler_limit_ms",
            "skew_sigma_deg",
            "inclinometer_gain_percent",
            "ground_echo_percent",
        )
    }
    assert list(stated.values()) == list(settings.values())
    assert any("reduced from" in event for event in station.events())
