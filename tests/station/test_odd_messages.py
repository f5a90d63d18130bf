"""Well-formed JSON that makes no sense, from a faulty service or a slip with mosquitto_pub."""

import json

import pytest

from sodarcal.contract.topics import SERVICES, Packet

pytestmark = pytest.mark.slow

FIRST, LAST = "0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z"


def publish(station, topic, message):
    station.send(Packet(topic, json.dumps(message).encode()))
    station.run(0.3)


def test_a_period_that_cannot_be_is_ignored(station):
    station.run_periods(2)
    real, announced = station.messages("live/sodar")[-1], station.messages("record/period")[-1]
    for change in (
        {"end": real["start"]},
        {"end": FIRST},
        {"end": LAST},
        {"start": "9999-12-31T23:59:49Z", "end": LAST},
        {"clock_offset_s": 1e308},
    ):
        publish(station, "live/sodar", real | change)
    for change in ({"start": FIRST, "end": LAST}, {"start": "9999-12-31T23:59:49Z", "end": LAST}):
        publish(station, "record/period", announced | change | {"time": station.now().isoformat()})
    assert station.do("calibrate", cycles=2)["state"] == "done"


def test_odd_and_huge_reports_neither_end_nor_swell_the_dashboard(build_station):
    settings = {"alerts.after_s": 0, "alerts.verify_every_days": 0}
    station = build_station(services=SERVICES, settings=settings)
    status = {"service": "slm", "online": True, "pid": 1}
    publish(station, "status/slm", status | {"problems": {"": ""}})
    publish(
        station, "status/slm", status | {"problems": {f"{n}" * 99: "x" * 999 for n in range(300)}}
    )
    publish(station, "status/slm", status | {"online": False, "version": "x" * 2_000_000})
    told = station.messages("live/alerts")
    assert 1000 < max(len(json.dumps(alerts)) for alerts in told) < 20_000
    assert not any("slm/offline" in alerts["raised"] for alerts in told[-2:])
