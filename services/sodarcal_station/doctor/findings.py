"""The findings that the doctor's checks return, and the remedy for each problem of a service."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["ok", "warning", "fault", "skipped"]
REMEDIES = {
    "disk": "Free some space, or lower station.archive_mb. If writes fail, replace the card.",
    "outbox": "Start the recorder, and see that it reaches the broker.",
    "unsafe-wind": "Make sure that nobody is at the platform, then `sodarcal park`. "
    "If it cannot park, have it secured.",
    "sodar/folder": "Mount the folder, let the services' user read it, or correct sodar.folder.",
    "sodar/silent": "See that the SODAR runs and that its files are still copied to sodar.folder.",
    "sodar/battery": "Charge the battery, and check the solar panel or the generator.",
    "sodar/clock": "Set the SODAR's clock, or give the zone of its stamps in sodar.timezone.",
    "sodar/future": "Check the SODAR's clock, and what else writes to sodar.folder.",
    "sodar/instrument_fault": "Look up the status code in the SODAR's own software.",
    "sodar/off_level": "Park the platform, level the trailer, and set tilt.inclinometer.zero_deg.",
    "sodar/thermometer": "Check the SODAR's thermometer and its cable, and shade the station's.",
    "tilt/fault": "Look at the platform and remove the cause. Then `sodarcal reset` and `park`.",
    "tilt/inclinometer": "Check its power and cable, and port, baud and driver in "
    "[tilt.inclinometer].",
    "tilt/left-tilted": "Make sure that nobody is at the platform, then `sodarcal park`.",
    "weather/rain-gauge": "Check its power, its lens, that TX goes to RX, and [weather.rg15].",
    "weather/thermometer": "Check its wires, and its overlay in config.txt.",
    "transponder/sound-card": "Check the card's USB and loopback cables, and [transponder.card].",
    "slm/meter": "Check the meter's power, cable and mode, and [slm].",
    "slm/tone": "Find the source and silence it, or change the SODAR's frequency.",
    "recorder/archive-full": "Raise station.archive_mb, or bring InfluxDB back.",
    "recorder/hub": "Run the playbook on the hub, whose rules may be from an older release.",
    "recorder/set-aside": "Read the archive's table set_aside, and check the record's sender.",
    "recorder/influx": "Check the uplink and [influx]. The data wait in the archive.",
    "recorder/backlog": "Bring InfluxDB or the uplink back, and the backlog is sent by itself.",
    "recorder/clock": "Give the station a time server or a GPS; `timedatectl` shows the state.",
    "dashboard/password": "Set SODARCAL_DASHBOARD_PASSWORD, or leave out host and names.",
    "dashboard/port": "Stop what else listens there, or change dashboard.host or dashboard.port.",
    "dashboard/notifications": "Check the uplink and alerts.urls, then try --test-alert.",
}
"""By `service/code`, or by the code alone if any service may report it."""
HARMLESS = ("slm/tone", "recorder/backlog", "recorder/clock")
"""Only warnings: the station keeps working, and loses no data."""


@dataclass(frozen=True)
class Finding:
    """One result of a check, with advice on how to fix it if it is not ok."""

    verdict: Verdict
    text: str
    remedy: str | None = None


Findings = Iterator[Finding]


def ok(text: str) -> Finding:
    """A check that passed."""
    return Finding("ok", text)


def warning(text: str, remedy: str) -> Finding:
    """A problem with which the station still works."""
    return Finding("warning", text, remedy)


def fault(text: str, remedy: str) -> Finding:
    """A problem that must be fixed. The doctor then exits with status 2."""
    return Finding("fault", text, remedy)


def skipped(text: str, remedy: str | None = None) -> Finding:
    """A check that could not be made."""
    return Finding("skipped", text, remedy)


def problem(service: str, code: str, text: str) -> Finding:
    """The finding for a problem code: the same whether the service or the doctor detected it."""
    key = f"{service}/{code}"
    remedy = REMEDIES.get(key) or REMEDIES.get(code) or f"Read the log of the {service} service."
    return Finding("warning" if key in HARMLESS else "fault", text, remedy)
