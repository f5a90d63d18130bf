"""A clock that jumps, a disk that fills, and a database that is damaged."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from sodarcal.contract.records import EventRecord, ProfileRecord, StandRecord
from sodarcal.storage import store
from sodarcal.storage.archive import Archive, station_flags
from tests.station.test_calibration import assert_finds_the_truth

pytestmark = pytest.mark.slow

HOURS = 3 * 3600


def assert_no_tilt_is_unflagged(station):
    with closing(Archive.for_reading(station.scenario.folder)) as archive:
        for profile in station.archived(ProfileRecord):
            leans = abs(np.nanmedian(np.array(profile.by_gate["w_ms"], float))) > 1
            assert not leans or "tilted" in station_flags(profile, archive)


def fill_the_disk(station, service):
    """SQLite then fails as it does on a full disk, once the pages that it has are used."""
    host = station._hosts[service]
    for owner in (host._context.store, getattr(host.service, "_archive", None)):
        if owner:
            owner._database.execute("PRAGMA max_page_count = 1")


@pytest.mark.parametrize("jump_s", [HOURS, -HOURS, -7])
@pytest.mark.usefixtures("no_estimates")
def test_a_jump_of_the_pis_clock_in_mid_move_disturbs_neither_motor_nor_result(station, jump_s):
    command = station.command("calibrate", cycles=4)
    station.run_periods(4)
    station.run_until(lambda: station.platform.motor_on)
    station.run(1)
    station.clock_error_s = jump_s
    station.run(5)
    assert abs(abs(station.platform.angle_deg) - 25) < 0.4
    assert station.outcome(command)["state"] == "done"
    assert assert_finds_the_truth(station)["left_out"]["periods"]["outlier"] == 0
    assert_no_tilt_is_unflagged(station)
    last = station.archived(StandRecord)[-1]
    assert not last.clock.synced
    assert last.clock.lead_s == pytest.approx(max(0, -jump_s), abs=3)


@pytest.mark.usefixtures("no_estimates")
def test_a_reboot_on_an_old_time_repeats_no_time_and_the_next_calibration_is_right(station):
    cut_off = station.command("calibrate", cycles=4)
    station.run_periods(5.5)
    station.reboot(off_s=15, clock_error_s=-HOURS)
    assert "rebooted" in station.outcome(cut_off)["reason"]
    command = station.command("calibrate", cycles=4)
    station.run_periods(5)
    station.clock_error_s = 0
    assert station.outcome(command)["state"] == "done"
    assert_finds_the_truth(station)
    assert_no_tilt_is_unflagged(station)
    stands = {stand["id"]: stand["time"] for stand in station.messages("record/stand")}
    assert all(a[:19] <= b[:19] for a, b in pairwise(stands.values()))


def test_a_deadline_is_judged_by_the_computers_clock_once_that_is_set(station):
    station.clock_error_s = HOURS
    station.run(1)
    station.clock_error_s = 0
    assert station.do("park", expires="2026-05-05T00:30:00Z")["state"] == "done"


def test_a_filling_disk_is_a_problem_and_parks_the_platform(station):
    station.do("move", angle_deg=20)
    station.free_mb = 50
    station.run(10)
    assert station.parked
    assert "nearly full" in station.problems("recorder")["disk"]
    assert "nearly full" in station.do("move", angle_deg=5)["reason"]


def test_a_disk_that_refuses_writes_ends_no_service_and_leaves_the_platform_level(station):
    station.do("move", angle_deg=20)
    for service in ("recorder", "tilt", "conductor"):
        fill_the_disk(station, service)
    station.run_until(lambda: station.parked, periods=30)
    assert "cannot be written" in station.problems("recorder")["disk"]
    station.kill("recorder")
    station.start("recorder")
    station.run(4)
    assert len(station.archived(ProfileRecord)) == len(
        {r["id"] for r in station.messages("record/profile")}
    )


@pytest.mark.parametrize("damage", [slice(0, 100), slice(4096, 12288)], ids=["header", "pages"])
def test_damaged_databases_are_set_aside_and_the_station_goes_on(station, damage):
    folder = station.scenario.folder
    for service, path in (
        ("recorder", folder / "archive.sqlite"),
        ("tilt", folder / "services/tilt.sqlite"),
    ):
        station.kill(service)
        data = bytearray(path.read_bytes())
        data[damage] = b"\xa5" * len(data[damage])
        path.write_bytes(data)
        station.start(service)
        assert len(list(path.parent.glob(f"{path.name}.damaged-????????"))) == 1
    station.run_periods(1)
    assert [e.code for e in station.archived(EventRecord)].count("damaged-database") == 2
    assert station.archived(ProfileRecord)
    assert "may have been forgotten" in station.do("move", angle_deg=5)["reason"]
    station.do("reset")
    assert station.do("move", angle_deg=5)["state"] == "done"


@pytest.mark.usefixtures("no_estimates")
def test_a_full_archive_drops_its_oldest_records_but_no_result_and_says_so(build_station):
    station = build_station(
        settings={"station.archive_mb": 0.25},
        services=("conductor", "sodar", "tilt", "analyzer", "recorder"),
    )
    station.do("calibrate", cycles=2)
    station.kill("tilt")
    station.run_until(lambda: "archive-full" in station.problems("recorder"), periods=100)
    station.run_periods(60)
    with closing(sqlite3.connect(station.scenario.folder / "archive.sqlite")) as archive:
        assert archive.execute("SELECT kind FROM records ORDER BY seq").fetchone() == ("result",)
        assert archive.execute("PRAGMA page_count").fetchone()[0] * 4096 < 0.3e6


def test_a_full_outbox_drops_its_oldest_records_and_says_so(station, monkeypatch):
    monkeypatch.setattr(store, "OUTBOX_SIZE", 3)
    station.kill("recorder")
    station.run_periods(8)
    assert "drops the oldest" in station.problems("weather")["outbox"]
    with closing(sqlite3.connect(station.scenario.folder / "services/weather.sqlite")) as disk:
        assert disk.execute("SELECT count(*) FROM outbox").fetchone() == (3,)
