"""Sends a test notification to each address, by the alerts' own way."""

import json
import subprocess
import sys

from sodarcal.contract.config import Config
from sodarcal_station.dashboard import notify_worker
from sodarcal_station.doctor.findings import Findings, fault, ok

PATIENCE_S = 30.0


def addresses(config: Config) -> list[str]:
    return list(dict.fromkeys(config.alerts.urls.get_secret_value().split()))


def send_test(config: Config) -> Findings:
    """Addresses are told by their number, since most hold a token."""
    if not addresses(config):
        yield fault("there is no address to send to", "Set alerts.urls or SODARCAL_ALERT_URLS.")
    for number, url in enumerate(addresses(config), 1):
        letter = {
            "url": url,
            "title": f"[{config.station.name}] Test",
            "body": "This station's alerts reach you.",
            "kind": "info",
        }
        try:
            status = subprocess.run(
                [sys.executable, "-P", "-m", notify_worker.__name__],
                input=json.dumps(letter).encode(),
                capture_output=True,
                timeout=PATIENCE_S,
            ).returncode
        except subprocess.TimeoutExpired:
            status = notify_worker.UNSENT
        if status == notify_worker.SENT:
            yield ok(f"address {number} has taken a test notification")
        else:
            failure = notify_worker.FAILURES.get(
                status, notify_worker.FAILURES[notify_worker.UNSENT]
            )
            yield fault(f"address {number} {failure}", "Check the uplink, and that address.")
