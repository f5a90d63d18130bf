"""The recorder sends events to the hub again. The test plays the bridge."""

import json

import pytest

from sodarcal.contract.topics import Packet
from sodarcal_station.recorder import hub
from tests.runtime.test_archive import event


@pytest.fixture
def station(build_station):
    return build_station(services=["recorder"])


def link(station, is_up):
    station.send(Packet("hub/link", b"1" if is_up else b"0", retained=True))
    station.step()


def record(station, *texts):
    events = [event(text) for text in texts]
    for one in events:
        station.send(one.packet())
    station.step()
    return [one.id for one in events]


def confirm(station, ids):
    for event_id in ids:
        station.send(Packet("hub/received/event", json.dumps({"id": event_id}).encode()))


def resent(station, seconds=20, *, confirmed=True):
    """The texts of what is sent again in this time."""
    first = seen = len(station.messages(hub.RESEND_TOPIC))
    for _ in range(20):
        station.step(seconds / 20)
        events = station.messages(hub.RESEND_TOPIC)
        confirm(station, [one["id"] for one in events[seen:] if confirmed])
        seen = len(events)
    return [one["text"] for one in events[first:]]


def gaps(station):
    return {one["text"] for one in station.messages("record/event") if one["code"] == "hub-gap"}


@pytest.mark.parametrize("has_hub", [False, True])
def test_without_a_connected_hub_nothing_is_sent_and_no_problem_is_raised(station, has_hub):
    if has_hub:
        link(station, False)
    record(station, "a")
    assert resent(station, 2000) == []
    assert station.problems("recorder") == {}


def test_only_unconfirmed_events_since_the_bridge_was_set_up_are_sent_again(station):
    record(station, "before there was a hub")
    link(station, True)
    a, _, c = record(station, "a", "b", "c")
    confirm(station, [a, c])
    assert resent(station) == ["b"]
    station.kill("recorder")
    station.start("recorder")
    link(station, True)
    assert resent(station) == []


def test_a_backlog_survives_a_restart_and_is_sent_in_order(station, monkeypatch):
    monkeypatch.setattr(hub, "BATCH_EVENTS", 2)
    link(station, False)
    record(station, *"abcde")
    station.kill("recorder")
    station.start("recorder")
    link(station, True)
    assert resent(station, 40) == list("abcde")


def test_nothing_is_sent_again_while_the_brokers_own_queue_drains(station):
    link(station, False)
    ids = record(station, *"abcde")
    link(station, True)
    for event_id in ids:
        assert resent(station, hub.FIRST_PAUSE_S - 1) == []
        confirm(station, [event_id])
    assert resent(station) == []


def test_of_too_long_a_backlog_the_newest_are_sent_and_the_gap_is_reported(station, monkeypatch):
    monkeypatch.setattr(hub, "MAX_EVENTS", 4)
    monkeypatch.setattr(hub, "BATCH_EVENTS", 2)
    link(station, False)
    record(station, *"abcdefg")
    link(station, True)
    texts = resent(station, 40)
    (gap,) = gaps(station)
    assert texts == ["f", "g", gap]


def test_events_trimmed_from_the_archive_are_reported_as_a_gap(station):
    link(station, False)
    record(station, "trimmed")
    record(station, "kept")
    station._hosts["recorder"].service._archive.trim(0)
    link(station, True)
    texts = resent(station, 40)
    (gap,) = gaps(station)
    assert texts == ["kept", gap]


def test_a_hub_that_never_confirms_is_a_problem_and_gets_few_copies(station):
    link(station, True)
    record(station, "a")
    assert 3 < resent(station, 3600, confirmed=False).count("a") < 12
    assert "hub" in station.problems("recorder")
    confirm(station, [one["id"] for one in station.messages("record/event")])
    resent(station)
    assert "hub" not in station.problems("recorder")
