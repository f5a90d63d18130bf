"""The checks that a request must pass, and the login."""

import hmac
import ipaddress
import json
import re
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bottle import HTTPResponse, request

from sodarcal.contract.config import Config, DashboardConfig
from sodarcal_station.dashboard.responses import refusal, respond_json

SESSION_S = 7 * 86_400
MOST_SESSIONS = 64
GUESSES, GUESSES_OF_ALL, GUESSING_S = 5, 30, 60.0
"""Wrong passwords that one address, and all together, may try in this time."""

_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:\[\]]+?)\.?)(?::\d{1,5})?")


class TooManyGuessesError(Exception):
    pass


@dataclass(frozen=True)
class LoginSession:
    key: str
    """In the cookie."""
    token: str
    """In each command's header, where another site cannot put it."""
    ends_s: float


def is_our_name(host_header: str, settings: DashboardConfig) -> bool:
    """Another site can point its own name at us, but cannot make a browser send an address."""
    if not (parts := _HOST.fullmatch(host_header.lower())):
        return False
    name = parts["v6"] or parts["name"]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        computer = socket.gethostname()
        own = [settings.host, computer, f"{computer}.local"] if settings.exposed else []
        return name in {one.lower() for one in ("localhost", *own, *settings.names)}
    return True


class LoginSessions:
    """Safe to use from any thread. They end with the process."""

    def __init__(self, password: str, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._password, self._monotonic = password, monotonic
        self._sessions: deque[LoginSession] = deque(maxlen=MOST_SESSIONS)
        self._guesses: deque[tuple[float, str]] = deque(maxlen=GUESSES_OF_ALL)
        self._lock = threading.Lock()

    def open(self, password: str, address: str) -> LoginSession | None:
        """None if the password is wrong."""
        with self._lock:
            now_s = self._monotonic()
            guessers = [who for when_s, who in self._guesses if now_s - when_s < GUESSING_S]
            if guessers.count(address) >= GUESSES or len(guessers) >= GUESSES_OF_ALL:
                raise TooManyGuessesError
            if not self._password or not same(password, self._password):
                self._guesses.append((now_s, address))
                return None
            session = LoginSession(
                secrets.token_urlsafe(), secrets.token_urlsafe(), now_s + SESSION_S
            )
            self._sessions.append(session)
            return session

    def find(self, key: str) -> LoginSession | None:
        with self._lock:
            lasting = (one for one in self._sessions if self._monotonic() < one.ends_s)
            return next((one for one in lasting if same(key, one.key)), None)

    def end(self, session: LoginSession) -> None:
        with self._lock:
            if session in self._sessions:
                self._sessions.remove(session)


def same(given: str, secret: str) -> bool:
    """In a time that does not tell where they differ."""
    return hmac.compare_digest(*(text.encode(errors="surrogatepass") for text in (given, secret)))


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


class RequestGuard:
    def __init__(self, config: Config) -> None:
        self._settings = config.dashboard
        self._password = self._settings.password.get_secret_value()
        self._sessions = LoginSessions(self._password)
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

    def check_commander(self) -> LoginSession:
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

    def _session(self) -> LoginSession | None:
        # Not by `http.cookies`, which drops them all if another program's cookie is odd.
        cookies = dict(one.strip().partition("=")[::2] for one in _header("Cookie").split(";"))
        return self._sessions.find(cookies.get(self._cookie, ""))

    def _with_cookie(self, response: HTTPResponse, key: str, lasts_s: int) -> HTTPResponse:
        secure = _header("Origin").startswith("https:")
        options = {"path": "/", "httponly": True, "samesite": "strict", "secure": secure}
        response.set_cookie(self._cookie, key, max_age=lasts_s, **options)
        return response
