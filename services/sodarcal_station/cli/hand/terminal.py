"""Questions for a person at a terminal or for piped input, and the computer's clock."""

import io
import sys
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import TypeVar

T = TypeVar("T")
MAX_JUMP_S = 5.0


class ComputerClock:
    """The time in UTC, which counts on through sleep and ignores summer time."""

    def __init__(self) -> None:
        self._origin_s = time.time() - time.monotonic()

    def now(self) -> datetime:
        return datetime.now(UTC)

    def has_jumped(self) -> bool:
        """Whether the clock was set, or the computer slept, since the last call."""
        before_s, self._origin_s = self._origin_s, time.time() - time.monotonic()
        return abs(self._origin_s - before_s) > MAX_JUMP_S

    def pause(self) -> None:
        time.sleep(1)


def ask(question: str, parse: Callable[[str], T]) -> T:
    """Ask until `parse` raises no `ValueError`, whose message follows the answer."""
    if not sys.stdin:
        raise EOFError
    is_piped = not sys.stdin.isatty()
    if is_piped and isinstance(sys.stdin, io.TextIOWrapper) and sys.stdin.encoding != "utf-8-sig":
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="replace")
    while True:
        print(question, end="\n" if is_piped else " ", flush=True)
        answer = input().strip().lower()
        try:
            return parse(answer)
        except ValueError as error:
            print(f"{answer[:40]!r} {error}.")


def choose(question: str, answers: Sequence[str] = ("yes", "no")) -> str:
    """Ask for one of `answers`, or its first letter. Enter alone is no answer."""

    def parse(text: str) -> str:
        for answer in answers:
            if text in (answer, answer[0]):
                return answer
        raise ValueError(f"is not {' or '.join(answers)}")

    return ask(f"{question} ({'/'.join(answers)})", parse)


def discard_typed_ahead() -> None:
    """Discard what was typed at the terminal, so that it does not answer the next question."""
    if not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
