"""The live state that the page shows: commands, events and a running procedure."""

import json
import socket
from contextlib import closing
from datetime import UTC, datetime

from sodarcal.client.commands import CommandSender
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
from sodarcal_station.dashboard import service, view_model
from tests.client.fake_broker import FakeBroker
from tests.dashboard.conftest import config_in
from tests.live.servers import listening
from tests.station.virtual import VirtualStation
from tests.waiting import wait_for

NOW = datetime(2026, 5, 4, tzinfo=UTC)


def newest_command(sender):
    return next(view_model.describe_commands(sender))


def test_a_command_without_a_reply_says_so_and_a_late_copy_does_not_undo_its_outcome():
    sender = CommandSender(print, "page", clock := FakeBroker())
    own = sender.create("park", {}, 10).id
    sender.on_message(Reply(id="somebody else's", command="park", state="done"))
    assert newest_command(sender)["state"] == "sent"
    clock.seconds += view_model.REPLY_TIMEOUT_S + 1
    assert newest_command(sender)["state"] == "unanswered"
    for state in ("accepted", "failed", "accepted"):
        sender.on_message(Reply(id=own, command="park", state=state, reason=f"it is {state}"))
    assert newest_command(sender).items() >= {"state": "failed", "reason": "it is failed"}.items()


def test_a_stop_that_only_the_tilt_service_received_is_shown_as_done():
    sender = CommandSender(print, "page", clock := FakeBroker())
    notice = StopNotice(time=NOW, id=sender.create("stop", {}, 10).id)
    sender.on_message(PlatformState.model_construct(last_stop=notice))
    clock.seconds += view_model.REPLY_TIMEOUT_S + 1
    assert newest_command(sender)["state"] == "done"


def test_a_value_that_is_not_repeated_is_kept_and_marked_stale(tmp_path):
    now_s = 0
    status = StationStatus(lambda: now_s)
    builder = view_model.ViewBuilder(config_in(tmp_path), status)
    nothing = dict.fromkeys(("standing_since", "fault", "unsafe", "order", "last_stop"))
    status.on_message(
        PlatformState(angle_deg=7, level=False, motor_on=False, token="secret", **nothing)
    )
    assert not builder.view(NOW).state["platform"]["stale"]
    now_s = 60
    state = builder.view(NOW).state
    assert state["platform"].items() >= {"angle_deg": 7, "stale": True, "heard_s": 60}.items()
    assert "secret" not in json.dumps(state)


def test_the_wind_is_not_said_to_be_measured_while_the_platforms_angle_is_unknown(tmp_path):
    with closing(VirtualStation(tmp_path, ("conductor", "sodar", "tilt"))) as station:
        station.run_periods(2)
        station.do("move", angle_deg=20)
        station.kill("tilt")
        station.heard = [one for one in station.heard if one[0] != "live/tilt"]
    status = StationStatus(station.monotonic)
    for topic, payload in station.heard:
        if message := decode(Packet(topic, payload), status.listens):
            status.on_message(message)
    assert status.activity().headline == "The platform's angle is unknown"


def test_the_estimates_are_those_of_the_running_procedure_and_make_sense(tmp_path):
    status = StationStatus(lambda: 0)
    builder = view_model.ViewBuilder(config_in(tmp_path), status)
    status.on_message(Progress(id="new", procedure="calibration", step=3, steps=8, doing="holding"))
    for job, used, zenith in [("old", 9, 1), ("new", 4, 17.5), ("new", 5, "nan"), ("new", [], 3)]:
        request = AnalysisRequest(id=job, procedure="", since=NOW, until=NOW, final=False)
        figures = {"periods_used": used, "zenith_deg": zenith, "sigma_deg": 0.3}
        builder.on_message(AnalysisResponse(request=request, figures=figures))
    assert builder.view(NOW).state["procedure"]["estimates"] == [[4, 17.5, 0.3]]


def test_events_come_once_in_plain_words_and_outlast_a_restart(tmp_path):
    with closing(VirtualStation(tmp_path, ("conductor", "sodar", "tilt", "recorder"))) as station:
        station.do("move", angle_deg=99)
        station.run(1)
        builder = view_model.ViewBuilder(station.config, StationStatus(station.monotonic))
        for event in station.archived(EventRecord):
            builder.on_message(event)
    (text,) = [event.text for event in builder.view(NOW).events if event.code == "command"]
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
        station.run(service.RETRY_S + 1)
        assert not station.problems("dashboard")
        assert listening(port)
    wait_for(lambda: not listening(port))


def test_a_result_with_odd_figures_is_left_to_its_certificate():
    status = StationStatus(lambda: 0)
    about = {"procedure": "audit", "id": 1, "time": NOW, "certificate": ""}
    status.on_message(Result(**about, verdict="fail", checks=[1]))
    assert status.latest_results().headline == "Audit: see its certificate"
