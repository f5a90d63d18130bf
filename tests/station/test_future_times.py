"""One time in the future must not block or hide the later ones."""

import os
from contextlib import closing
from datetime import timedelta

import pytest

from sodarcal.client.status import StationStatus
from sodarcal.contract.messages import Result, SodarState
from sodarcal.contract.records import EchoRecord, EventRecord, ProfileRecord, StandRecord
from sodarcal.storage.archive import Archive
from sodarcal.storage.store import Store
from sodarcal_station.dashboard import history
from sodarcal_station.dashboard.alerts import AlertState
from sodarcal_station.dashboard.view_model import EVENTS, ViewBuilder
from sodarcal_station.sodar.clock import SodarClock
from sodarcal_station.sodar.quality import LastPlayback
from sodarcal_station.sodar.wind import FoundWCorrection
from tests.runtime.test_archive import PERIOD as PROFILE
from tests.runtime.test_archive import add, at, event, stand
from tests.station.test_sodar_service import PERIOD, Folder, record
from tests.station.virtual import BEGINNING

DAY = timedelta(days=1)
TOMORROW = DAY // PERIOD
FAR_S = 400 * 86400


@pytest.fixture
def folder(build_station, tmp_path):
    return Folder(build_station, tmp_path / "files")


def store_of(station, service):
    path = station.scenario.folder / f"services/{service}.sqlite"
    return closing(Store(path, station.disk.ram / f"{service}.json", pytest.fail))


def restart_with(station, service, *saved):
    station.kill(service)
    with store_of(station, service) as store:
        for value in saved:
            store.save(value)
        store.commit()
    station.start(service)


def write_on_time(folder, number, name="a.dat", text=None):
    """In two halves, when the period has ended."""
    station, text = folder.station, text or record(number)
    station.run_until(lambda: station.now() >= BEGINNING + (number + 1) * PERIOD)
    folder.write(name, text[:700])
    folder.write(name, text[700:])


def write_tomorrows(folder):
    (path := folder.path / "future.dat").write_text(record(TOMORROW))
    os.utime(path, ((folder.station.now() + DAY).timestamp(),) * 2)
    folder.station.run(1)


def live(folder):
    return SodarState(**folder.station.messages("live/sodar")[-1])


def assert_is_live(folder, number):
    assert live(folder).start == BEGINNING + number * PERIOD
    assert live(folder).age_s < 5
    assert live(folder).latest - live(folder).earliest < 2 * PERIOD


@pytest.mark.parametrize("restarts", [False, True])
def test_a_file_dated_tomorrow_is_archived_and_reported_but_never_live(folder, restarts):
    station = folder.station
    write_on_time(folder, 0)
    write_tomorrows(folder)
    assert_is_live(folder, 0)
    assert "future.dat has a period dated 2026-05-05" in station.problems("sodar")["future"]
    if restarts:
        restart_with(station, "sodar")
    for number in range(1, 5):
        write_on_time(folder, number)
        assert_is_live(folder, number)
    assert not station.problems("sodar")
    assert not folder.complaints
    assert BEGINNING + DAY in {profile.start for profile in station.archived(ProfileRecord)}


@pytest.mark.parametrize("lags_s", [[], [-86400], [1, 1, -86400]])
def test_a_future_period_that_is_saved_as_the_newest_gives_way(folder, lags_s):
    write_on_time(folder, 0)
    write_tomorrows(folder)
    stamps = {"file": "future.dat", "start": BEGINNING + DAY, "end": BEGINNING + DAY + PERIOD}
    saved = live(folder).model_copy(update=stamps)
    restart_with(folder.station, "sodar", saved, SodarClock(lags_s=lags_s))
    write_on_time(folder, 1)
    assert_is_live(folder, 1)
    assert "future" in folder.station.problems("sodar")
    assert not folder.complaints


def test_a_future_record_inside_the_file_hides_no_other(folder):
    write_on_time(folder, 0)
    write_on_time(folder, 1, text=record(TOMORROW))
    write_on_time(folder, 2)
    assert_is_live(folder, 2)
    folder.station.run(9)
    folder.write("a.dat", record(3) + record(TOMORROW), "w")
    assert_is_live(folder, 3)


@pytest.mark.parametrize("jump", [TOMORROW, -TOMORROW])
def test_a_sodar_with_a_file_for_each_period_is_followed_when_its_clock_is_set(folder, jump):
    write_on_time(folder, 0)
    for number in (1, 2):
        write_on_time(folder, number, f"{number}.dat", record(number + jump, TOMORROW))
    assert live(folder).start == BEGINNING + (2 + jump) * PERIOD


def test_a_sound_and_a_finding_dated_in_the_future_do_not_hide_the_wind(build_station):
    station = build_station(services=["sodar"])
    future = station.now() + DAY
    finding = FoundWCorrection(w_corrected=True, time=future)
    restart_with(station, "sodar", LastPlayback(time=future), finding)
    about = {"procedure": "calibration", "id": 1, "certificate": ""}
    station.send(Result(**about, time=station.now(), w_corrected=False).packet())
    station.send(Result(**about, time=future, w_corrected=True).packet())
    station.run_periods(4)
    assert station.messages("live/sodar")[-1]["wind_ms"]
    with store_of(station, "sodar") as store:
        assert not store.load(FoundWCorrection).w_corrected


def test_rain_and_sound_while_the_clock_was_far_ahead_do_not_last(station):
    station.change_climate(rainy_periods=frozenset(range(1000)))
    station.clock_error_s = FAR_S
    station.run_until(lambda: station.messages("live/weather")[-1]["last_rain"])
    station.change_climate(rainy_periods=frozenset())
    station.clock_error_s = 0
    station.run_periods(3)
    assert station.messages("live/weather")[-1]["last_rain"] < station.now().isoformat()
    station.command("audit", tests=["speeds"])
    station.run_until(lambda: station.messages("record/echo"))
    station.clock_error_s = FAR_S
    station.run(1)
    station.do("stop")
    station.run(2)
    station.clock_error_s = 0
    station.run_periods(1)
    assert station.messages("live/transponder")[-1]["last_sound"] < station.now().isoformat()
    assert all(span.time - span.start < DAY for span in station.archived(EchoRecord))


def test_a_calibration_dated_in_the_future_does_not_put_off_the_next(build_station):
    station = build_station(services=["dashboard"], settings={"alerts.after_s": 0})
    restart_with(station, "dashboard", AlertState(calibrated=station.now() + 9999 * DAY))
    station.run(2)
    assert "age is unknown" in station.messages("live/alerts")[-1]["raised"]["due/calibrate"]


def test_a_future_record_hides_neither_a_backlog_nor_a_missing_stand(tmp_path):
    with closing(Archive.for_writing(tmp_path, lambda: at(600))) as archive:
        add(archive, stand(9000, 9001, 0), stand(0, 10, 0), stand(0, 500, 0))
        assert archive.backlog(0)[1] == 490 * 60
        assert archive.spans(StandRecord, at(0), at(550)) is None


def test_the_page_shows_new_periods_and_events_after_future_ones(build_station):
    station = build_station(services=[])
    folder, now = station.scenario.folder, station.now()
    future = PROFILE.model_copy(update={"id": "future", "time": now + DAY})
    with closing(Archive.for_writing(folder)) as archive:
        add(archive, future)
        before = history.edition(folder, now)
        add(archive, PROFILE)
    assert history.edition(folder, now) != before
    assert history.history(folder, now)["periods"][-1]["end"] == PROFILE.time.timestamp()
    board = ViewBuilder(station.config, StationStatus(station.monotonic), station.now)
    for _ in range(EVENTS):
        board.on_message(EventRecord(time=now + DAY, level="info", code="test", text=""))
    board.on_message(event("real"))
    assert board.view(now).events[0].text == "real"
