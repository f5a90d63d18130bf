import json
import socket
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from bottle import HTTPResponse
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.contract.commands import CommandRequest, TooLateError
from sodarcal.contract.config import DashboardConfig
from sodarcal.errors import InputError
from sodarcal_station.dashboard import auth, routes, server
from tests.dashboard.conftest import PASSWORD, config_in
from tests.live.servers import reserve_port
from tests.station.virtual import VirtualStation

READINGS = ["station", "state", "events", "history", "certificates"]


@pytest.mark.parametrize("reach", [{"host": "0.0.0.0"}, {"host": "::"}, {"names": ["t1.example"]}])
def test_a_page_that_others_can_reach_is_not_served_without_a_password(tmp_path, reach):
    settings = {f"dashboard.{key}": value for key, value in reach.items()}
    settings |= {"dashboard.enabled": True, "dashboard.port": (port := reserve_port())}
    with closing(VirtualStation(tmp_path, ["dashboard"], settings)) as station:
        assert "needs a password" in station.problems("dashboard")["password"]
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))


@pytest.mark.parametrize("host", ["", "a..b", "http://t1", "t1:8080"])
def test_a_host_that_cannot_be_one_is_refused(tmp_path, host):
    with pytest.raises(InputError, match=r"dashboard\.host.* no scheme or port"):
        config_in(tmp_path, host=host, password=PASSWORD)


def test_without_a_password_it_can_be_read_and_nobody_can_log_in_or_command(build_site):
    site = build_site()
    assert {site.get(f"/api/{name}").status for name in READINGS} == {200}
    assert site.get("/api/state").json()["rights"] == "read"
    for path in ("/api/login", "/api/command/stop"):
        refusal = site.post(path, {"password": ""})
        assert refusal.status == 403
        assert "SODARCAL_DASHBOARD_PASSWORD" in refusal.json()["error"]
    assert not site.sent


def test_a_command_needs_the_login_and_goes_out_with_an_id_and_a_deadline(site):
    assert site.post("/api/command/move", {"angle_deg": 5}).status == 401
    assert not site.sent
    cookie = site.log_in().headers["Set-Cookie"].lower()
    assert "httponly" in cookie
    assert "samesite=strict" in cookie

    answer = site.post("/api/command/move", {"angle_deg": 5, "id": 1, "expires": "2999-01-01"})
    (packet,) = site.sent
    command = CommandRequest.from_packet(packet).command(datetime.now(UTC))
    assert (packet.topic, packet.retained, command.angle_deg) == ("command/move", False, 5)
    assert command.id == answer.json()["id"]
    assert command.expires < datetime.now(UTC) + timedelta(seconds=11)

    assert site.post("/api/logout").status == 200
    assert site.post("/api/command/park").status == 401


def test_a_command_that_was_held_up_on_its_way_from_the_browser_is_too_late_but_not_a_stop(site):
    site.log_in()
    clicked = str(site.get("/api/state").json()["wall_s"] - 60)
    for name in ("park", "stop"):
        assert site.post(f"/api/command/{name}", X_Clicked_At=clicked).status == 202
    park, stop = map(CommandRequest.from_packet, site.sent)
    with pytest.raises(TooLateError):
        park.command(datetime.now(UTC))
    assert stop.means_stop(datetime.now(UTC) + timedelta(hours=1))  # the clock has just been set
    for odd in ("nan", "1e999", "-1e999", "soon", "9999999999"):
        assert site.post("/api/command/park", X_Clicked_At=odd).status == 202
        with pytest.raises(TooLateError):
            CommandRequest.from_packet(site.sent[-1]).command(
                datetime.now(UTC) + timedelta(seconds=11)
            )


@pytest.mark.parametrize(
    "forgery",
    [
        {"X_CSRF_Token": None},
        {"X_CSRF_Token": "gü\xe9ss"},
        {"Origin": None},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
    ],
    ids=str,
)
def test_another_site_cannot_command_with_the_operators_cookie(site, forgery):
    site.log_in()
    assert site.post("/api/command/park", **forgery).status in (403, 421)
    assert not site.sent


def test_another_site_can_link_to_the_page_but_cannot_read_it_or_start_a_download(site):
    assert site.get("/", Sec_Fetch_Site="cross-site").status == 200
    assert site.get("/api/wind.csv", Sec_Fetch_Site="cross-site").status == 403
    assert site.get("/api/state", Host="other.example").status == 421
    assert site.get("/api/state", Host="localhost:9000").status == 200


@given(st.text(), st.sampled_from(["{}.example", "localhost.{}x", "127.0.0.1.{}x:80"]))
def test_no_foreign_name_passes_for_ours(text, shape):
    assert not auth.is_allowed_host(shape.format(text), DashboardConfig(password=""))


def test_a_page_that_others_can_reach_shows_nothing_without_the_login(build_site):
    site = build_site(password=PASSWORD, names=["T1.example"])
    site.headers = {"Host": "t1.example", "Origin": "https://t1.example"}
    private = [f"/api/{name}" for name in (*READINGS, "wind.csv")] + ["/certificates/a/b"]
    assert {site.get(path).status for path in private} == {401}
    assert {site.get(path).status for path in ("/", "/static/main.js", "/healthz")} == {200}
    assert "secure" in site.log_in().headers["Set-Cookie"].lower()
    assert site.get("/api/state").json()["rights"] == "command"


def test_guessing_locks_logins_and_leaves_a_session_its_stop(site):
    site.log_in()
    guesses = [site.post("/api/login", {"password": f"\ud800{n}"}).status for n in range(6)]
    assert guesses == [401] * 5 + [429]
    assert site.post("/api/login", {"password": PASSWORD}).status == 429
    assert site.post("/api/command/stop").status == 202


def test_guesses_from_many_addresses_are_limited_and_locks_and_sessions_end():
    now_s = 0
    sessions = auth.LoginSessions(PASSWORD, lambda: now_s)
    for address in range(auth.GUESSES_OF_ALL):
        with pytest.raises(HTTPResponse) as wrong:
            sessions.open("guess", str(address))
        assert wrong.value.status_code == 401
    with pytest.raises(HTTPResponse) as locked:
        sessions.open(PASSWORD, "another")
    assert locked.value.status_code == 429
    now_s += auth.GUESS_WINDOW_S
    session = sessions.open(PASSWORD, "another")
    assert sessions.find(session.key) == session
    now_s += auth.SESSION_S
    assert sessions.find(session.key) is None


@pytest.mark.parametrize(
    ("name", "body", "status"),
    [
        ("move", "{", 400),
        ("move", "[1]", 400),
        ("move", "[" * 4000, 400),
        ("move", b"\xff", 400),
        ("move", json.dumps({"pad": "x" * 5000}), 413),
        ("%23", "{}", 404),
    ],
    ids=lambda value: str(value)[:8],
)
def test_a_bad_request_is_refused_and_sends_nothing(site, name, body, status):
    site.log_in()
    assert site.ask("POST", f"/api/command/{name}", body).status == status
    assert not site.sent


def test_clients_that_never_finish_their_requests_do_not_keep_a_stop_out(site):
    site.log_in()
    with ExitStack() as stack:
        for _ in range(3 * server.MAX_CONNECTIONS):
            slow = stack.enter_context(socket.create_connection(("127.0.0.1", site.port)))
            slow.sendall(b"POST /api/login HTTP/1.1\r\nContent-Length: 99\r\n\r\n{")
        assert site.post("/api/command/stop").status == 202
    assert [packet.topic for packet in site.sent] == ["command/stop"]


def test_every_answer_forbids_foreign_and_inline_script_and_framing(site):
    for path in ("/", "/api/state", "/nowhere", "/static/..%2Fweb.py"):
        policy = site.get(path).headers["Content-Security-Policy"]
        assert "script-src 'self';" in policy
        assert "frame-ancestors 'none'" in policy
    assert site.get("/static/..%2Fweb.py").status == 404


def test_assets_are_compressed_and_not_sent_twice(site):
    first = site.get("/", Accept_Encoding="gzip")
    assert int(first.headers["Content-Length"]) < len(first.data) / 2
    assert site.get("/", If_None_Match=first.headers["ETag"]).status == 304


def test_a_hung_service_fails_its_health_check_and_a_stop_still_goes_out(site, monkeypatch):
    site.log_in()
    assert site.get("/healthz").status == 200
    later_s = time.monotonic() + routes.STUCK_S + 1
    monkeypatch.setattr(routes, "time", SimpleNamespace(monotonic=lambda: later_s, time=time.time))
    assert (site.get("/healthz").status, site.get("/api/state").status) == (503, 503)
    assert site.post("/api/command/stop").status == 202
