"""Sends one notification through Apprise. As a program, it reads the arguments as JSON."""

import json
import sys

SENT, UNSENT, UNKNOWN_URL = 0, 1, 2
FAILURES = {
    UNSENT: "cannot be reached, or refuses the notification",
    UNKNOWN_URL: "is not a URL that Apprise knows",
}


def deliver(url: str, title: str, body: str, kind: str) -> int:
    from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType, OverflowMode

    apprise = Apprise(asset=AppriseAsset(image_url_mask="", image_url_logo=""))
    if not apprise.add([url]):
        return UNKNOWN_URL
    if "overflow=" not in url:  # else what is too long goes whole, and may be refused for ever
        for service in apprise:
            service.overflow_mode = OverflowMode.SPLIT
    # Declared as text, it is escaped for the services that take HTML.
    sent = apprise.notify(body, title, NotifyType(kind), body_format=NotifyFormat.TEXT)
    return SENT if sent else UNSENT


if __name__ == "__main__":
    sys.exit(deliver(**json.load(sys.stdin)))
