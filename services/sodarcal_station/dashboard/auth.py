"""The web page's login, and its checks against requests from other sites."""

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
from sodarcal_station.dashboard.responses import error_response, respond_json

SESSION_S = 7 * 86_400
MAX_SESSIONS = 64
GUESSES_PER_ADDRESS, GUESSES_OF_ALL, GUESS_WINDOW_S = 5, 30, 60.0
"""Wrong passwords that one address, and all together, may try in this time."""
READ_ONLY = "this dashboard is read-only: set SODARCAL_DASHBOARD_PASSWORD on the station"

_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:\[\]]+?)\.?)(?::\d{1,5})?")


@dataclass(frozen=True)
class LoginSession:
    """One browser's login."""

    key: str
    """Sent in the cookie."""
    token: str
    """The CSRF token, sent in each command's header, which another site cannot set."""
    ends_s: float


def is_allowed_host(host_header: str, settings: DashboardConfig) -> bool:
    """Whether a Host header is an IP address or one of our names. This stops DNS rebinding."""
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
    """The current logins, held in memory, with a limit on wrong passwords. Thread-safe."""

    def __init__(self, password: str, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._password, self._monotonic = password, monotonic
        self._sessions: deque[LoginSession] = deque(maxlen=MAX_SESSIONS)
        self._failures: deque[tuple[float, str]] = deque(maxlen=GUESSES_OF_ALL)
        self._lock = threading.Lock()

    def open(self, password: str, address: str) -> LoginSession:
        """Start a session, or raise an error response."""
        with self._lock:
            now_s = self._monotonic()
            guessers = [who for when_s, who in self._failures if now_s - when_s < GUESS_WINDOW_S]
            if guessers.count(address) >= GUESSES_PER_ADDRESS or len(guessers) >= GUESSES_OF_ALL:
                raise error_response(429, "too many wrong passwords: wait a minute")
            if not self._password or not same(password, self._password):
                self._failures.append((now_s, address))
                raise error_response(401, "that is not the password")
            key, token = secrets.token_urlsafe(), secrets.token_urlsafe()
            self._sessions.append(LoginSession(key, token, now_s + SESSION_S))
            return self._sessions[-1]

    def find(self, key: str) -> LoginSession | None:
        with self._lock:
            unexpired = (one for one in self._sessions if self._monotonic() < one.ends_s)
            return next((one for one in unexpired if same(key, one.key)), None)

    def end(self, session: LoginSession) -> None:
        with self._lock:
            if session in self._sessions:
                self._sessions.remove(session)


def same(given: str, secret: str) -> bool:
    """Compare two strings in constant time."""
    return hmac.compare_digest(*(text.encode(errors="surrogatepass") for text in (given, secret)))


def _header(name: str) -> str:
    return str(request.environ.get(f"HTTP_{name.upper().replace('-', '_')}", ""))


def json_body() -> dict[str, Any]:
    """The request's body. Raises an error response unless it is a JSON object."""
    try:
        body = json.loads(request.body.read() or b"{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise error_response(400, "the body should be a JSON object")
    return body


class RequestGuard:
    """Checks each request, and handles logins. A failed check raises an error response."""

    def __init__(self, config: Config) -> None:
        self._settings = config.dashboard
        self._password = self._settings.password.get_secret_value()
        self._sessions = LoginSessions(self._password)
        # Browsers share cookies between a host's ports, which may be tunnels to several stations.
        self._cookie = f"sodarcal-{config.station.name}-{self._settings.port}"

    def check_origin(self) -> None:
        """Refuse a request for an unknown host name, or from another site."""
        host = _header("Host")
        if not is_allowed_host(host, self._settings):
            raise error_response(421, "not a name of this station: add it to dashboard.names")
        foreign = _header("Sec-Fetch-Site") in ("cross-site", "same-site")
        if request.method not in ("GET", "HEAD"):
            foreign = foreign or _header("Origin") not in (f"http://{host}", f"https://{host}")
        elif not request.path.startswith("/api/"):
            foreign = False  # others may link to the page and to certificates
        if foreign:
            raise error_response(403, "the request does not come from this page")

    def check_reader(self) -> None:
        """Require a login if other computers can reach the page."""
        if self._settings.exposed and not self._session():
            raise error_response(401, "log in first")

    def check_commander(self) -> LoginSession:
        """Require a login and its CSRF token."""
        if not self._password:
            raise error_response(403, READ_ONLY)
        if not (session := self._session()):
            raise error_response(401, "log in first")
        if not same(_header("X-CSRF-Token"), session.token):
            raise error_response(403, "the page's token is out of date: load it again")
        return session

    def rights(self) -> str:
        """What this browser may do: `command`, `login` or only `read`."""
        return "command" if self._session() else "login" if self._password else "read"

    def token(self) -> HTTPResponse:
        """The CSRF token, by itself: compressed together with other text, it could leak."""
        session = self._session()
        return respond_json({"token": session and session.token})

    def log_in(self) -> HTTPResponse:
        if not self._password:
            return error_response(403, READ_ONLY)
        password, address = str(json_body().get("password")), request.environ["REMOTE_ADDR"]
        session = self._sessions.open(password, address)
        return self._with_cookie(respond_json({"token": session.token}), session.key, SESSION_S)

    def log_out(self) -> HTTPResponse:
        self._sessions.end(self.check_commander())
        return self._with_cookie(respond_json({}), "", 0)

    def _session(self) -> LoginSession | None:
        # `http.cookies` would drop them all if another program's cookie is malformed.
        cookies = dict(one.strip().partition("=")[::2] for one in _header("Cookie").split(";"))
        return self._sessions.find(cookies.get(self._cookie, ""))

    def _with_cookie(self, response: HTTPResponse, key: str, max_age_s: int) -> HTTPResponse:
        secure = _header("Origin").startswith("https:")
        options = {"path": "/", "httponly": True, "samesite": "strict", "secure": secure}
        response.set_cookie(self._cookie, key, max_age=max_age_s, **options)
        return response
