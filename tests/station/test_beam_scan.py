from pathlib import Path

import pytest

from sodarcal.analysis.beam_scan import ScanGeometry, analyse
from sodarcal.contract.records import EventRecord, NoiseRecord
from sodarcal.formats.logs import read_scan
from sodarcal.pipelines.verify import verify
from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.sound_field import ScanSite, SoundField
from tests.beam_scan.virtual import FIVE_TONES_HZ
from tests.slm.virtual import METEK, MICROPHONE, SodarSound

pytestmark = pytest.mark.slow


@pytest.fixture
def station(build_station):
    return build_station(meter=True)


QUICK = {"step_deg": 2, "pulses": 5}
COARSE = {"step_deg": 4, "pulses": 5}
"""For tests that do not look at the angles found."""


def waits(station):
    return " ".join(progress["waiting_for"] or "" for progress in station.messages("live/progress"))


def assert_finds_both_beams(station):
    result = station.messages("result/beam-scan")[-1]
    for beam, found in result["beams"].items():
        truth = station.trailer.field.truth(beam)
        assert abs(found["zenith_deg"] - truth.zenith_deg) < 4 * found["sigma_deg"] < 1
        assert abs(found["fwhm_deg"] - truth.fwhm_deg) < 4 * found["fwhm_sigma_deg"] < 1.5
    assert set(result["beams"]) == {"tilted", "vertical"}
    assert station.parked
    return result


def test_a_scan_ends_parked_with_a_result_that_its_file_reproduces(build_station):
    station = build_station(certificates=True, meter=True)
    assert station.do("beam-scan", **QUICK)["state"] == "done"
    result, site = assert_finds_both_beams(station), station.scenario.site
    assert "imulated" in Path(result["certificate"]).read_text()
    assert verify(Path(result["certificate"]).parent).verdict == "verified"
    pulses = read_scan(Path(result["certificate"]).with_name("scan.csv"))
    offline = analyse(pulses, ScanGeometry(site.distance_m, site.height_m, site.arm_m)).summary()
    assert offline["beams"]["tilted"]["zenith_deg"] == pytest.approx(
        result["beams"]["tilted"]["zenith_deg"], abs=0.005
    )
    assert all(record.laeq_db < 70 for record in station.archived(NoiseRecord)[1:])


def with_microphone(build_station, sodar, others_hz):
    """A station whose meter is a microphone that hears this SODAR."""
    slm = MICROPHONE | {"other_frequencies_hz": others_hz}
    settings = {f"slm.{key}": value for key, value in slm.items()}
    services = ["conductor", "sodar", "tilt", "weather", "recorder", "analyzer"]
    station = build_station(services=services, settings=settings, period_s=20)
    station.open_card, step = sodar.open_card, station.step

    def step_and_play(stride_s=None):
        step(stride_s)
        sodar.play_until(station.seconds, station.platform.angle_deg)

    station.step = step_and_play
    station.start("slm")
    return station


def test_each_of_a_phased_arrays_five_tones_gets_its_own_angle(build_station):
    field = SoundField(1, ScanSite(), 19, 1893)
    station = with_microphone(build_station, SodarSound(field, METEK), FIVE_TONES_HZ)
    assert station.do("beam-scan", step_deg=3, pulses=5)["state"] == "done"
    result = station.messages("result/beam-scan")[-1]
    assert [tone["frequency_hz"] for tone in result["tones"]] == list(FIVE_TONES_HZ)
    assert (result["frequency_hz"], result["beams"]) == (1893, result["tones"][2]["beams"])
    for tone in result["tones"]:
        for beam in ("tilted", "vertical"):
            found, truth = tone["beams"][beam], field.truth(beam, tone["frequency_hz"])
            assert abs(found["zenith_deg"] - truth.zenith_deg) < 3 * found["sigma_deg"] < 1.2
            assert abs(found["fwhm_deg"] - truth.fwhm_deg) < 4 * found["fwhm_sigma_deg"] < 3


def test_tones_that_are_not_listed_end_the_scan_with_that_cause(build_station, monkeypatch):
    monkeypatch.setattr("sodarcal_station.conductor.beam_scan.MAX_SILENCE_S", 30)
    sodar = SodarSound(SoundField(1, ScanSite(), 19, 1893), METEK)
    station = with_microphone(build_station, sodar, [])
    reply = station.do("beam-scan", from_deg=0)
    assert (reply["state"], station.parked, station.seconds < 90) == ("failed", True, True)
    assert "lists every tone" in reply["reason"]


def test_a_scan_that_takes_the_far_beam_for_the_marker_corrects_the_names(station):
    field, pulse_db = station.trailer.field, station.trailer.field.pulse_db
    field.pulse_db = lambda angle, beam: (
        55 if beam == "vertical" and angle < 4 else pulse_db(angle, beam)
    )
    assert station.do("beam-scan", **QUICK)["state"] == "done"
    assert "names were corrected" in assert_finds_both_beams(station)["warnings"][0]


def test_a_scan_parks_for_rain_and_for_wind_that_would_sway_the_mast(build_station):
    settings = {"beam_scan.max_sway_wind_ms": 11, "tilt.max_wind_ms": 50}
    station = build_station(
        climate=Climate(speed_ms=6, rainy_periods={4, 5}), settings=settings, meter=True
    )
    command = station.command("beam-scan", **QUICK)
    station.run_until(lambda: station.trailer.atmosphere.period == 5)
    assert station.parked
    station.run_periods(4)
    station.change_climate(speed_ms=25)
    station.run_periods(3)
    assert station.parked
    station.change_climate(speed_ms=6)
    assert station.outcome(command)["state"] == "done"
    assert "it is raining" in waits(station)
    assert "sway the mast" in waits(station)
    assert_finds_both_beams(station)


def test_a_scan_in_which_the_beams_were_mixed_up_gives_no_result(station):
    command = station.command("beam-scan", **COARSE)
    station.run_periods(2)
    mix_up = EventRecord(time=station.now(), level="warning", code="beam-order", text="mixed up")
    station.send(mix_up.packet())
    assert station.outcome(command)["reason"] == "mixed up"
    assert station.parked


def test_a_scan_waits_level_for_a_meter_that_falls_silent(station):
    command = station.command("beam-scan", **COARSE)
    station.run_periods(2)
    station.trailer.meter.silent = True
    station.run_periods(2)
    assert station.parked
    assert "silent" in waits(station)
    station.trailer.meter.silent = False
    assert station.outcome(command)["state"] == "done"


def test_an_overloaded_meter_is_named_as_the_cause(station):
    station.trailer.meter.overload_db = 94
    reply = station.do("beam-scan", **COARSE)
    assert "overloaded the meter" in str([reply, *station.messages("result/beam-scan")])


@pytest.mark.parametrize("service", ["conductor", "slm"])
def test_a_scan_outlives_a_restart(station, service):
    command = station.command("beam-scan", **QUICK)
    station.run_periods(4)
    station.kill(service)
    station.run(4)
    station.start(service)
    assert station.outcome(command)["state"] == "done"
    assert_finds_both_beams(station)


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        ({"to_deg": 45}, {}, "out of range"),
        ({"from_deg": 20, "to_deg": 10}, {}, "is no scan"),
        ({}, {"slm.other_frequencies_hz": [4000]}, "third octaves overlap"),
        ({}, {"slm.other_frequencies_hz": [2000], "slm.driver": "svantek"}, "no spectrum"),
        ({}, {"beam_scan.height_m": -7}, "height"),
        ({}, {"beam_scan.array.layout": "blob"}, "blob"),
    ],
)
def test_a_scan_that_cannot_be_done_is_refused(build_station, arguments, settings, cause):
    reply = build_station(services=["conductor"], settings=settings).do("beam-scan", **arguments)
    assert reply["state"] == "refused"
    assert cause in reply["reason"]
