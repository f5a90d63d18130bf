"""The latest live values, as a service or an operator's client has received them."""

from collections.abc import Callable
from typing import TypeVar

from sodarcal.contract.messages import Message

M = TypeVar("M", bound=Message)

SILENT_AFTER_S = 12.0
"""Every live value is repeated at a shorter interval than this."""


class LatestMessages:
    """The latest message of each type, and when it was received."""

    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic = monotonic
        self._last: dict[type[Message], tuple[Message, float]] = {}

    def on_message(self, message: Message) -> None:
        """Keep a message that has just been received."""
        self._last[type(message)] = message, self._monotonic()

    def last(self, model: type[M]) -> tuple[M, float] | None:
        """The message and its age in seconds, however old."""
        message, received_s = self._last.get(model, (None, 0.0))
        return (message, self._monotonic() - received_s) if isinstance(message, model) else None

    def fresh(self, model: type[M], within_s: float = SILENT_AFTER_S) -> M | None:
        """The message, if it is younger than `within_s`."""
        last = self.last(model)
        return last[0] if last and last[1] < within_s else None
