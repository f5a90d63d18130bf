"""`sodarcal status`: is it well, what is it doing, and what did it find?"""

import time
from typing import TYPE_CHECKING

import typer

from sodarcal_station.cli.lazy_group import with_options
from sodarcal_station.cli.operate.address import StationAddress
from sodarcal_station.cli.options import AsJson
from sodarcal_station.cli.output import one_line, print_json

if TYPE_CHECKING:
    from sodarcal.client.station import StationClient
    from sodarcal.client.status import StatusLine

EXIT_UNWELL = 3
LIVE_S = 1.6
"""What the answers rest on is said every second, by services that tick twice a second or more."""
LABELS = {"well": "Health", "doing": "Now", "found": "Found"}
STYLES = {"good": "green", "busy": "cyan", "warning": "yellow", "bad": "red", "unknown": ""}


@with_options(StationAddress)
def status(address: StationAddress, as_json: AsJson = False) -> None:
    """Say whether a station is well, what it is doing, and what it found.

    It listens for a moment, and sends nothing. Exit status: 0 well; 3 any problem; 2 the
    broker or the station cannot be found.

    Examples:
      sodarcal status
      sodarcal status --broker hub.example.org --tls --broker-user viewer --station north
    """
    from contextlib import closing
    from dataclasses import asdict

    from sodarcal.client.station import StationClient
    from sodarcal.contract.messages import PlatformState, SodarState

    with closing(StationClient(*address.resolve())) as contact:
        overview, live_by_s = contact.overview, time.monotonic() + LIVE_S
        contact.await_statuses()
        contact.await_progress()
        contact.listen(live_by_s - time.monotonic(), lambda: contact.bridge is not None)
    answers = _answers(contact)
    if as_json:
        live = {
            "progress": overview.running,
            "platform": overview.fresh(PlatformState),
            "sodar": overview.fresh(SodarState),
        }
        print_json(
            {"station": contact.station, "hub_link": contact.bridge}
            | {name: asdict(answer) for name, answer in answers.items()}
            | {name: message.model_dump() if message else None for name, message in live.items()}
            | {
                "troubles": overview.troubles(),
                "services": {name: one.model_dump() for name, one in overview.statuses.items()},
                "results": {name: one.model_dump() for name, one in overview.results.items()},
            }
        )
    else:
        _print(contact, answers)
    raise typer.Exit(0 if answers["well"].tone == "good" else EXIT_UNWELL)


def _answers(contact: "StationClient") -> "dict[str, StatusLine]":
    from sodarcal.client.status import StatusLine
    from sodarcal.reports.wording import sentence

    overview = contact.overview
    well, doing = overview.well(), overview.doing()
    if contact.cut_off and (contact.bridge is False or not contact.line.is_up):
        last = [sentence(contact.cut_off), f"Last heard: {well.headline}.", *well.details]
        well, doing = StatusLine("bad", "Out of reach", last), StatusLine("unknown", "Unknown", [])
    elif contact.bridge and doing.tone == "unknown":
        unseen = "The platform's angle and the wind cannot be seen from the hub."
        doing = StatusLine("unknown", "No procedure heard", [unseen])
    return {"well": well, "doing": doing, "found": overview.found()}


def _print(contact: "StationClient", answers: "dict[str, StatusLine]") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 3))
    table.add_column(style="dim", no_wrap=True)
    table.add_row("Station", Text(one_line(f"{contact.station}, by {contact.line.name}")))
    for name, answer in answers.items():
        table.add_row()
        table.add_row(LABELS[name], Text(one_line(answer.headline), f"bold {STYLES[answer.tone]}"))
        for detail in answer.details:
            table.add_row("", Text(one_line(detail)))
    Console(highlight=False).print(table)
