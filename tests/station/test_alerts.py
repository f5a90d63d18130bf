"""Each fault is planted in the virtual station, and its alert awaited at a real HTTP server."""

import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from sodarcal.client.status import StationStatus
from sodarcal.contract.messages import ServiceStatus
from sodarcal.contract.topics import SERVICES
from sodarcal.runtime import clock
from sodarcal_station.dashboard import notify_worker
from sodarcal_station.dashboard.notify import Notifier
from sodarcal_station.dashboard.notify_worker import SENT
from sodarcal_station.dashboard.notify_worker import deliver as send_notification
from tests.live.servers import reserve_port
from tests.waiting import wait_for

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning:apprise")]


class Receiver(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.notifications, self.status = [], 200
        self.url = f"json://127.0.0.1:{self.server_port}/secret-token"

    def lines(self, words):
        """`Raised` or `Cleared`, for each line that has these words."""
        lines = [
            line
            for notification in self.notifications
            for line in notification["message"].splitlines()
        ]
        return [line.split()[3].rstrip(":") for line in lines if words in line]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        notification = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status == 200:
            self.server.notifications.append(notification)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def send_from_this_process(*notification):
    status = send_notification(*notification)
    return SimpleNamespace(poll=lambda: status, kill=lambda: None, wait=lambda: status)


@pytest.fixture
def watched(build_station, receiver, monkeypatch):
    """Makes a station with alerts. Workers take a second each to start, so they need a request."""

    def build(*, workers=False, **settings):
        if not workers:
            monkeypatch.setattr(notify_worker, "start", send_from_this_process)
        usual = {"alerts.urls": receiver.url, "alerts.after_s": 5, "alerts.verify_every_days": 0}
        station = build_station(services=SERVICES, settings=usual | settings)
        station.run_periods(2)
        return station

    return build


def alerts(station):
    return station.messages("live/alerts")[-1]


def await_raised(station, *codes):
    """Until exactly these are raised."""
    for _ in range(300):
        station.run(1)
        if alerts(station)["raised"].keys() == set(codes):
            return
    pytest.fail(f"raised: {alerts(station)['raised']}")


def deliver(station):
    """Apprise runs on the real clock, so the virtual one all but stands while it does."""
    wait_for(lambda: station.step() or not alerts(station)["unsent"])


def test_faults_of_the_site_are_each_sent_once_when_raised_and_once_when_cleared(
    watched, receiver, monkeypatch
):
    station = watched()
    assert alerts(station) == {"raised": {}, "unsent": 0}
    sodar, measure = station.trailer.sodar, station.trailer.sodar.measure
    sodar.battery_v, station.free_mb = 11.5, 10
    sodar.measure = lambda *given: replace(measure(*given), temperature_c=25)
    station.kill("weather")
    lasting = "sodar/battery", "recorder/disk", "sodar/thermometer"
    await_raised(station, *lasting, "weather/offline")
    station.start("weather")
    station.kill("sodar")
    station.start("sodar")
    station.step()
    assert station.problems("sodar").keys() == {"battery", "thermometer"}
    await_raised(station, *lasting)
    sodar.battery_v, station.free_mb, sodar.measure = 13.0, 1000, measure
    await_raised(station)
    monkeypatch.setattr(clock, "UNSET_S", 10)
    station.clock_error_s = 0.001
    await_raised(station, "recorder/clock")
    station.clock_error_s = 0
    await_raised(station)
    deliver(station)
    for words in (
        "battery is low: 11.5 V",
        "disk is nearly full",
        "weather service is offline",
        "differs from ours",
        "clock may be wrong",
    ):
        assert receiver.lines(words) == ["Raised", "Cleared"], words
    assert all(
        notification["title"].startswith("[trailer-1] ") for notification in receiver.notifications
    )


def test_a_sodar_with_a_wrong_clock_and_then_a_silent_one_are_reported(watched, receiver):
    station = watched()
    station.trailer.set_sodar_clock(3600)
    await_raised(station, "sodar/clock")
    station.trailer._end_period = lambda: None
    await_raised(station, "sodar/clock", "sodar/silent")
    deliver(station)
    assert receiver.lines("60 min ahead of ours") == ["Raised"]
    assert receiver.lines("written no new period") == ["Raised"]


def test_a_latched_fault_is_told_at_once_and_outlasts_restarts_without_a_repeat(watched, receiver):
    station = watched(**{"alerts.after_s": 20})
    station.do("move", angle_deg=10)
    station.platform.jammed = True
    assert station.do("move", angle_deg=20)["state"] == "failed"
    station.run(1)
    assert list(alerts(station)["raised"]) == ["tilt/fault"]
    await_raised(station, "tilt/fault", "tilt/left-tilted")
    deliver(station)
    station.kill("dashboard")
    station.kill("tilt")
    station.start("dashboard")
    await_raised(station, "tilt/fault", "tilt/left-tilted", "tilt/offline")
    station.start("tilt")
    station.platform.jammed = False
    station.run(2)
    assert station.do("reset")["state"] == station.do("park")["state"] == "done"
    await_raised(station)
    deliver(station)
    assert receiver.lines("Send `reset`") == receiver.lines("left tilted") == ["Raised", "Cleared"]


def test_a_short_outage_is_no_alert_and_a_backlog_is(watched, receiver):
    station = watched(
        **{"influx.url": f"http://127.0.0.1:{reserve_port()}", "alerts.backlog_hours": 0.02}
    )
    wait_for(lambda: station.step() or "influx" in station.problems("recorder"))
    station.run(10)
    assert not alerts(station)["raised"]
    await_raised(station, "recorder/backlog")
    assert station.messages("live/recorder")[-1]["records"] > 20
    deliver(station)
    assert receiver.lines("InfluxDB") == ["Raised"]


@pytest.mark.usefixtures("no_estimates")
def test_a_calibration_is_due_at_the_start_and_again_when_it_has_aged(watched, receiver):
    station = watched(**{"alerts.verify_every_days": 180})
    await_raised(station, "due/calibrate")
    assert station.do("calibrate", cycles=2, target_sigma_deg=0.001)["state"] == "done"
    station.run(10)
    assert "due/calibrate" in alerts(station)["raised"], "an imprecise result is no verification"
    assert station.do("calibrate", cycles=3, target_sigma_deg=1)["state"] == "done"
    await_raised(station)
    station.clock_error_s = 179 * 86400
    station.run(8)
    assert "due/calibrate" not in alerts(station)["raised"]
    station.clock_error_s = 181 * 86400
    await_raised(station, "due/calibrate")
    deliver(station)
    assert receiver.lines("calibration is due") == ["Raised", "Cleared", "Raised"]


def test_a_silent_broker_is_one_alert_and_clears_no_other(watched):
    station = watched(**{"alerts.urls": ""})
    station.free_mb = 10
    await_raised(station, "recorder/disk")
    station.send = lambda packet: station.heard.append((packet.topic, packet.payload))
    await_raised(station, "recorder/disk", "broker/offline")
    del station.send
    await_raised(station, "recorder/disk")


def test_a_service_that_died_while_the_broker_was_away_is_reported_offline(watched):
    station = watched(**{"alerts.urls": ""})
    station.restart_broker(dying=["analyzer"])
    await_raised(station, "analyzer/offline")


def test_a_service_that_keeps_crashing_is_an_alert(watched):
    station = watched(**{"alerts.urls": ""})
    for _ in range(4):
        station.kill("analyzer")
        station.run(2)
        station.start("analyzer")
        station.run(2)
    assert list(alerts(station)["raised"]) == ["analyzer/offline"]
    await_raised(station)


def test_a_restart_does_not_clear_a_clock_that_is_still_not_set(watched, monkeypatch):
    monkeypatch.setattr(clock, "UNSET_S", 20)
    station = watched(**{"alerts.urls": ""})
    station.clock_error_s = 0.001
    await_raised(station, "recorder/clock")
    station.kill("recorder")
    station.start("recorder")
    station.run(15)
    assert list(alerts(station)["raised"]) == ["recorder/clock"]


def test_a_platform_is_not_cleared_as_level_because_its_inclinometer_has_failed(watched):
    station = watched(**{"alerts.urls": ""})
    station.do("move", angle_deg=10)
    station.do("stop")
    await_raised(station, "tilt/left-tilted")
    station.trailer.inclinometer.silent = True
    await_raised(station, "tilt/left-tilted", "tilt/inclinometer")


def test_a_blip_is_no_alert(watched):
    station = watched()
    station.kill("analyzer")
    station.run(3)
    station.start("analyzer")
    station.run(20)
    assert not any(message["raised"] for message in station.messages("live/alerts"))


def test_a_notification_waits_on_disk_for_its_own_address_and_reveals_no_secret(watched, receiver):
    station = watched(workers=True, **{"alerts.urls": f"nonsense://secret-token {receiver.url}"})
    receiver.status = 503
    problem = ServiceStatus(
        service="slm", online=True, pid=1, problems={"meter": "<b>odd</b> & text"}
    )
    station.send(problem.packet())
    wait_for(lambda: station.step() or "address 2" in str(station.problems("dashboard")))
    assert "address 1 of alerts.urls is not a URL" in str(station.problems("dashboard"))
    station.kill("dashboard")
    receiver.status = 200
    station.start("dashboard")
    wait_for(lambda: station.step() or receiver.notifications)
    assert receiver.lines("<b>odd</b> & text") == ["Raised"]
    stored = b"".join(f.read_bytes() for f in station.scenario.folder.glob("services/*.sqlite*"))
    assert b"secret-token" not in stored + b"".join(payload for _, payload in station.heard)


def test_a_notification_that_is_too_long_for_its_service_goes_in_parts(receiver, monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 160)
    body = "\n".join(f"2026-05-04 12:00 UTC  Raised: Trouble number {n}." for n in range(10))
    assert send_notification(receiver.url, "title", body, "warning") == SENT
    assert max(len(notification["message"]) for notification in receiver.notifications) <= 160
    assert receiver.lines("Trouble number") == ["Raised"] * 10


def leave_tilted(station):
    station.do("move", angle_deg=20)
    station.do("stop")
    station.run(1)


def is_urgent(station):
    return list(alerts(station)["raised"])[:1] == ["tilt/unsafe-wind"]


def test_unsafe_wind_is_urgent_at_once_and_repeated_until_it_ends(watched, receiver):
    station = watched(**{"alerts.after_s": 20, "alerts.repeat_s": 100})
    leave_tilted(station)
    station.change_climate(speed_ms=40)
    station.run_periods(3)
    assert is_urgent(station)
    deliver(station)
    urgent = [
        one for one in receiver.notifications if one["title"].startswith("[trailer-1] URGENT: ")
    ]
    assert [one["type"] for one in urgent] == ["failure"]
    count_before = len(receiver.lines("URGENT"))
    station.kill("sodar")
    station.kill("tilt")
    station.kill("dashboard")
    station.start("dashboard")
    station.run(105)
    deliver(station)
    assert len(receiver.lines("URGENT")) == count_before + 1
    station.start("sodar")
    station.start("tilt")
    station.run(2)
    assert station.do("park")["state"] == "done"
    station.run_until(lambda: not is_urgent(station))
    deliver(station)
    count_before = len(receiver.lines("URGENT"))
    station.run(105)
    deliver(station)
    assert len(receiver.lines("URGENT")) == count_before


@pytest.mark.parametrize("failure", ["offline", "blind"])
def test_a_platform_last_seen_tilted_is_urgent_in_a_gale_even_after_a_restart(watched, failure):
    station = watched(**{"alerts.urls": ""})
    leave_tilted(station)
    if failure == "offline":
        station.kill("tilt")
    station.trailer.inclinometer.silent = True
    station.run(3)
    station.kill("dashboard")
    station.start("dashboard")
    station.run_periods(2)
    assert not is_urgent(station)
    station.change_climate(speed_ms=40)
    station.run_until(lambda: is_urgent(station), periods=3)
    seen_by_status = StationStatus(station.monotonic)
    for service in SERVICES:
        seen_by_status.on_message(ServiceStatus(**station.messages(f"status/{service}")[-1]))
    assert next(iter(seen_by_status.problems())) == "tilt/unsafe-wind"
    assert seen_by_status.health().headline.startswith("Urgent")
    station.run_periods(3)
    assert is_urgent(station)
    station.change_climate(speed_ms=5)
    station.run_until(lambda: not is_urgent(station), periods=4)


def test_a_level_platform_in_a_gale_is_not_urgent_without_its_service(watched):
    station = watched(**{"alerts.urls": ""})
    station.kill("tilt")
    station.change_climate(speed_ms=40)
    station.run_periods(4)
    assert list(alerts(station)["raised"]) == ["tilt/offline"]


def test_an_urgent_notice_waits_once_and_ahead_of_a_full_queue(watched, receiver):
    notifier = Notifier(watched(workers=True)._hosts["dashboard"].service.context)
    for number in range(300):
        notifier.add(f"trouble {number}", is_raised=True)
        if number < 50:
            notifier.add("a gale", is_raised=True, is_urgent=True)
    assert notifier.unsent == 200
    wait_for(lambda: notifier.tick() or notifier.unsent < 200)
    assert receiver.lines("") == ["URGENT"] + ["Raised"] * 9
