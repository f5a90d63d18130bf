"""A calibration with the station's earlier runs: added to it, and compared with it."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from pathlib import Path

import pytest

from sodarcal.client.status import summarize_result
from sodarcal.contract.messages import Result
from sodarcal.pipelines.verify import verify
from sodarcal.reports import calibration
from sodarcal_station.analyzer import analyses
from tests.released.test_stored import RELEASES, unpack
from tests.station.test_finish import TILTING, run_steps

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_estimates")]


def next_day(station):
    station.run_periods(2)
    for name in station.services:
        station.kill(name)
    station.seconds += 86400
    for name in station.services:
        station.start(name)
    station.run_periods(2)


@pytest.fixture
def quick_certificates(monkeypatch):
    """Written in this process, with blank plots."""
    monkeypatch.setattr(analyses, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    for name in ("wind_and_tilt", "fit", "by_height"):
        monkeypatch.setattr(calibration, name, wraps(getattr(calibration, name))(lambda _: ""))


@pytest.mark.usefixtures("quick_certificates")
def test_runs_add_up_in_a_folder_that_verifies_with_the_first_releases_factor(build_station):
    station = build_station(certificates=True, services=())
    old = unpack(RELEASES[0], station.scenario.folder / "old")
    for name in ("archive.sqlite", "certificates"):
        shutil.move(old / name, station.scenario.folder)
    station.services = list(TILTING)
    station.seconds += 86400
    for name in TILTING:
        station.start(name)
    for steps in (2, 4):
        since = station.now()
        run_steps(station, steps)
        station.do("park")
        next_day(station)
    assert station.do("calibrate", cycles=2, add_runs_since=since.isoformat())["state"] == "done"
    (result,) = station.messages("result/calibration")
    assert [run["periods"] for run in result["runs"]] == [4, 4]
    assert result["checks"]["runs"]["verdict"] == "pass"
    assert "Earlier runs added: 1 of 1." in " ".join(result["warnings"])
    folder = Path(result["certificate"]).parent
    assert len((folder / "profiles.jsonl").read_text().splitlines()) <= 2 * 9
    assert verify(folder).verdict == "verified"
    (row,) = result["history"]
    assert (round(row["speed_factor"], 4), row["verdict"]) == (1.0268, "no change found")
    details = summarize_result(Result.model_validate_json(json.dumps(result))).details
    assert "2026-05-05: no change found" in " ".join(details)


def test_a_finished_run_adds_up_and_is_listed_though_its_certificate_is_gone(build_station):
    station = build_station(services=TILTING)
    for since in ("2026-05-06", "2026-01-01", 7):
        assert "within the 90 days" in station.do("calibrate", add_runs_since=since)["reason"]
    for _ in range(2):
        station.do("calibrate", cycles=2, add_runs_since="2026-05-04")
    first, second = station.messages("result/calibration")
    assert (first["periods_used"], second["periods_used"]) == (4, 8)
    (row,) = second["history"]
    assert (row["speed_factor"], row["verdict"]) == (first["speed_factor"], "not compared")
