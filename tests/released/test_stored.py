"""What each release stored opens whole in this one."""

import csv
import io
import json
import re
import sqlite3
import subprocess
import tarfile
from contextlib import closing
from importlib import import_module

import pytest
from pydantic import BaseModel

from sodarcal.certificates import AuditCertificate
from sodarcal.client.status import summarize_result
from sodarcal.contract.config import Config
from sodarcal.contract.messages import Result
from sodarcal.contract.records import KINDS
from sodarcal.contract.results import CalibrationFigures
from sodarcal.contract.topics import SERVICES
from sodarcal.formats.certificates import read_certificate
from sodarcal.pipelines.by_hand import HandState
from sodarcal.reports import certificate, wording
from sodarcal.runtime import clock
from sodarcal.runtime.runner import load_config
from sodarcal.storage import archive, store
from sodarcal_station.cli.output import print_calibration
from tests.live.servers import SODARCAL
from tests.released.freeze import ANTENNA, HERE, SETTINGS
from tests.released.surface import ROOT
from tests.station.virtual import BEGINNING

RELEASES = sorted(HERE.glob("*.tar.xz"))
STORAGE_KEYS = [
    "Ailments",
    "AlertMemory",
    "AuditPlace",
    "BeamScanPlace",
    "Bookmark",
    "CalibrationPlace",
    "Conditions",
    "Cursor",
    "Cycle",
    "Estimate",
    "FoundWCorrection",
    "HeardStop",
    "HubCursor",
    "KeptTiltLog",
    "LastKnownTilt",
    "LastSound",
    "LatchedFault",
    "MotorRuns",
    "Reply",
    "Result",
    "ScheduleMemory",
    "SodarClock",
    "Unanswered",
    "UnderControl",
    "Unsent",
    "UnwrittenCertificate",
]


def unpack(release, folder):
    with tarfile.open(release) as tar:
        for member in tar:
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(tar.extractfile(member).read())
    return folder


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path):
    return unpack(request.param, tmp_path / "stored")


def rows(file, query):
    with closing(sqlite3.connect(file)) as database:
        return database.execute(query).fetchall()


def test_the_manual_states_each_formats_version_and_a_release_with_it_is_kept(tmp_path):
    page = (ROOT / "docs/interfaces.md").read_text()
    stated = {name: int(n) for name, n in re.findall(r"^\| `(\S+)`.*? \| (\d+) \|", page, re.M)}
    assert stated == {
        "station.toml": Config.model_fields["version"].default,
        "archive.sqlite": len(archive.MIGRATIONS),
        "services/<name>.sqlite": len(store.MIGRATIONS),
        "services/clock.json": clock._SavedTime.model_fields["version"].default,
        "<name>.json": store.Changes().version,
        "certificate.json": certificate.SCHEMA_VERSION,
        "by-hand.json": HandState.model_fields["version"].default,
    }
    newest = unpack(RELEASES[-1], tmp_path)
    for name in ("archive.sqlite", "services/<name>.sqlite"):
        file = newest / name.replace("<name>", "tilt")
        assert rows(file, "PRAGMA user_version") == [(stated[name],)]


def test_its_settings_load(stored):
    assert load_config(stored / "station.toml").schedule.procedures == ["audit"]
    assert load_config(stored / "commented.toml").tilt.actuator.raise_pin == 23


def test_every_record_opens_with_all_of_its_fields(stored):
    records = rows(stored / "archive.sqlite", "SELECT kind, body FROM records")
    assert len({kind for kind, _ in records}) >= 9
    for kind, body in records:
        opened = KINDS[kind].model_validate_json(body).model_dump(mode="json")
        assert json.loads(body).keys() <= opened.keys()


def test_its_archive_reads_as_the_same_wind(stored):
    def wind(text):
        columns = "start", "end", "height_m", "speed_ms", "direction_deg", "w_ms"
        return [
            (*(row[name] for name in columns), "tilted" in row["flags"])
            for row in csv.DictReader(io.StringIO(text))
        ]

    now = subprocess.check_output([*SODARCAL, "read", stored / "archive.sqlite"], text=True)
    assert wind(now) == wind((stored / "told.csv").read_text())


def test_its_certificates_can_still_correct_data(stored):
    (calibration,), (audit,) = (
        stored.glob(f"certificates/*-{kind}/certificate.json") for kind in ("calibration", "audit")
    )
    factor = read_certificate(calibration).speed_factor.value
    assert f'"speed_factor": {factor}' in calibration.read_text()
    assert isinstance(read_certificate(audit), AuditCertificate)


def test_its_calibration_result_can_still_be_shown(stored, capsys):
    (file,) = stored.glob("certificates/*-calibration/certificate.json")
    figures = json.loads(file.read_text())["result"]
    typed = CalibrationFigures.parse(figures)
    print_calibration(typed)
    assert wording.angle(typed) in capsys.readouterr().out
    result = Result(procedure="calibration", id=1, time=BEGINNING, certificate="", **figures)
    assert summarize_result(result).headline == f"Beam angle {wording.angle(typed)}"


def stored_models():
    def descendants(model):
        return [model, *(one for sub in model.__subclasses__() for one in descendants(sub))]

    for name in SERVICES:
        import_module(f"sodarcal_station.{name}.service")
    return [
        model
        for model in dict.fromkeys(descendants(BaseModel))
        if "storage_key" in vars(model) and model.__module__.startswith("sodarcal")
    ]


def test_no_storage_key_changes_or_is_used_twice():
    assert sorted(model.storage_key for model in stored_models()) == STORAGE_KEYS


def test_all_state_that_its_services_saved_loads_whole(stored):
    models = {model.storage_key: model for model in stored_models()}
    for name in SERVICES:
        query = "SELECT shelf, value FROM memory WHERE value != ''"
        for key, value in rows(stored / "services" / f"{name}.sqlite", query):
            loaded = models[key].model_validate_json(value)
            assert json.loads(value).keys() <= loaded.model_dump().keys()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_station_that_is_upgraded_in_mid_calibration_loses_nothing(build_station, release):
    station = build_station(services=(), settings=SETTINGS | {"alerts.urls": ""}, antenna=ANTENNA)
    folder = unpack(release, station.scenario.folder)
    told = json.loads((folder / "told.json").read_text())
    archived = "SELECT id FROM records"
    assert set(told["ids"]) - {one for (one,) in rows(folder / "archive.sqlite", archived)}
    station.run(told["seconds"])
    for name in SERVICES:
        station.start(name)
    assert station.outcome("cut-off")["state"] == "done"
    assert station.do("move", id="calibrate", angle_deg=5)["command"] == "calibrate"
    assert station.messages("result/beam-scan")[-1]["id"] == "beam-scan"
    assert set(told["ids"]) <= {one for (one,) in rows(folder / "archive.sqlite", archived)}
    assert station.parked
