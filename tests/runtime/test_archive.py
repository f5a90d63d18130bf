"""The archive's cursor and limit, and the labels that its records give to a period."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from sodarcal.contract.messages import EchoStep
from sodarcal.contract.records import EchoRecord, EventRecord, ProfileRecord, StandRecord
from sodarcal.storage.archive import Archive, profiles_affected_by, station_flags


def at(minute):
    return datetime(2026, 5, 4, tzinfo=UTC) + timedelta(minutes=minute)


def event(text="something"):
    return EventRecord(time=at(0), level="info", code="test", text=text)


def stand(start, end, angle_deg, moved=False):
    level = not angle_deg
    return StandRecord(start=at(start), time=at(end), angle_deg=angle_deg, level=level, moved=moved)


def add(archive, *records):
    archive.add((record.kind(), record, record.packet().payload) for record in records)


PERIOD = ProfileRecord(
    start=at(10), end=at(20), earliest=at(10), time=at(20), instrument="", file="f",
    height_m=[50], by_gate={"speed_ms": [5]}, by_period={}, flags=[""],
)  # fmt: skip


@pytest.fixture
def archive(tmp_path):
    with closing(Archive.for_writing(tmp_path)) as archive:
        yield archive


def test_a_cursor_misses_no_record_even_after_the_archive_has_dropped_all_that_it_can(archive):
    add(archive, event(), event())
    cursor, _ = archive.after(0, 9)[-1]
    assert archive.trim(0)
    add(archive, new := event())
    assert [record for _, record in archive.after(cursor, 9)] == [new]


def test_a_cursor_does_not_see_a_second_copy_of_a_record(archive):
    add(archive, first := event(), event())
    before = archive.after(0, 9)
    add(archive, first)
    assert archive.after(0, 9) == before


def test_trimming_ends_once_there_is_room_again(archive):
    add(archive, *(event("x" * 3000) for _ in range(150)))
    assert archive.trim(550_000)
    assert archive.trim(550_000) is None


@pytest.mark.parametrize(
    ("stands", "flags"),
    [
        ([stand(0, 9, 0, moved=True), stand(11, 25, 0)], ["tilted", "moving"]),
        ([stand(0, 12, 0), stand(14, 25, 20)], ["tilted"]),
    ],
    ids=["a move began before it", "it was tilted while nobody watched"],
)
def test_a_period_is_flagged_by_any_part_of_it(archive, stands, flags):
    add(archive, *stands)
    assert station_flags(PERIOD, archive) == flags


def test_a_late_stand_relabels_the_period_in_which_it_ended(archive):
    add(archive, PERIOD)
    assert profiles_affected_by(stand(0, 12, 20, moved=True), archive) == [PERIOD]


def test_the_level_stand_after_a_move_relabels_the_periods_of_the_move(archive):
    add(archive, stand(0, 9, 20, moved=True), PERIOD)
    assert profiles_affected_by(stand(22, 22, 0), archive) == [PERIOD]


@pytest.mark.parametrize(
    ("start", "end", "ended", "is_flagged"),
    [(15, 25, True, True), (0, 6, False, True), (0, 6, True, False), (0, 4, False, False)],
    ids=["began within it", "died just before", "ended just before", "died long before"],
)
def test_a_period_is_flagged_if_the_transponder_may_have_played_in_it(
    archive, start, end, ended, is_flagged
):
    echo = EchoStep(name="calm", test="speeds", wind=[(50, 0, 0, 0)], noise_db=None, level_db=0)
    step = {"echo": echo, "clean": True, "ended": ended}
    add(archive, EchoRecord(start=at(start), time=at(end), sound_speed_ms=340, **step))
    assert station_flags(PERIOD, archive) == ["transponder"] * is_flagged
