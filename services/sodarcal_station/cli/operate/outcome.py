"""Tracks an operator's command to its end, prints the outcome, and sets the exit status."""

import shlex
import sys
from collections.abc import Callable
from contextlib import closing

import typer
from rich.console import Console

from sodarcal.client.tracker import CommandTracker
from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.messages import Result
from sodarcal.contract.results import AuditFigures, BeamScanFigures, CalibrationFigures, figures_of
from sodarcal.errors import NoResultError
from sodarcal.reports import audit_wording
from sodarcal_station.cli import output
from sodarcal_station.cli.operate.address import StationAddress
from sodarcal_station.cli.output import one_line, print_stderr
from sodarcal_station.cli.progress import ProgressPrinter

EXIT_STATUS = {"accepted": 0, "done": 0, "refused": 2, "failed": 3, "aborted": 3}
EXIT_UNKNOWN, EXIT_INTERRUPTED = 3, 130
NOTICE_STYLES = {"reply": "bold", "clock": "yellow", "link": "yellow", "broker": ""}


def track(
    address: StationAddress, begin: Callable[[CommandTracker], None], *, wait: bool, as_json: bool
) -> None:
    """Connect, call `begin` to send or follow a command, print its progress, and exit."""
    printer = ProgressPrinter(Console(stderr=True, highlight=False), shows_startup=False)
    result, failure, status = None, None, None
    with closing(address.connect()) as client:
        tracker = CommandTracker(
            client, printer.on_message, lambda on, text: printer.show(on, text, NOTICE_STYLES[on])
        )
        try:
            begin(tracker)
            if wait:
                tracker.await_end()
                result = tracker.result()
        except NoResultError as error:
            failure, status = str(error), EXIT_UNKNOWN
        except KeyboardInterrupt:
            left = f"; {tracker.command.name or 'it'} is left running"
            failure = "interrupted" + ("" if tracker.command.id is None else left)
            status = EXIT_INTERRUPTED

    command, reply = tracker.command, tracker.command.reply
    state = reply.state if reply and status != EXIT_UNKNOWN else "unknown"
    reason = failure or (reply.reason if reply else None)
    status = status or EXIT_STATUS[state]
    if as_json:
        about = {"station": client.station, "id": command.id, "command": command.name}
        figures = result.model_dump() if result else None
        output.print_json(about | {"state": state, "reason": reason, "result": figures})
    elif result:
        _print_result(result)
    if status or not as_json:
        text = failure or ": ".join(filter(None, (f"{command.name} {state}", reason)))
        print(one_line(f"{client.station}: {text}"), file=sys.stderr if status else sys.stdout)
    if tracker.has_result and not result and not failure:
        print_stderr("Note", ["its result has not arrived, or a later one has replaced it"])
    if command.id is not None and state in ("accepted", "unknown"):
        flags = address.flags(client.station)
        follow = f"sodarcal follow {shlex.quote(str(command.id))}{flags}"
        print_stderr("To follow it", [one_line(follow)])
        if command.name in PROCEDURES:
            print_stderr("To end it with a certificate", [f"sodarcal finish{flags}"])
        if command.name not in ("stop", "reset"):
            print_stderr("To end it and go level", [f"sodarcal park{flags}"])
            print_stderr("To halt where it is", [f"sodarcal stop{flags}"])
    raise typer.Exit(status)


def _print_result(result: Result) -> None:
    print()
    match figures_of(result):
        case CalibrationFigures() as calibration:
            output.print_calibration(calibration)
        case AuditFigures() as audit:
            output.print_rows(audit_wording.rows(audit))
            print_stderr("Warning", map(one_line, audit.warnings))
        case BeamScanFigures() as scan:
            output.print_beam_scan(scan)
            print_stderr("Warning", map(one_line, scan.warnings))
        case _:
            note = "this release cannot display the station's figures: --json shows them"
            print_stderr("Note", [note])
    print(one_line(f"Certificate, on the station: {result.certificate}"), end="\n\n")
