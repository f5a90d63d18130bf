"""The exceptions that a user can act on, and the way to send a user other messages."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar

NOTIFY: ContextVar[Callable[[str, Iterable[object]], None] | None]
NOTIFY = ContextVar("notify", default=None)
"""Where `notify` sends messages. A command prints them, and a public function logs them."""


def notify(label: str, messages: Iterable[object]) -> None:
    """Send messages to the user as they arise, with a label such as "Note" or "Warning"."""
    if receive := NOTIFY.get():
        receive(label, messages)


class SodarcalError(Exception):
    """Something that the user can act on, as opposed to a bug."""


class InputError(SodarcalError):
    """Bad usage or bad input. The command line exits with status 2."""


class NoResultError(SodarcalError):
    """Good input that supports no result, such as calm air. The command line exits with 3."""
