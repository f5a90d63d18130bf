import os
from datetime import timedelta

import numpy as np
import pytest

from sodarcal.contract.records import ProfileRecord
from sodarcal.conversions.profile_records import from_records
from sodarcal.formats.files import read_profiles
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.sodar import VirtualSodar
from tests.formats import wind_tables
from tests.station.virtual import BEGINNING

PERIOD = timedelta(seconds=10)


class Folder:
    """A SODAR's folder that the test writes by hand."""

    def __init__(self, build_station, path):
        path.mkdir()
        self.path = path
        settings = {"sodar.folder": str(path)}
        self.station = build_station(services=("sodar", "recorder"), settings=settings)

    def write(self, name, text, mode="a"):
        with (self.path / name).open(mode) as file:
            file.write(text)
        os.utime(self.path / name, (self.station.now().timestamp(),) * 2)
        self.station.run(1)

    @property
    def complaints(self):
        events = self.station.messages("record/event")
        return [event["text"] for event in events if event["code"] == "damaged-record"]

    @property
    def published(self):
        """The numbers of the periods, in the order in which they were first sent."""
        records = {record["id"]: record for record in self.station.messages("record/profile")}
        starts = [ProfileRecord(**record).start for record in records.values()]
        return [round((start - BEGINNING) / PERIOD) for start in starts]


def record(number, seed=0):
    sodar, start = VirtualSodar(seed + number + 100), BEGINNING + number * PERIOD
    return sodar.record(sodar.measure(Atmosphere(seed).next_period(), [0]), start, start + PERIOD)


@pytest.fixture
def folder(build_station, tmp_path):
    return Folder(build_station, tmp_path / "files")


def test_a_half_written_record_waits_until_it_is_whole(folder):
    text = record(0)
    for piece in (text[:20], text[20:900], text[900:-2]):
        folder.write("a.dat", piece)
        assert folder.published == []
    folder.write("a.dat", text[-2:])
    assert folder.published == [0]
    assert not folder.complaints


def test_a_new_days_file_is_followed_and_the_old_ones_torn_end_is_reported(folder):
    folder.write("a.dat", record(0) + record(1)[:700])
    folder.write("b.dat", record(2))
    folder.write("b.dat", record(3))
    assert folder.published == [0, 2, 3]
    (event,) = folder.complaints
    assert event.startswith("a.dat, line ")


def test_a_rewritten_file_gives_only_what_is_new_or_changed(folder):
    folder.write("a.dat", record(0) + record(1))
    folder.write("a.dat", "", "w")
    folder.write("a.dat", record(1) + record(2), "w")
    folder.write("a.dat", record(1, seed=5) + record(2), "w")
    (folder.path / "a.dat").rename(folder.path / "renamed.dat")
    folder.station.run(1)
    assert folder.published == [0, 1, 2, 1]
    assert len(folder.station.messages("record/profile")) == 4


def test_a_period_written_in_two_modes_is_published_whole(folder):
    low, high = (wind_tables.record(0, heights) for heights in ((40, 30), (60, 50, 40)))
    folder.write("a.dat", low)
    folder.write("a.dat", high)
    folder.write("copy.dat", high + low)
    heights = [record["height_m"] for record in folder.station.messages("record/profile")]
    assert heights == [[30, 40], [30, 40, 50, 60]]


def test_each_record_keeps_its_name_when_the_sodar_is_renamed_within_a_file(folder):
    names = ["HILL", "HILL", "NORTH HILL", "NORTH HILL"]
    folder.write("a.dat", "".join(wind_tables.record(i, station=s) for i, s in enumerate(names)))
    assert [record.instrument for record in folder.station.archived(ProfileRecord)] == names


def test_it_catches_up_after_a_restart_without_sending_anything_twice(folder):
    folder.write("a.dat", record(0))
    folder.station.kill("sodar")
    folder.write("a.dat", record(1))
    folder.write("b.dat", record(2) + record(3))
    folder.station.start("sodar")
    folder.station.run(2)
    assert sorted(folder.published) == [0, 1, 2, 3]
    assert len(folder.station.archived(ProfileRecord)) == 4


def test_a_damaged_record_is_reported_once_with_file_and_line_and_the_rest_is_used(folder):
    lines = record(1).splitlines(keepends=True)
    lines[10] = lines[10][:30] + "#!?" + lines[10][33:]
    folder.write("a.dat", record(0) + "".join(lines) + record(2))
    folder.write("a.dat", record(3))
    assert folder.published == [0, 2, 3]
    (event,) = folder.complaints
    assert event.startswith("a.dat, line 34")


def test_a_foreign_file_is_named_once_and_hides_nothing(folder):
    folder.write("a.dat", record(0))
    folder.write("notes.txt", "Service log\n" * 200)
    folder.write("notes.txt", "More\n")
    folder.write("a.dat", record(1))
    assert folder.published == [0, 1]
    assert sum("notes.txt" in text for text in folder.complaints) == 1
    assert folder.station.messages("live/sodar")[-1]["end"].startswith("2026-05-04T23:59:21")


def test_an_old_file_that_is_copied_in_is_not_taken_for_the_current_wind(folder):
    folder.write("old.dat", record(-50))
    assert folder.station.messages("live/sodar")[-1]["age_s"] > 480


def test_a_silent_sodar_and_a_missing_folder_are_problems_until_they_pass(folder):
    folder.station.run_periods(4)
    assert "silent" in folder.station.problems("sodar")
    folder.path.rmdir()
    folder.station.run(1)
    assert "folder" in folder.station.problems("sodar")
    folder.path.mkdir()
    folder.write("a.dat", record(3))
    assert folder.station.problems("sodar") == {}


def test_neither_a_busy_log_nor_an_old_file_takes_the_place_of_the_newest_period(folder):
    for number in range(2):
        with (folder.path / "a.dat").open("a") as file:
            file.write(record(number))
        os.utime(folder.path / "a.dat", (folder.station.now().timestamp() - 1,) * 2)
        folder.write("status.log", "All is well\n" * 200)
    folder.write("old.dat", record(-50))
    assert folder.published == [0, 1, -50]
    assert folder.station.messages("live/sodar")[-1]["end"].startswith("2026-05-04T23:59:21")


def test_a_file_that_could_not_be_read_is_tried_again(folder, monkeypatch):
    def fail(path, mode="r"):
        if mode == "rb":
            raise OSError(116, "Stale file handle")
        return open(path, mode)  # noqa: PTH123

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.open", fail)
        folder.write("a.dat", record(0))
    assert folder.published == []
    folder.station.run(11)
    assert folder.published == [0]


@pytest.mark.parametrize(
    "name",
    [
        "aq500/161122_result.txt",
        "metek/0614.sdr",
        "remtech/20161027.dat",
        "scintec/sodar.20230404.mnd",
        "triton/TritonExport_2017-03-13-04-46-38_innogySE_sample.csv",
    ],
)
def test_every_makers_file_is_followed_as_it_grows(folder, real_data, name):
    data = (real_data / name).read_bytes()
    for part in range(7):
        with (folder.path / "day").open("ab") as file:
            file.write(data[len(data) * part // 7 : len(data) * (part + 1) // 7])
        folder.station.run(0.5)
    whole = read_profiles([real_data / name]).profiles
    followed = from_records(folder.station.archived(ProfileRecord))
    assert not folder.complaints
    assert len(folder.station.messages("record/profile")) == len(followed) >= len(whole) - 1
    assert np.array_equal(followed.end, whole.end[: len(followed)])
    assert np.nansum(followed.gates("u_ms")) == pytest.approx(
        np.nansum(whole.gates("u_ms")[: len(followed)])
    )
