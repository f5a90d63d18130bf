"""Queues notifications on disk until they are delivered, however long the uplink is down."""

import hashlib
import math
import subprocess
import time
from dataclasses import dataclass
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.reports.wording import sentence
from sodarcal.runtime.service import ServiceContext
from sodarcal_station.dashboard import notify_worker

MAX_QUEUED = 200
MAX_PER_MESSAGE = 10
"""Lines in one notification, which chat services keep short."""
SEND_TIMEOUT_S = 90.0
FIRST_PAUSE_S, MAX_PAUSE_S = 5.0, 600.0


class Notification(BaseModel, frozen=True):
    """One line of a message: an alert that was raised or cleared."""

    time: str
    is_raised: bool
    text: str
    is_urgent: bool = False

    @property
    def line(self) -> str:
        label = "Cleared" if not self.is_raised else "URGENT" if self.is_urgent else "Raised"
        return f"{label}: {sentence(self.text)}"


class UnsentNotifications(BaseModel):
    """The saved queue of one address."""

    storage_key: ClassVar[str] = "Unsent"
    notices: list[Notification] = []


@dataclass
class _Address:
    """One configured URL, with its queue and its retry state."""

    url: str
    key: str
    """A hash that replaces the URL on disk, since the URL holds a token."""
    unsent: UnsentNotifications
    pause_s: float = 0.0
    next_try_s: float = -math.inf
    failure: str | None = None


@dataclass
class _Delivery:
    """A message that a worker process is sending."""

    address: _Address
    notices: list[Notification]
    process: subprocess.Popen[bytes]
    deadline_s: float
    """On the real clock, because the process runs in real time even in a virtual station."""


class Notifier:
    """Sends queued notifications to each address, one message at a time, and retries failures."""

    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._addresses = []
        for url in notify_worker.configured_urls(context.config.alerts.urls.get_secret_value()):
            key = hashlib.sha256(url.encode()).hexdigest()[:16]
            unsent = context.store.load(UnsentNotifications, key) or UnsentNotifications()
            self._addresses.append(_Address(url, key, unsent))
        self._delivery: _Delivery | None = None

    @property
    def unsent(self) -> int:
        return max((len(address.unsent.notices) for address in self._addresses), default=0)

    def problems(self) -> dict[str, str]:
        """The addresses that fail, by number, as a problem of the dashboard service."""
        failures = [
            f"address {number} of alerts.urls {address.failure}"
            for number, address in enumerate(self._addresses, 1)
            if address.failure
        ]
        return {"notifications": "; ".join(failures)} if failures else {}

    def add(self, text: str, *, is_raised: bool, is_urgent: bool = False) -> None:
        """Queue a notification. Urgent ones go first, at once, and are not queued twice."""
        when = f"{self._context.now():%Y-%m-%d %H:%M} UTC"
        notice = Notification(time=when, is_raised=is_raised, text=text, is_urgent=is_urgent)
        for address in self._addresses:
            urgent = [one for one in address.unsent.notices if one.is_urgent]
            others = [one for one in address.unsent.notices if not one.is_urgent]
            if not is_urgent:
                others.append(notice)
            elif not urgent or urgent[-1].is_raised != is_raised:
                urgent = [*urgent, notice][-MAX_PER_MESSAGE:]
                address.pause_s, address.next_try_s = 0.0, -math.inf
            self._save(address, urgent + others[len(urgent) - MAX_QUEUED :])

    def tick(self) -> None:
        """Check the delivery in progress, or start the next one that is due."""
        now_s = self._context.monotonic()
        if delivery := self._delivery:
            if time.monotonic() > delivery.deadline_s:
                delivery.process.kill()
            if (status := delivery.process.poll()) is not None:
                self._delivery = None
                self._finish(delivery, status)
        elif due := [a for a in self._addresses if a.unsent.notices and now_s >= a.next_try_s]:
            self._send(min(due, key=lambda address: address.next_try_s))

    def close(self) -> None:
        if self._delivery:
            self._delivery.process.kill()
            self._delivery.process.wait()

    def _send(self, address: _Address) -> None:
        notices, station = address.unsent.notices[:MAX_PER_MESSAGE], self._context.config.station
        raised = sum(notice.is_raised for notice in notices)
        counts = f"Alerts: {raised} raised, {len(notices) - raised} cleared"
        title = notices[0].line if len(notices) == 1 else counts
        kind = "warning" if raised else "success"
        urgent = [notice for notice in notices if notice.is_urgent]
        if urgent and urgent[-1].is_raised:
            title, kind = urgent[-1].line, "failure"
        body = "\n".join(f"{notice.time}  {notice.line}" for notice in notices)
        try:
            process = notify_worker.start(address.url, f"[{station.name}] {title}", body, kind)
        except OSError as error:
            self._try_later(address, f"was not tried: {error.strerror}")
        else:
            self._delivery = _Delivery(address, notices, process, time.monotonic() + SEND_TIMEOUT_S)

    def _finish(self, delivery: _Delivery, status: int) -> None:
        address = delivery.address
        if failure := notify_worker.describe_failure(status):
            self._try_later(address, failure)
            return
        address.failure, address.pause_s = None, 0.0
        sent = set(map(id, delivery.notices))
        self._save(address, [notice for notice in address.unsent.notices if id(notice) not in sent])

    def _try_later(self, address: _Address, failure: str) -> None:
        address.failure = failure
        address.pause_s = min(2 * address.pause_s or FIRST_PAUSE_S, MAX_PAUSE_S)
        address.next_try_s = self._context.monotonic() + address.pause_s

    def _save(self, address: _Address, notices: list[Notification]) -> None:
        address.unsent.notices = notices
        self._context.store.save(address.unsent, address.key)
