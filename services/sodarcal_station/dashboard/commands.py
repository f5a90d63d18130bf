"""Sends the page's commands, as any operator would, and keeps their replies."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

from sodarcal.contract.messages import Reply, StopNotice
from sodarcal.contract.topics import Packet

LASTS_S = 10.0
"""A command that the link or the broker delivers later than this starts nothing."""
ANSWER_S = 4.0
KEPT = 4
HALTED = "the motor is halted, though the conductor is silent"
NO_ANSWER = "the conductor or the broker may be down"


@dataclass
class _Sent:
    id: str
    name: str
    sent_s: float
    reply: Reply | None = None
    has_halted: bool = False


class CommandSender:
    """Safe to use from any thread."""

    def __init__(
        self, send: Callable[[Packet], None], monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self._send, self._monotonic = send, monotonic
        self._sent: deque[_Sent] = deque(maxlen=KEPT)
        self._lock = threading.Lock()

    def send(self, name: str, arguments: dict[str, Any], late_s: float = 0.0) -> str:
        """Returns the id. The conductor alone judges the arguments, and whether it is too late."""
        sent = _Sent(f"page-{uuid4().hex[:8]}", name, self._monotonic())
        with self._lock:
            self._sent.appendleft(sent)
        envelope = {"id": sent.id}
        if name != "stop":  # better late than refused because the clock has just been set
            expires_s = time.time() + LASTS_S - late_s
            envelope["expires"] = datetime.fromtimestamp(expires_s, UTC).isoformat()
        self._send(Packet(f"command/{name}", json.dumps(arguments | envelope).encode()))
        return sent.id

    def hear(self, word: Reply | StopNotice) -> None:
        with self._lock:
            for sent in (sent for sent in self._sent if sent.id == word.id):
                if isinstance(word, StopNotice):
                    sent.has_halted = True
                elif not sent.reply or sent.reply.state == "accepted":
                    sent.reply = word

    def recent(self) -> list[dict[str, Any]]:
        """The newest first. Beside a reply's states there are `sent` and `unanswered`."""
        with self._lock:
            return [self._describe(sent) for sent in self._sent]

    def _describe(self, sent: _Sent) -> dict[str, Any]:
        age_s = self._monotonic() - sent.sent_s
        overdue = ("done", HALTED) if sent.has_halted else ("unanswered", NO_ANSWER)
        state, reason = overdue if age_s > ANSWER_S else ("sent", None)
        if sent.reply:
            state, reason = sent.reply.state, sent.reply.reason
        return {"id": sent.id, "name": sent.name, "state": state, "reason": reason, "age_s": age_s}
