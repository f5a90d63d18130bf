"""Sends one notification through Apprise, in a short-lived process of its own.

Apprise takes much memory, and a server may keep it waiting.
"""

import json
import subprocess
import sys
from contextlib import suppress

SENT, UNSENT, UNKNOWN_URL = 0, 1, 2


def configured_urls(setting: str) -> list[str]:
    """The distinct URLs in the text of `alerts.urls`."""
    return list(dict.fromkeys(setting.split()))


def start(url: str, title: str, body: str, kind: str) -> subprocess.Popen[bytes]:
    """Start a process that runs `deliver`. Its output is discarded: it may quote the token."""
    command, discard = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=discard, stderr=discard)
    assert process.stdin
    with suppress(OSError), process.stdin:
        process.stdin.write(json.dumps([url, title, body, kind]).encode())
    return process


def describe_failure(status: int) -> str | None:
    """What an exit status says about the address. None if the notification was sent."""
    if status == UNKNOWN_URL:
        return "is not a URL that Apprise knows"
    return None if status == SENT else "cannot be reached, or refuses the notification"


def deliver(url: str, title: str, body: str, kind: str) -> int:
    """Send the notification from this process, and return the exit status."""
    from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType, OverflowMode

    apprise = Apprise(asset=AppriseAsset(image_url_mask="", image_url_logo=""))
    if not apprise.add([url]):
        return UNKNOWN_URL
    if "overflow=" not in url:  # or a long message is sent whole, and may never be accepted
        for service in apprise:
            service.overflow_mode = OverflowMode.SPLIT
    # Declared as text, it is escaped for the services that take HTML.
    sent = apprise.notify(body, title, NotifyType(kind), body_format=NotifyFormat.TEXT)
    return SENT if sent else UNSENT


if __name__ == "__main__":
    sys.exit(deliver(*json.load(sys.stdin)))
