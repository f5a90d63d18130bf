"""Who may reach the page under which name, and who is logged in."""

import hmac
import ipaddress
import re
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from sodarcal.contract.config import Dashboard

SESSION_S = 7 * 86_400
MOST_SESSIONS = 64
GUESSES, GUESSES_OF_ALL, GUESSING_S = 5, 30, 60.0
"""Wrong passwords that one address, and all together, may try in this time."""

_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:\[\]]+?)\.?)(?::\d{1,5})?")


class TooManyGuessesError(Exception):
    pass


@dataclass(frozen=True)
class Session:
    key: str
    """In the cookie."""
    token: str
    """In each command's header, where another site cannot put it."""
    ends_s: float


def is_our_name(host_header: str, settings: Dashboard) -> bool:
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


class Sessions:
    """Safe to use from any thread. They end with the process."""

    def __init__(self, password: str, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._password, self._monotonic = password, monotonic
        self._sessions: deque[Session] = deque(maxlen=MOST_SESSIONS)
        self._guesses: deque[tuple[float, str]] = deque(maxlen=GUESSES_OF_ALL)
        self._lock = threading.Lock()

    def open(self, password: str, address: str) -> Session | None:
        """None if the password is wrong."""
        with self._lock:
            now_s = self._monotonic()
            guessers = [who for when_s, who in self._guesses if now_s - when_s < GUESSING_S]
            if guessers.count(address) >= GUESSES or len(guessers) >= GUESSES_OF_ALL:
                raise TooManyGuessesError
            if not self._password or not same(password, self._password):
                self._guesses.append((now_s, address))
                return None
            session = Session(secrets.token_urlsafe(), secrets.token_urlsafe(), now_s + SESSION_S)
            self._sessions.append(session)
            return session

    def find(self, key: str) -> Session | None:
        with self._lock:
            lasting = (one for one in self._sessions if self._monotonic() < one.ends_s)
            return next((one for one in lasting if same(key, one.key)), None)

    def end(self, session: Session) -> None:
        with self._lock:
            if session in self._sessions:
                self._sessions.remove(session)


def same(given: str, secret: str) -> bool:
    """In a time that does not tell where they differ."""
    return hmac.compare_digest(*(text.encode(errors="surrogatepass") for text in (given, secret)))
