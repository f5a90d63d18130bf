"""What a check finds, and the time limit under which it runs."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from sodarcal.errors import InputError

Verdict = Literal["ok", "warning", "fault", "skipped"]


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    text: str
    remedy: str | None = None


Findings = Iterator[Finding]


def ok(text: str) -> Finding:
    return Finding("ok", text)


def warning(text: str, remedy: str) -> Finding:
    return Finding("warning", text, remedy)


def fault(text: str, remedy: str) -> Finding:
    return Finding("fault", text, remedy)


def skipped(text: str, remedy: str | None = None) -> Finding:
    return Finding("skipped", text, remedy)


def within(limit_s: float, check: Callable[[], Iterable[Finding]]) -> list[Finding]:
    """What `check` has found by the limit. However it fails, that is one more finding.

    A dead network share or a USB driver can hang a call for good, so the check has a thread of
    its own, which is then left behind.
    """
    found: list[Finding] = []

    def run() -> None:
        try:
            for finding in check():
                found.append(finding)
        except (InputError, OSError, SystemExit) as error:  # a hung sound card raises the last
            found.append(fault(str(error), "Mend that, and run the doctor again."))
        except Exception as error:
            found.append(fault(f"the check failed: {error!r}", "Report it as a bug in sodarcal."))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(limit_s)
    if thread.is_alive():
        hung = "Look for a device, network share or server that hangs: `dmesg` may name it."
        return [*found, fault(f"the check did not finish in {limit_s:g} s", hung)]
    return found
