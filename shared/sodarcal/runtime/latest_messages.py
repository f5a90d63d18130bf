"""The last message of each kind, and how long ago it came."""

from collections.abc import Callable
from typing import TypeVar

from sodarcal.contract.messages import Message

M = TypeVar("M", bound=Message)

SILENT_AFTER_S = 12.0
"""Every live value is repeated more often than this."""


class LatestMessages:
    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic = monotonic
        self._last: dict[type[Message], tuple[Message, float]] = {}

    def hear(self, message: Message) -> None:
        self._last[type(message)] = message, self._monotonic()

    def last(self, model: type[M]) -> tuple[M, float] | None:
        """The message and its age in seconds, however old."""
        message, heard_s = self._last.get(model, (None, 0.0))
        return (message, self._monotonic() - heard_s) if isinstance(message, model) else None

    def fresh(self, model: type[M], within_s: float = SILENT_AFTER_S) -> M | None:
        last = self.last(model)
        return last[0] if last and last[1] < within_s else None
