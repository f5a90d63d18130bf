"""Keeps notifications on disk until each address has had them, however long the uplink is down."""

import hashlib
import json
import math
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.reports.wording import sentence
from sodarcal.runtime.service import ServiceContext
from sodarcal_station.dashboard import notify_worker

MOST_WAITING = 200
MOST_AT_ONCE = 10
"""Lines in one notification, which chat services keep short."""
PATIENCE_S = 90.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 5.0, 600.0


class Notification(BaseModel, frozen=True):
    time: str
    is_raised: bool
    text: str
    is_urgent: bool = False

    @property
    def line(self) -> str:
        word = "Cleared" if not self.is_raised else "URGENT" if self.is_urgent else "Raised"
        return f"{word}: {sentence(self.text)}"


class UnsentNotifications(BaseModel):
    storage_key: ClassVar[str] = "Unsent"
    notices: list[Notification] = []


@dataclass
class _Address:
    url: str
    key: str
    """Stands for the URL on disk, since that holds a token."""
    unsent: UnsentNotifications
    pause_s: float = 0.0
    next_try_s: float = -math.inf
    failure: str | None = None


@dataclass
class _Delivery:
    address: _Address
    notices: list[Notification]
    process: subprocess.Popen[bytes]
    deadline_s: float
    """On the real clock, by which the process runs even when the station's is virtual."""


class Notifier:
    """Apprise runs in a process of its own: it is large, and a server may keep it waiting."""

    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._addresses = []
        for url in dict.fromkeys(context.config.alerts.urls.get_secret_value().split()):
            key = hashlib.sha256(url.encode()).hexdigest()[:16]
            self._addresses.append(
                _Address(
                    url, key, context.store.load(UnsentNotifications, key) or UnsentNotifications()
                )
            )
        self._delivery: _Delivery | None = None

    @property
    def unsent(self) -> int:
        return max((len(address.unsent.notices) for address in self._addresses), default=0)

    def problems(self) -> dict[str, str]:
        failures = [
            f"address {number} of alerts.urls {address.failure}"
            for number, address in enumerate(self._addresses, 1)
            if address.failure
        ]
        return {"notifications": "; ".join(failures)} if failures else {}

    def add(self, text: str, *, is_raised: bool, is_urgent: bool = False) -> None:
        """Urgent notices go first and without a pause. A repeat is dropped while one waits."""
        when = f"{self._context.now():%Y-%m-%d %H:%M} UTC"
        notice = Notification(time=when, is_raised=is_raised, text=text, is_urgent=is_urgent)
        for address in self._addresses:
            urgent = [one for one in address.unsent.notices if one.is_urgent]
            others = [one for one in address.unsent.notices if not one.is_urgent]
            if not is_urgent:
                others.append(notice)
            elif not urgent or urgent[-1].is_raised != is_raised:
                urgent = [*urgent, notice][-MOST_AT_ONCE:]
                address.pause_s, address.next_try_s = 0.0, -math.inf
            self._keep(address, urgent + others[len(urgent) - MOST_WAITING :])

    def tick(self) -> None:
        now_s = self._context.monotonic()
        if delivery := self._delivery:
            if time.monotonic() > delivery.deadline_s:
                delivery.process.kill()
            if (status := delivery.process.poll()) is not None:
                self._delivery = None
                self._conclude(delivery, status)
        elif due := [a for a in self._addresses if a.unsent.notices and now_s >= a.next_try_s]:
            self._send(min(due, key=lambda address: address.next_try_s))

    def close(self) -> None:
        if self._delivery:
            self._delivery.process.kill()
            self._delivery.process.wait()

    def _send(self, address: _Address) -> None:
        notices, station = address.unsent.notices[:MOST_AT_ONCE], self._context.config.station
        raised = sum(notice.is_raised for notice in notices)
        counts = f"Alerts: {raised} raised, {len(notices) - raised} cleared"
        title = notices[0].line if len(notices) == 1 else counts
        kind = "warning" if raised else "success"
        urgent = [notice for notice in notices if notice.is_urgent]
        if urgent and urgent[-1].is_raised:
            title, kind = urgent[-1].line, "failure"
        letter = {
            "url": address.url,
            "title": f"[{station.name}] {title}",
            "body": "\n".join(f"{notice.time}  {notice.line}" for notice in notices),
            "kind": kind,
        }
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", notify_worker.__name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # an HTTP library's complaint may quote the token
            )
        except OSError as error:
            self._try_later(address, f"was not tried: {error.strerror}")
            return
        if process.stdin:
            with suppress(OSError), process.stdin:
                process.stdin.write(json.dumps(letter).encode())
        self._delivery = _Delivery(address, notices, process, time.monotonic() + PATIENCE_S)

    def _conclude(self, delivery: _Delivery, status: int) -> None:
        address = delivery.address
        if status:
            self._try_later(
                address,
                notify_worker.FAILURES.get(status, notify_worker.FAILURES[notify_worker.UNSENT]),
            )
            return
        address.failure, address.pause_s = None, 0.0
        sent = set(map(id, delivery.notices))
        self._keep(address, [notice for notice in address.unsent.notices if id(notice) not in sent])

    def _try_later(self, address: _Address, failure: str) -> None:
        address.failure = failure
        address.pause_s = min(2 * address.pause_s or FIRST_PAUSE_S, LONGEST_PAUSE_S)
        address.next_try_s = self._context.monotonic() + address.pause_s

    def _keep(self, address: _Address, notices: list[Notification]) -> None:
        address.unsent.notices = notices
        self._context.store.save(address.unsent, address.key)
