"""Sends the page's commands, as any operator would, and keeps their replies."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import uuid4

from sodarcal.contract.messages import Reply
from sodarcal.contract.topics import Packet

LASTS = timedelta(seconds=10)
"""A command that a broker delivers later than this starts nothing."""
ANSWER_S = 4.0
KEPT = 4
NO_ANSWER = "the conductor or the broker may be down"


@dataclass
class _Sent:
    id: str
    name: str
    sent_s: float
    reply: Reply | None = None


class Desk:
    """Safe to use from any thread."""

    def __init__(
        self, send: Callable[[Packet], None], monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self._send, self._monotonic = send, monotonic
        self._sent: deque[_Sent] = deque(maxlen=KEPT)
        self._lock = threading.Lock()

    def send(self, name: str, arguments: dict[str, Any]) -> str:
        """Returns the command's id. The conductor alone judges the arguments."""
        sent = _Sent(f"page-{uuid4().hex[:8]}", name, self._monotonic())
        with self._lock:
            self._sent.appendleft(sent)
        envelope = {"id": sent.id, "expires": (datetime.now(UTC) + LASTS).isoformat()}
        self._send(Packet(f"command/{name}", json.dumps(arguments | envelope).encode()))
        return sent.id

    def hear(self, reply: Reply) -> None:
        with self._lock:
            for sent in self._sent:
                if sent.id == reply.id and (not sent.reply or sent.reply.state == "accepted"):
                    sent.reply = reply

    def recent(self) -> list[dict[str, Any]]:
        """The newest first. Beside a reply's states there are `sent` and `unanswered`."""
        with self._lock:
            return [self._describe(sent) for sent in self._sent]

    def _describe(self, sent: _Sent) -> dict[str, Any]:
        age_s = self._monotonic() - sent.sent_s
        state, reason = ("unanswered", NO_ANSWER) if age_s > ANSWER_S else ("sent", None)
        if sent.reply:
            state, reason = sent.reply.state, sent.reply.reason
        return {"id": sent.id, "name": sent.name, "state": state, "reason": reason, "age_s": age_s}
