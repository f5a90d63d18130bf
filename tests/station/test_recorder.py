import json
import sqlite3
from contextlib import closing

import pytest

from sodarcal.contract.records import EventRecord, ProfileRecord
from sodarcal.contract.topics import Packet
from sodarcal.storage.archive import Archive, station_flags
from sodarcal_station.recorder import points, service
from sodarcal_station.recorder.influx import InfluxWriter
from tests.waiting import wait_for

pytestmark = pytest.mark.slow


def rows(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def test_records_wait_on_disk_for_the_recorder_and_leave_the_outbox_once_archived(station):
    outbox = station.scenario.folder / "services" / "sodar.sqlite"
    station.kill("recorder")
    station.run_periods(5)
    station.kill("sodar")
    assert rows(outbox, "SELECT count(*) FROM outbox WHERE topic = 'record/profile'") == [(5,)]
    station.start("sodar")
    station.start("recorder")
    station.run(2)
    assert len(station.archived(ProfileRecord)) == 6
    assert rows(outbox, "SELECT count(*) FROM outbox") == [(0,)]


def test_an_unreadable_record_is_set_aside_and_one_of_a_new_kind_is_kept(station):
    station.send(Packet("record/profile", b'{"id": 5'))
    station.send(Packet("record/ozone", b'{"id": "a", "time": "2026-05-05T00:00:00Z", "ppb": 31}'))
    station.run(1)
    archive = station.scenario.folder / "archive.sqlite"
    assert rows(archive, "SELECT body FROM set_aside") == [(b'{"id": 5',)]
    assert rows(archive, "SELECT body ->> 'ppb' FROM records WHERE kind = 'ozone'") == [(31,)]


def test_a_profile_with_ragged_rows_is_set_aside(station):
    ragged = {**station.messages("record/profile")[0], "id": "ragged", "height_m": [10]}
    station.send(Packet("record/profile", json.dumps(ragged).encode()))
    station.run(1)
    assert "for each height" in station.problems("recorder")["set-aside"]


def test_junk_on_any_topic_stops_no_service(station):
    for topic in (
        "status/recorder",
        "ack/sodar",
        "live/tilt",
        "live/sodar",
        "control/tilt",
        "control/analysis",
    ):
        station.send(Packet(topic, b"\xff{"))
    assert station.do("move", angle_deg=5)["state"] == "done"


def test_a_late_last_will_is_corrected(station):
    station.send(Packet("status/tilt", b'{"service": "tilt", "online": false, "pid": 1}', True))
    station.run(0.2)
    assert station.messages("status/tilt")[-1]["online"]


def test_each_period_is_flagged_by_where_the_platform_really_was(station):
    station.run_periods(2)
    station.do("calibrate", angles_deg=[0, 20], cycles=2)
    station.run_periods(3)
    began = station.now().timestamp() - station.seconds
    seen = set()
    with closing(Archive.for_reading(station.scenario.folder)) as archive:
        for profile in station.archived(ProfileRecord)[2:]:
            start, end = (time.timestamp() - began for time in (profile.start, profile.end))
            steps = [step for step in station.track if start <= step[0] < end]
            expected = ["tilted"] * any(abs(angle) > 1 for _, angle, _ in steps)
            expected += ["moving"] * any(drive for *_, drive in steps)
            assert station_flags(profile, archive) == expected
            seen.add(" ".join(expected))
    assert seen == {"", "tilted", "tilted moving"}


def test_text_stays_text_in_line_protocol(station):
    event = EventRecord(
        time=station.now(), level="info", code="a b,c=d", text='say "x"\\\nwind u=1'
    )
    (line,) = points.lines(event, "t1", None)
    assert line.startswith(
        'event,code=a\\ b\\,c\\=d,level=info,station=t1 text="say \\"x\\"\\\\ wind u=1" '
    )


@pytest.mark.parametrize(
    ("prefix", "rest", "count"),
    [
        ("bad", '"service": "sodar"}', 250),
        ("bad", '"service": "So/dar#", "time": 1}', 250),
        ("bad", '"service": "sodbr", "time": "2026-', 250),
        ("x" * 200, '"service": "sodar"}', 250),
        ("bad", '"service": "sodar", "file": "' + "x" * 1_100_000 + '"}', 1),
    ],
    ids=["incomplete", "invalid-service", "truncated", "invalid-id", "oversize"],
)
def test_records_that_are_set_aside_leave_the_outbox_and_are_a_problem(
    build_station, monkeypatch, prefix, rest, count
):
    monkeypatch.setattr(service, "SET_ASIDE_PROBLEM_S", 20, raising=False)
    station = build_station(services=("sodar", "recorder"))
    store = station._hosts["sodar"].service.context.store
    for record_id in (f"{prefix}{n}" for n in range(count)):
        store.put(record_id, Packet("record/profile", f'{{"id": "{record_id}", {rest}'.encode()))
    good = EventRecord(time=station.now(), service="sodar", level="info", code="good", text="")
    store.put(good.id, good.packet())
    station.run(5)
    assert good in station.archived(EventRecord)
    assert not store.oldest(1)
    assert "unreadable record/profile" in station.problems("recorder")["set-aside"]
    station.run(20)
    assert not station.problems("recorder")


def test_a_record_that_fits_no_line_does_not_block_the_forwarding(build_station, monkeypatch):
    sent = []
    monkeypatch.setattr(InfluxWriter, "write", lambda _, lines: sent.extend(lines) or {})
    station = build_station(services=["recorder"], settings={"influx.url": "http://127.0.0.1:1"})
    for code, lead_s in (("odd", 1e300), ("good", 0)):
        about = {"level": "info", "code": code, "text": "", "clock": {"lead_s": lead_s}}
        station.send(EventRecord(time=station.now(), **about).packet())
    wait_for(lambda: station.step() or any("code=good" in line for line in sent))
    assert "cannot take" in station.problems("recorder")["set-aside"]
