"""The checks that a request must pass, and the login."""

import json
from typing import Any

from bottle import HTTPResponse, request

from sodarcal.contract.config import Config
from sodarcal_station.dashboard.access import (
    SESSION_S,
    Session,
    Sessions,
    TooManyGuessesError,
    is_our_name,
    same,
)
from sodarcal_station.dashboard.responses import refusal, respond_json

READ_ONLY = "this dashboard is read-only: set SODARCAL_DASHBOARD_PASSWORD on the station"


def _header(name: str) -> str:
    return str(request.environ.get(f"HTTP_{name.upper().replace('-', '_')}", ""))


def json_body() -> dict[str, Any]:
    try:
        body = json.loads(request.body.read() or b"{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise refusal(400, "the body should be a JSON object")
    return body


class Guard:
    def __init__(self, config: Config) -> None:
        self._settings = config.dashboard
        self._password = self._settings.password.get_secret_value()
        self._sessions = Sessions(self._password)
        # Browsers keep one jar for all ports of a host, such as tunnels to several stations.
        self._cookie = f"sodarcal-{config.station.name}-{self._settings.port}"

    def check_source(self) -> None:
        """Of every request."""
        host = _header("Host")
        if not is_our_name(host, self._settings):
            raise refusal(421, "not a name of this station: add it to dashboard.names")
        foreign = _header("Sec-Fetch-Site") in ("cross-site", "same-site")
        if request.method not in ("GET", "HEAD"):
            foreign = foreign or _header("Origin") not in (f"http://{host}", f"https://{host}")
        elif not request.path.startswith("/api/"):
            foreign = False  # others may link to the page and to certificates
        if foreign:
            raise refusal(403, "the request does not come from this page")

    def check_reader(self) -> None:
        if self._settings.exposed and not self._session():
            raise refusal(401, "log in first")

    def check_commander(self) -> Session:
        if not self._password:
            raise refusal(403, READ_ONLY)
        if not (session := self._session()):
            raise refusal(401, "log in first")
        if not same(_header("X-CSRF-Token"), session.token):
            raise refusal(403, "the page's token is out of date: load it again")
        return session

    def rights(self) -> str:
        return "command" if self._session() else "login" if self._password else "read"

    def token(self) -> HTTPResponse:
        """Never beside text from the bus, where compression could give it away."""
        session = self._session()
        return respond_json({"token": session and session.token})

    def log_in(self) -> HTTPResponse:
        if not self._password:
            return refusal(403, READ_ONLY)
        password, address = str(json_body().get("password")), request.environ["REMOTE_ADDR"]
        try:
            session = self._sessions.open(password, address)
        except TooManyGuessesError:
            return refusal(429, "too many wrong passwords: wait a minute")
        if session is None:
            return refusal(401, "that is not the password")
        return self._with_cookie(respond_json({"token": session.token}), session.key, SESSION_S)

    def log_out(self) -> HTTPResponse:
        self._sessions.end(self.check_commander())
        return self._with_cookie(respond_json({}), "", 0)

    def _session(self) -> Session | None:
        # Not by `http.cookies`, which drops them all if another program's cookie is odd.
        cookies = dict(one.strip().partition("=")[::2] for one in _header("Cookie").split(";"))
        return self._sessions.find(cookies.get(self._cookie, ""))

    def _with_cookie(self, response: HTTPResponse, key: str, lasts_s: int) -> HTTPResponse:
        secure = _header("Origin").startswith("https:")
        options = {"path": "/", "httponly": True, "samesite": "strict", "secure": secure}
        response.set_cookie(self._cookie, key, max_age=lasts_s, **options)
        return response
