"""Runs that end early: `finish`, and the tilt log of a run without a result."""

import shutil

import pytest

from sodarcal.contract.results import AuditFigures
from sodarcal.errors import InputError
from sodarcal.pipelines.calibrate import calibrate_files
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.reports import audit_wording
from sodarcal.reports.provenance import Provenance
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.station.test_audit import LOW

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_estimates")]

TRUE_DEG = VirtualAntenna().true_zenith_deg
TILTING = ("conductor", "sodar", "tilt", "recorder", "analyzer")


@pytest.fixture
def station(build_station):
    return build_station(services=TILTING)


def run_steps(station, steps, name="calibrate", **arguments):
    command, end_s = station.command(name, **arguments), station.seconds + 500

    def is_done():
        newest = (station.messages("live/progress") or [{}])[-1]
        return newest.get("id") == command and newest["step"] >= steps

    while not is_done():
        station.run(2)
        assert station.seconds < end_s, station.events()[-8:]
    return command


def test_it_parks_and_gives_a_result_even_across_a_restart(station):
    assert station.do("finish")["reason"] == "no procedure is running"
    run, finish = run_steps(station, 4), station.command("finish")
    assert "already ending" in station.do("finish")["reason"]
    station.kill("conductor")
    station.start("conductor")
    reply, own = station.outcome(finish), station.outcome(run)
    assert (reply["state"], own["state"], reply["procedure_id"]) == ("done", "done", run)
    (result,) = station.messages("result/calibration")
    assert (result["id"], result["periods_used"]) == (run, 4)
    assert any("ended early: an operator" in warning for warning in result["warnings"])
    assert station.parked


@pytest.mark.parametrize(("steps", "words"), [(0, "too little was measured"), (1, "angle")])
def test_it_says_so_if_the_data_support_no_result(station, steps, words):
    run_steps(station, steps)
    reply = station.do("finish")
    assert reply["state"] == "failed" and words in reply["reason"]
    assert station.parked and not station.messages("result/calibration")


@pytest.mark.parametrize("cause", ["stop before", "stop after", "missed stop", "fault"])
def test_it_moves_nothing_after_a_stop_or_a_fault(station, cause):
    run = station.command("calibrate")
    station.run_until(lambda: station.platform.angle_deg < -10)
    if cause == "fault":
        station.stall("conductor", 8)  # so that it hears of the fault and the `finish` together
        station.platform.jammed = True
        station.run(7)
    elif cause == "missed stop":
        station.kill("conductor")
        station.command("stop")
        station.run(1)
        station.start("conductor")
    elif cause == "stop before":
        station.command("stop")
    finish = station.command("finish")
    if cause == "stop after":
        station.command("stop")
    station.run(0.2)
    station.track.clear()
    assert station.outcome(finish)["state"] != "done" != station.outcome(run)["state"]
    station.platform.jammed = False
    station.do("reset")
    station.run_periods(2)
    assert not station.ever_moved and not station.parked


def test_an_incomplete_audit_does_not_pass(build_station):
    station = build_station(antenna=LOW)
    run_steps(station, 4, "audit", tests=["speeds"])
    assert station.do("finish")["state"] == "done"
    result = station.messages("result/audit")[-1]
    assert (result["verdict"], result["passed"]) == ("cannot tell", False)
    assert "ended early" in result["warnings"][0]
    assert audit_wording.reason(AuditFigures.parse(result)) == "The audit is incomplete."


def calibrated(*paths):
    return calibrate_files(SodarInputs(paths), {}, Provenance("")).figures


@pytest.mark.parametrize("ending", ["stop", "park", "fault"])
def test_an_unfinished_run_keeps_a_folder_that_calibrate_reads(station, ending):
    run = run_steps(station, 4)
    if ending == "fault":
        station.platform.jammed = True
    else:
        station.command(ending)
    reason = station.outcome(run)["reason"]
    station.run(4)
    (folder,) = station.scenario.folder.glob("certificates/*")
    assert folder.name in reason and folder.name in " ".join(station.events()[-2:])
    figures = calibrated(folder)
    assert (figures["periods_used"], figures["settings"]["ground_echo_percent"]) == (4, 0)
    assert figures["zenith_deg"] == pytest.approx(TRUE_DEG, abs=3 * figures["sigma_deg"])
    (folder / "run.json").write_text((folder / "run.json").read_text().replace('"u"', "7"))
    with pytest.raises(InputError, match=r"run\.json"):
        calibrated(folder)


def test_a_tilt_log_waits_for_the_analyzer_and_the_disk_and_is_written_once(station):
    def restart():
        station.kill("analyzer")
        station.start("analyzer")
        station.run(2)

    run_steps(station, 2)
    (folder := station.scenario.folder / "certificates").write_text("not a folder")
    station.stall("analyzer", 1000)
    assert station.do("stop")["state"] == "done"
    restart()
    assert "cannot be written" in station.problems("analyzer")["disk"]
    folder.unlink()
    restart()
    assert list(folder.glob("*/tilt.csv"))
    shutil.rmtree(folder)
    restart()
    assert not folder.exists()
