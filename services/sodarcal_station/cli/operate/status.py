"""`sodarcal status`: prints a station's health, current activity and latest results."""

from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from sodarcal_station.cli.operate.address import StationAddress
from sodarcal_station.cli.options import AsJson
from sodarcal_station.cli.output import one_line, print_json, print_table

if TYPE_CHECKING:
    from sodarcal.client.station import StationClient
    from sodarcal.client.status import StatusLine

EXIT_PROBLEM = 3
LIVE_S = 1.6
"""Long enough for the live messages that the summary needs, which are sent every second."""
LABELS = {"well": "Health", "doing": "Now", "found": "Found"}
STYLES = {"good": "green", "busy": "cyan", "warning": "yellow", "bad": "red", "unknown": ""}


def status(address: StationAddress, as_json: AsJson = False) -> None:
    """Show a station's health, current activity and latest results.

    It listens for a moment, and sends nothing. Exit status: 0 healthy; 3 any problem; 2 the
    broker or the station cannot be found.

    Examples:
      sodarcal status
      sodarcal status --broker hub.example.org --tls --broker-user viewer --station north
    """
    from sodarcal.contract.messages import PlatformState, SodarState

    with closing(address.connect()) as client:
        latest, deadline_s = client.status, client.clock.monotonic() + LIVE_S
        client.await_statuses()
        client.await_progress()
        client.listen(deadline_s - client.clock.monotonic(), lambda: client.hub_link is not None)
    summary = _summarize(client)
    if as_json:
        platform, sodar = latest.fresh(PlatformState), latest.fresh(SodarState)
        live = {"progress": latest.running, "platform": platform, "sodar": sodar}
        print_json(
            {"station": client.station, "hub_link": client.hub_link}
            | {name: asdict(line) for name, line in summary.items()}
            | {name: message.model_dump() if message else None for name, message in live.items()}
            | {
                "troubles": latest.problems(),
                "services": {name: one.model_dump() for name, one in latest.statuses.items()},
                "results": {name: one.model_dump() for name, one in latest.results.items()},
            }
        )
    else:
        _print(client, summary)
    raise typer.Exit(0 if summary["well"].tone == "good" else EXIT_PROBLEM)


def _summarize(client: "StationClient") -> "dict[str, StatusLine]":
    from sodarcal.client.status import StatusLine
    from sodarcal.reports.wording import sentence

    summary = client.status.summary()
    if client.outage and (client.hub_link is False or not client.connection.is_up):
        health = summary["well"]
        details = [sentence(client.outage), f"Last known: {health.headline}.", *health.details]
        summary["well"] = StatusLine("bad", "Out of reach", details)
        summary["doing"] = StatusLine("unknown", "Unknown", [])
    elif client.hub_link and summary["doing"].tone == "unknown":
        details = ["The platform's angle and the wind cannot be seen from the hub."]
        summary["doing"] = StatusLine("unknown", "No procedure reported", details)
    return summary


def _print(client: "StationClient", summary: "dict[str, StatusLine]") -> None:
    rows = [["Station", f"{client.station}, via {client.connection.name}"]]
    for name, line in summary.items():
        rows += [[""], [LABELS[name], line.headline], *(["", text] for text in line.details)]
    styles = {LABELS[name]: f"bold {STYLES[line.tone]}" for name, line in summary.items()}
    print_table(([one_line(cell) for cell in row] for row in rows), styles)
