"""What the page is told of commands, events and a running procedure."""

import json
import socket
from contextlib import closing
from datetime import UTC, datetime

from sodarcal.client.status import StationStatus
from sodarcal.contract.messages import (
    AnalysisRequest,
    AnalysisResponse,
    PlatformState,
    Progress,
    Reply,
    Result,
    StopNotice,
    decode,
)
from sodarcal.contract.records import EventRecord
from sodarcal.contract.topics import Packet
from sodarcal_station.dashboard import page, view_model
from sodarcal_station.dashboard.commands import ANSWER_S, CommandSender
from tests.dashboard.conftest import config_in
from tests.live.servers import listening
from tests.station.virtual import VirtualStation
from tests.waiting import wait_for

NOW = datetime(2026, 5, 4, tzinfo=UTC)


def test_a_command_without_a_reply_says_so_and_a_late_copy_does_not_undo_its_ending():
    now_s = 0
    desk = CommandSender(lambda _: None, lambda: now_s)
    own = desk.send("park", {})
    desk.hear(Reply(id="somebody else's", command="park", state="done"))
    assert desk.recent()[0]["state"] == "sent"
    now_s += ANSWER_S + 1
    assert desk.recent()[0]["state"] == "unanswered"
    for state in ("accepted", "failed", "accepted"):
        desk.hear(Reply(id=own, command="park", state=state, reason=f"it is {state}"))
    assert desk.recent()[0].items() >= {"state": "failed", "reason": "it is failed"}.items()


def test_a_stop_that_only_the_tilt_service_heard_is_shown_as_done():
    now_s = 0
    desk = CommandSender(lambda _: None, lambda: now_s)
    desk.hear(StopNotice(time=NOW, id=desk.send("stop", {})))
    now_s += ANSWER_S + 1
    assert desk.recent()[0]["state"] == "done"


def test_a_value_that_is_not_repeated_is_kept_and_marked_stale(tmp_path):
    now_s = 0
    overview = StationStatus(lambda: now_s)
    shown = view_model.ViewBuilder(config_in(tmp_path), overview)
    nothing = dict.fromkeys(("standing_since", "fault", "unsafe", "order", "last_stop"))
    overview.hear(
        PlatformState(angle_deg=7, level=False, motor_on=False, token="secret", **nothing)
    )
    assert not shown.view(NOW).state["platform"]["stale"]
    now_s = 60
    state = shown.view(NOW).state
    assert state["platform"].items() >= {"angle_deg": 7, "stale": True, "heard_s": 60}.items()
    assert "secret" not in json.dumps(state)


def test_the_wind_is_not_said_to_be_measured_while_the_platforms_angle_is_unknown(tmp_path):
    with closing(VirtualStation(tmp_path, ("conductor", "sodar", "tilt"))) as station:
        station.run_periods(2)
        station.do("move", angle_deg=20)
        station.kill("tilt")
        station.heard = [one for one in station.heard if one[0] != "live/tilt"]
    overview = StationStatus(station.monotonic)
    for topic, payload in station.heard:
        if message := decode(Packet(topic, payload), overview.listens):
            overview.hear(message)
    assert overview.doing().headline == "The platform's angle is unknown"


def test_the_estimates_are_those_of_the_running_procedure_and_make_sense(tmp_path):
    overview = StationStatus(lambda: 0)
    shown = view_model.ViewBuilder(config_in(tmp_path), overview)
    overview.hear(Progress(id="new", procedure="calibration", step=3, steps=8, doing="holding"))
    for job, used, zenith in [("old", 9, 1), ("new", 4, 17.5), ("new", 5, "nan"), ("new", [], 3)]:
        request = AnalysisRequest(id=job, procedure="", since=NOW, until=NOW, final=False)
        figures = {"periods_used": used, "zenith_deg": zenith, "sigma_deg": 0.3}
        shown.hear(AnalysisResponse(request=request, figures=figures))
    assert shown.view(NOW).state["procedure"]["estimates"] == [[4, 17.5, 0.3]]


def test_events_come_once_in_plain_words_and_outlast_a_restart(tmp_path):
    with closing(VirtualStation(tmp_path, ("conductor", "sodar", "tilt", "recorder"))) as station:
        station.do("move", angle_deg=99)
        station.run(1)
        shown = view_model.ViewBuilder(station.config, StationStatus(station.monotonic))
        for event in station.archived(EventRecord):
            shown.hear(event)
    (text,) = [event.text for event in shown.view(NOW).events if event.code == "command"]
    assert text.startswith("command `move` refused: 99° is out of range")


def test_a_busy_port_is_a_problem_until_it_is_free(tmp_path):
    taken = socket.create_server(("127.0.0.1", 0))
    port = taken.getsockname()[1]
    station = VirtualStation(
        tmp_path, ["dashboard"], {"dashboard.password": ""}, dashboard_port=port
    )
    with taken, closing(station):
        assert "in use" in station.problems("dashboard")["port"]
        taken.close()
        station.run(page.RETRY_S + 1)
        assert not station.problems("dashboard")
        assert listening(port)
    wait_for(lambda: not listening(port))


def test_a_result_with_odd_figures_is_left_to_its_certificate():
    overview = StationStatus(lambda: 0)
    about = {"procedure": "audit", "id": 1, "time": NOW, "certificate": ""}
    overview.hear(Result(**about, verdict="fail", checks=[1]))
    assert overview.found().headline == "Audit: see its certificate"
