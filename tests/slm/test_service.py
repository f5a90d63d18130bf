"""The service against the simulated XL2."""

import subprocess
import sys
from datetime import datetime
from types import SimpleNamespace

import pytest

from sodarcal.contract.messages import PulseLevelRequest
from sodarcal.errors import InputError
from sodarcal_station.slm.service import build
from tests.station.virtual import VirtualStation

pytestmark = pytest.mark.slow


@pytest.fixture
def station(tmp_path):
    station = VirtualStation(tmp_path, services=["slm"])
    station.sounded, pulse_db = [], station.trailer.field.pulse_db

    def overheard(platform_deg, beam):
        station.sounded.append((station.now(), beam, pulse_db(platform_deg, beam)))
        return station.sounded[-1][2]

    station.trailer.field.pulse_db = overheard
    yield station
    station.close()


def listen(station, angles_deg, seconds=6):
    for angle_deg in angles_deg:
        station.platform.angle_deg = angle_deg
        station.send(PulseLevelRequest(id="scan").packet())
        station.run(seconds)
    return [pulse for record in station.messages("record/pulses") for pulse in record["pulses"]]


def assert_true_to_what_sounded(station, pulses):
    for pulse in pulses:
        earliest, latest = (datetime.fromisoformat(pulse[end]) for end in ("earliest", "latest"))
        [(beam, level_db)] = [rest for time, *rest in station.sounded if earliest <= time <= latest]
        assert pulse["beam"] == beam
        assert level_db < 70 or pulse["level_db"] == pytest.approx(level_db, abs=0.15)


def test_a_scans_pulses_have_their_beams_levels_and_times(station):
    pulses = listen(station, range(-2, 36))
    beams = [pulse for pulse in pulses if pulse["beam"] != "marker"]
    assert len(beams) > 0.95 * sum(beam != "marker" for _, beam, _ in station.sounded)
    assert any(pulse["beam"] == "marker" for pulse in pulses)
    assert_true_to_what_sounded(station, pulses)
    assert station.events() == []


def test_the_order_outlasts_a_restart_and_a_silent_meter(station):
    listen(station, range(4, 11))
    station.kill("slm")
    station.start("slm")
    before = len(listen(station, [10, 11]))
    station.trailer.meter.silent = True
    listen(station, [11])
    assert "is silent" in station.messages("live/slm")[-1]["waiting_for"]
    station.trailer.meter.silent = False
    pulses = listen(station, [11, 11, 12])
    assert len(pulses) > before + 20
    assert_true_to_what_sounded(station, pulses)


def test_overloaded_pulses_are_dropped_and_counted(station):
    station.trailer.meter.overload_db = 93
    pulses = listen(station, [7, 7, 7])
    assert max(pulse["level_db"] for pulse in pulses) < 93.2
    assert sum(record["dropped"] for record in station.messages("record/pulses")) > 15


def test_pulses_are_reported_only_on_the_lease(station):
    assert station.messages("record/pulses") == []
    count = len(listen(station, [5], seconds=11))
    station.run(5)
    assert 0 < count == len(listen(station, []))
    assert station.messages("live/slm")[-1]["scan_id"] is None


@pytest.mark.parametrize("angle_deg", [0, 9, 13])
def test_the_ambient_level_leaves_out_the_sodars_pulses(station, angle_deg):
    station.platform.angle_deg = angle_deg
    station.run_periods(3)
    noise = station.messages("record/noise")[-1]
    assert noise["band_db"] == pytest.approx(station.scenario.site.background_db, abs=0.5)
    assert noise["laeq_db"] == pytest.approx(59, abs=0.5)
    assert noise["tone_hz"] is None


def test_a_tone_is_one_event_as_it_comes_and_one_as_it_goes(station):
    station.trailer.meter.tone_db = 58
    station.run_periods(4)
    assert station.messages("record/noise")[-1]["tone_hz"] == 5000
    station.trailer.meter.tone_db = None
    station.run_periods(3)
    came, went = station.events()
    assert ("a tone near 5000 Hz" in came, went) == (True, f"cleared: {came}")


@pytest.mark.parametrize(
    ("fault", "value", "named"),
    [
        ("silent", True, "is silent"),
        ("licensed", False, "unlicensed"),
        ("function", "FFT", "wrong mode"),
        ("unit", "dBV", "another unit"),
    ],
)
def test_a_faulty_meter_is_one_named_problem_and_never_a_level(station, fault, value, named):
    meter = station.trailer.meter
    usual = getattr(meter, fault)
    setattr(meter, fault, value)
    station.run_periods(3)
    assert named in station.problems("slm")["meter"]
    noise, live = station.messages("record/noise")[-1], station.messages("live/slm")[-1]
    assert (noise["laeq_db"], noise["band_db"], live["level_db"]) == (None, None, None)
    setattr(meter, fault, usual)
    station.run(5)
    assert station.problems("slm") == {}
    assert len(station.events()) == 2


def test_a_meter_left_on_a_timer_and_without_phantom_power_is_set_right(station):
    station.kill("slm")
    meter = station.trailer.meter
    meter.timer_s, meter.phantom, meter.range = 5, "off", "LOW"
    station.start("slm")
    station.run(2)
    before = len(station.messages("live/slm"))
    station.run(10)
    assert all(live["level_db"] for live in station.messages("live/slm")[before:])
    assert (meter.phantom, meter.range, meter.keys_locked) == ("on", "LOW", False)


def test_it_needs_its_section():
    with pytest.raises(InputError, match=r"\[slm\]"):
        build(SimpleNamespace(config=SimpleNamespace(slm=None)))


def test_the_serial_drivers_need_no_numpy():
    code = "import sys, sodarcal_station.slm.service; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
