import hashlib
import json
from itertools import pairwise
from pathlib import Path

import pytest

from sodarcal.analysis.tilt import calibrate
from sodarcal.contract.records import PeriodRecord, ProfileRecord, ResultRecord
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_tilt_log
from sodarcal.pipelines.calibrate import calibrate_files
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.pipelines.verify import verify
from sodarcal.profiles import Flag
from sodarcal.reports.provenance import Provenance
from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.station.virtual import BEGINNING

pytestmark = pytest.mark.slow


def assert_finds_the_truth(station):
    result = station.messages("result/calibration")[-1]
    truth = station.trailer.sodar.antenna.true_zenith_deg
    assert abs(result["zenith_deg"] - truth) < 3 * result["sigma_deg"] < 1.5
    assert station.parked
    return result


def waits(station):
    return {progress["waiting_for"] for progress in station.messages("live/progress")} - {None}


def test_a_command_ends_parked_with_a_result_and_a_certificate_that_files_reproduce(build_station):
    station = build_station(certificates=True, antenna=VirtualAntenna(true_zenith_deg=19.1))
    assert station.do("calibrate", cycles=4)["state"] == "done"
    result = assert_finds_the_truth(station)
    assert result["periods_used"] == 8

    folder = Path(result["certificate"]).parent
    assert "imulated" in (folder / "certificate.html").read_text()
    digest = hashlib.sha256((folder / "tilt.csv").read_bytes()).hexdigest()
    assert digest in (folder / "certificate.json").read_text()
    profiles = read_profiles(sorted((station.scenario.folder / "sodar").iterdir())).profiles
    offline = calibrate(profiles, read_tilt_log(folder / "tilt.csv"), ground_echo_percent=0)
    assert offline.zenith_deg == pytest.approx(result["zenith_deg"], abs=0.01)

    assert verify(folder).verdict == "verified"
    stored = json.loads((folder / "certificate.json").read_text())["result"]
    assert stored == {key: result[key] for key in stored}
    assert all(read_profiles([folder / "profiles.jsonl"]).profiles.flags[-1] & Flag.TILTED.value)

    station.run_periods(2)
    assert station.archived(ResultRecord)[0].figures["zenith_deg"] == result["zenith_deg"]
    station.command("calibrate")
    station.run_periods(5)
    station.do("stop")
    archive = SodarInputs([station.scenario.folder / "archive.sqlite"])
    newest = calibrate_files(archive, {}, Provenance("")).figures
    assert (newest["zenith_deg"], newest["budget"]) == (result["zenith_deg"], result["budget"])
    assert calibrate_files(archive, {}, Provenance(""), since=BEGINNING).figures["periods_used"] > 8


@pytest.mark.parametrize("clock_error_s", [0, -437.3, 7203.9])
@pytest.mark.usefixtures("no_estimates")
def test_moves_fall_in_every_other_period_whatever_the_sodars_clock_says(
    build_station, clock_error_s
):
    station = build_station(sodar_clock_error_s=clock_error_s)
    station.run_periods(3)
    assert station.do("calibrate", cycles=3)["state"] == "done"
    assert assert_finds_the_truth(station)["periods_used"] == 6
    began_s = station.now().timestamp() - station.seconds + clock_error_s
    moving = sorted({(began_s + time) // 10 for time, _, drive in station.track if drive})
    assert {later - earlier for earlier, later in pairwise(moving)} == {2}
    announced = station.archived(PeriodRecord)[-5:]
    assert {period.start for period in announced[:-1]} <= {
        p.start for p in station.archived(ProfileRecord)
    }
    assert announced[-1].clock_offset_s == pytest.approx(-clock_error_s, abs=0.5)
    assert announced[0].procedure == "calibrate"


@pytest.mark.usefixtures("no_estimates")
def test_by_default_each_move_buys_two_held_periods(build_station):
    station = build_station(settings={"calibration": {}})
    assert station.do("calibrate", cycles=1)["state"] == "done"
    assert assert_finds_the_truth(station)["periods_used"] == 8
    began_s = station.now().timestamp() - station.seconds
    moving = sorted({(began_s + time) // 10 for time, _, drive in station.track if drive})
    assert [later - earlier for earlier, later in pairwise(moving)] == [3, 3, 3, 3]
    assert station.messages("live/progress")[0]["left_s"] == pytest.approx(120)


def test_short_periods_are_held_for_a_time_and_estimated_every_ten_minutes(build_station):
    services = ("conductor", "sodar", "tilt", "recorder", "analyzer")
    station = build_station(period_s=60, services=services)
    command = station.command("calibrate", angles_deg=[-10, 10], hold_s=720, cycles=1)
    assert station.outcome(command)["state"] == "done"
    assert station.messages("result/calibration")[-1]["periods_used"] == 24
    last = station.messages("live/progress")[-1]
    assert (last["plan"], last["step"], last["steps"]) == (["-10°", "10°"], 2, 2)
    used = {e["figures"]["periods_used"] for e in station.messages("live/estimate") if e["figures"]}
    assert used == {22, 24}


def test_it_stops_at_the_target_and_gives_an_estimate_after_each_held_period(station):
    station.do("calibrate", cycles=20, target_sigma_deg=0.3)
    result = assert_finds_the_truth(station)
    assert result["meets_target"]
    assert 6 <= result["periods_used"] < 12
    used = {e["figures"]["periods_used"] for e in station.messages("live/estimate") if e["figures"]}
    assert used == set(range(2, result["periods_used"] + 1))


def test_it_stops_at_the_cycle_limit_with_a_result_that_misses_the_target(station):
    reply = station.do(
        "calibrate", angles_deg=[-30, 0], cycles=2, hold_periods=2, target_sigma_deg=0.01
    )
    result = station.messages("result/calibration")[-1]
    assert (reply["state"], result["periods_used"], result["meets_target"]) == ("done", 8, False)
    assert result["pairwise"]["w_zero"] is not None
    assert station.parked


@pytest.mark.usefixtures("no_estimates")
def test_it_waits_out_rain_level_and_says_why(build_station):
    station = build_station(climate=Climate(rainy_periods=range(5, 10)))
    command = station.command("calibrate", cycles=4)
    station.run_until(lambda: station.trailer.atmosphere.period == 9)
    assert station.parked
    assert station.outcome(command)["state"] == "done"
    assert "it is raining" in waits(station)
    assert assert_finds_the_truth(station)["periods_used"] >= 8


@pytest.mark.parametrize(
    "climate", [Climate(speed_ms=1.5), Climate(speed_ms=7, toward_deg=0, veer_deg_per_m=0)]
)
@pytest.mark.usefixtures("no_estimates")
def test_it_waits_for_wind_along_the_tilt_axis(build_station, climate):
    station = build_station(climate=climate)
    command = station.command("calibrate", cycles=3)
    station.run_periods(4)
    assert not station.ever_moved
    assert any("too weak" in reason for reason in waits(station))
    station.change_climate(speed_ms=10, toward_deg=270)
    assert station.outcome(command)["state"] == "done"
    assert_finds_the_truth(station)


def test_lasting_calm_ends_in_a_failure_that_says_so(build_station):
    station = build_station(climate=Climate(speed_ms=1), settings={"station.patience_periods": 5})
    reply = station.do("calibrate")
    assert reply["state"] == "failed"
    assert "too weak" in reply["reason"]
    assert not station.messages("result/calibration")


def test_a_platform_set_up_the_wrong_way_round_gives_no_angle(build_station):
    station = build_station(settings={"tilt.toward": "-u"})
    reply = station.do("calibrate", cycles=3)
    assert reply["state"] == "failed"
    assert "reversed" in reply["reason"]
    assert station.parked
    assert not station.messages("result/calibration")


@pytest.mark.usefixtures("no_estimates")
def test_a_gale_parks_the_platform_and_the_calibration_goes_on_after_it(station):
    command = station.command("calibrate", cycles=4)
    station.run_periods(4)
    station.change_climate(speed_ms=45)
    station.run_periods(3)
    assert station.parked
    station.change_climate(speed_ms=10)
    assert station.outcome(command)["state"] == "done"
    assert any("high wind" in reason for reason in waits(station))
    assert_finds_the_truth(station)


def test_a_fault_fails_the_calibration_with_the_motor_off(station):
    command = station.command("calibrate")
    station.run_until(lambda: station.platform.angle_deg < -10)
    station.platform.jammed = True
    reply = station.outcome(command)
    assert reply["state"] == "failed"
    assert "stalled" in reply["reason"]
    assert not station.platform.motor_on


@pytest.mark.parametrize(
    "service", ["conductor", "sodar", "tilt", "weather", "analyzer", "recorder"]
)
def test_a_calibration_outlives_the_restart_of_a_service(station, service, request):
    if service in ("sodar", "tilt", "weather"):  # which have no part in making an estimate
        request.getfixturevalue("no_estimates")
    command = station.command("calibrate", cycles=3)
    station.run_periods(4.5)
    station.kill(service)
    station.run_periods(1.5)
    station.start(service)
    assert station.outcome(command)["state"] == "done"
    # The period in which the tilt service dies was not watched to its end, and is left out.
    assert assert_finds_the_truth(station)["periods_used"] >= (5 if service == "tilt" else 6)


@pytest.mark.parametrize("seed", [2, 3])
def test_lost_and_doubled_messages_cost_no_record_and_no_result(build_station, seed):
    station = build_station(seed=seed)
    station.loss = 0.2
    assert station.do("calibrate", cycles=3)["state"] == "done"
    assert_finds_the_truth(station)
    sent = {json.loads(body)["id"] for topic, body in station.heard if topic == "record/profile"}
    station.loss = 0
    station.run(4)
    archived = [record.id for record in station.archived(ProfileRecord)]
    assert sent <= set(archived)
    assert len(archived) == len({record.start for record in station.archived(ProfileRecord)})


def test_a_stop_that_the_conductor_missed_ends_the_calibration_and_is_answered(station):
    calibration = station.command("calibrate")
    station.run_periods(2)
    station.kill("conductor")
    stop = station.command("stop")
    station.run_periods(1)
    station.track.clear()
    station.start("conductor")
    assert station.outcome(calibration)["state"] == "aborted"
    assert station.outcome(stop)["state"] == "done"
    station.run_periods(3)
    assert not station.ever_moved


def test_a_calibration_that_has_to_wait_parks_a_platform_that_was_left_tilted(station):
    station.command("calibrate")
    station.run_periods(2)
    station.change_climate(speed_ms=1)
    station.kill("tilt")
    station.start("tilt")
    station.run_periods(3)
    assert station.parked


def test_after_a_long_outage_a_calibration_fails_and_moves_nothing(station):
    calibration = station.command("calibrate")
    station.run_periods(2)
    for name in station.services:
        station.kill(name)
    station.seconds += 86400
    station.track.clear()
    for name in station.services:
        station.start(name)
    assert "may have been moved" in station.outcome(calibration)["reason"]
    assert not station.ever_moved


@pytest.mark.parametrize("periods", [3, 6])
@pytest.mark.usefixtures("no_estimates")
def test_setting_the_sodars_clock_back_gives_no_period_the_wrong_angle(station, periods):
    calibration = station.command("calibrate", cycles=6)
    station.run_periods(9.5)
    station.trailer.set_sodar_clock(-10 * periods)
    assert station.outcome(calibration)["state"] == "done"
    assert assert_finds_the_truth(station)["left_out"]["periods"]["outlier"] == 0


@pytest.mark.parametrize("reboots", [False, True])
def test_a_run_that_has_seen_no_period_outlives_a_restart_but_not_a_reboot(build_station, reboots):
    station = build_station(period_s=20, services=("conductor", "tilt", "recorder", "analyzer"))
    calibration = station.command("calibrate", cycles=2)
    station.run(1)
    if reboots:
        station.reboot(off_s=5)
    else:
        station.kill("conductor")
        station.start("conductor")
    station.start("sodar")
    assert station.outcome(calibration)["state"] == ("failed" if reboots else "done")
    assert station.ever_moved != reboots
