from dataclasses import replace

import numpy as np
import pytest

from sodarcal.contract.records import ProfileRecord
from sodarcal.errors import InputError
from sodarcal.profiles import Flag
from sodarcal.storage.archived_profiles import read_archive
from sodarcal_station.simulator.atmosphere import Climate

pytestmark = pytest.mark.slow


def codes(station):
    return [
        event["code"] for event in station.messages("record/event") if event["service"] == "sodar"
    ]


def test_rain_and_a_fixed_echo_are_flagged_and_reported_once_and_a_tilt_is_not_rain(build_station):
    station = build_station(climate=Climate(rainy_periods={12, 13, 16}))
    station.do("move", angle_deg=-30)
    station.run_periods(3)
    station.do("park")
    station.run_periods(20)
    assert codes(station).count("rain") == codes(station).count("fixed_echo") == 1
    assert station.problems("sodar") == {}
    records = station.archived(ProfileRecord)
    wet = {number for number, record in enumerate(records) if "rain" in record.flags[0]}
    assert {12, 13, 16} <= wet <= {12, 13, 14, 16, 17}  # the gauge is read just after a period


def test_a_wrong_clock_is_a_problem_until_it_is_set(build_station):
    station = build_station(sodar_clock_error_s=-3600)
    station.run_periods(3)
    assert "60 min behind" in station.problems("sodar")["clock"]
    assert "clock" in station.archived(ProfileRecord)[-1].flags[0]
    station.trailer.set_sodar_clock(0)
    station.run_periods(3)
    assert station.problems("sodar") == {}


def test_a_thermometer_that_disagrees_with_ours_is_a_problem(station, monkeypatch):
    measure = station.trailer.sodar.measure
    monkeypatch.setattr(
        station.trailer.sodar, "measure", lambda *given: replace(measure(*given), temperature_c=21)
    )
    station.run_periods(4)
    assert "differs from ours" in station.problems("sodar")["thermometer"]


def test_the_archive_reads_as_profiles_with_the_stations_flags(build_station):
    station = build_station(climate=Climate(rainy_periods={9}))
    station.run_periods(2)
    station.do("move", angle_deg=20)
    station.run_periods(3)
    station.do("park")
    station.run_periods(7)
    profiles = read_archive(station.scenario.folder / "archive.sqlite").profiles
    assert len(profiles) == len(station.archived(ProfileRecord))
    leaning = np.nanmedian(profiles.gates("w_ms"), axis=1) > 1
    assert leaning.sum() >= 2
    assert np.all(profiles.flags[leaning] & Flag.TILTED)
    assert np.all(profiles.flags[9] & Flag.RAIN)
    assert profiles.usable[[1, -1]].any(axis=1).all()


def test_another_file_is_no_archive(tmp_path):
    (tmp_path / "a.sqlite").write_text("not a database, but long enough to be looked at" * 9)
    with pytest.raises(InputError, match="cannot be read as a station's archive"):
        read_archive(tmp_path / "a.sqlite")
