"""The recorder, the analyzer and the page on a disk that is full or read-only."""

import errno
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from sodarcal.contract.records import ProfileRecord
from sodarcal.errors import InputError
from sodarcal.storage import archive
from sodarcal_station.analyzer import service as analyzer
from tests.runtime.test_archive import add, event

pytestmark = pytest.mark.slow


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def read_only(path, _):
    return sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)


@pytest.mark.parametrize(
    "open_database",
    [
        raising(InputError("archive.sqlite cannot be opened: disk I/O error")),
        raising(OSError(errno.EROFS, "Read-only file system")),
        read_only,
    ],
    ids=["full", "no-folder", "opens-read-only"],
)
def test_the_recorder_starts_without_its_disk_and_catches_up(
    build_station, monkeypatch, open_database
):
    station = build_station(services=("sodar", "recorder"))
    station.kill("recorder")
    with monkeypatch.context() as patch:
        patch.setattr(archive, "open_database", open_database)
        station.start("recorder")
        station.heard.clear()
        station.run_periods(3)
        assert "cannot be written" in station.problems("recorder")["disk"]
        assert station.messages("live/recorder")
        assert not station.messages("ack/sodar")
    sent = {record["id"] for record in station.messages("record/profile")}
    station.run(10)
    assert len(sent) >= 2
    assert sent <= {record.id for record in station.archived(ProfileRecord)}


def test_an_archive_from_a_later_release_still_stops_the_recorder(build_station):
    station = build_station(services=["recorder"])
    station.kill("recorder")
    with closing(sqlite3.connect(station.scenario.folder / archive.FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="later sodarcal"):
        station.start("recorder")


def test_the_analyzer_outlasts_the_disk_and_then_files_the_result(build_station, monkeypatch):
    monkeypatch.setattr(analyzer, "RETRY_S", 5, raising=False)
    station = build_station(services=("conductor", "sodar", "tilt", "analyzer", "recorder"))
    command = station.command("calibrate", cycles=2)
    with monkeypatch.context() as patch:
        patch.setattr(archive.Archive, "for_reading", raising(sqlite3.OperationalError("I/O")))
        station.run_until(lambda: "disk" in station.problems("analyzer"))
    with monkeypatch.context() as patch:
        patch.setattr(analyzer, "save_certificate", raising(OSError(errno.ENOSPC, "No space")))
        assert "follows once it can" in station.outcome(command)["reason"]
        station.run(10)
    assert not station.messages("result/calibration")
    station.run(20)
    assert [result["id"] for result in station.messages("result/calibration")] == [command]


ON_A_SMALL_DISK = """
mount -t tmpfs -o size=4m tmpfs disk && cp source/* disk && {} && exec "$0" -c "$1"
"""
READ_AND_DOWNLOAD = """
from contextlib import closing
from pathlib import Path
from sodarcal.contract.records import EventRecord
from sodarcal.storage.archive import Archive
from sodarcal_station.dashboard.download import Downloads
with closing(Archive.for_reading(Path("disk"))) as archive:
    assert [event.text for event in archive.each(EventRecord)][-1] == "the newest"
failures = []
with Downloads(Path("disk"), failures.append).csv("2026-05-04", "2026-05-05", gzipped=False) as csv:
    assert b"2026-05-04" in csv.read()
assert failures
"""


@pytest.mark.parametrize("is_open", [False, True], ids=["closed", "killed"])
@pytest.mark.parametrize(
    "spoil", ["mount -o remount,ro disk", "! cat /dev/zero > disk/filler"], ids=["ro", "full"]
)
def test_the_archive_is_read_and_downloaded_from_a_real_failing_disk(
    build_station, tmp_path, spoil, is_open
):
    if subprocess.run("unshare -rm true", shell=True).returncode:
        pytest.skip("needs a mount namespace")
    station = build_station(services=("sodar", "recorder"))
    station.kill("recorder")
    for name in ("source", "disk"):
        (tmp_path / name).mkdir()
    with closing(archive.Archive.for_writing(station.scenario.folder)) as writer:
        add(writer, event("the newest"))
        if not is_open:
            writer.close()
        for file in station.scenario.folder.glob("archive.sqlite*"):
            (tmp_path / "source" / file.name).write_bytes(file.read_bytes())
    script = ["sh", "-c", ON_A_SMALL_DISK.format(spoil), sys.executable, READ_AND_DOWNLOAD]
    assert subprocess.run(["unshare", "-rm", *script], cwd=tmp_path).returncode == 0
