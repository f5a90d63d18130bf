"""Runs an operator's command to its end, prints the outcome, and exits with it."""

import shlex
import sys
from collections.abc import Callable
from contextlib import closing

import typer
from pydantic import ValidationError
from rich.console import Console

from sodarcal.client.station import StationClient
from sodarcal.contract.commands import COMMANDS, PROCEDURES
from sodarcal.contract.messages import Result
from sodarcal.contract.results import AuditFigures, BeamScanFigures, CalibrationFigures, figures_of
from sodarcal.contract.validation import explain
from sodarcal.errors import InputError, NoResultError
from sodarcal_station.cli.operate.address import StationAddress
from sodarcal_station.cli.operate.tracker import CommandTracker
from sodarcal_station.cli.output import (
    one_line,
    print_audit,
    print_beam_scan,
    print_calibration,
    print_json,
    tell,
)
from sodarcal_station.cli.progress import ProgressPrinter

EXIT_STATUS = {"accepted": 0, "done": 0, "refused": 2, "failed": 3, "aborted": 3}
EXIT_UNKNOWN, EXIT_INTERRUPTED = 3, 130


def command(
    address: StationAddress, name: str, *, wait: bool, as_json: bool, **given: object
) -> None:
    """Arguments that are None are left to the station."""
    arguments = {key: value for key, value in given.items() if value is not None}
    try:
        COMMANDS[name].model_validate(arguments)
    except ValidationError as error:
        raise InputError("; ".join(explain(error, COMMANDS[name]))) from None
    attend(address, lambda errand: errand.send(name, arguments), wait=wait, as_json=as_json)


def attend(
    address: StationAddress, begin: Callable[[CommandTracker], None], *, wait: bool, as_json: bool
) -> None:
    with closing(StationClient(*address.resolve())) as contact:
        errand = CommandTracker(
            contact, ProgressPrinter(Console(stderr=True, highlight=False), greets=False)
        )
        result, doubt, status = None, None, None
        try:
            begin(errand)
            if wait:
                errand.await_end()
                result = errand.result()
        except NoResultError as error:
            doubt, status = str(error), EXIT_UNKNOWN
        except KeyboardInterrupt:
            left = "" if errand.id is None else f"; {errand.command or 'it'} is left running"
            doubt, status = f"interrupted{left}", EXIT_INTERRUPTED

    reply = errand.reply
    state = reply.state if reply and status != EXIT_UNKNOWN else "unknown"
    reason = doubt or (reply.reason if reply else None)
    status = status or EXIT_STATUS[state]
    if as_json:
        about = {"station": contact.station, "id": errand.id, "command": errand.command}
        figures = result.model_dump() if result else None
        print_json(about | {"state": state, "reason": reason, "result": figures})
    elif result:
        _print_result(result)
    if status or not as_json:
        said = doubt or ": ".join(filter(None, (f"{errand.command} {state}", reason)))
        print(one_line(f"{contact.station}: {said}"), file=sys.stderr if status else sys.stdout)
    if state == "done" and errand.command in PROCEDURES and not result and not doubt:
        tell("Note", ["its result has not arrived, or a later one has replaced it"])
    if errand.id is not None and state in ("accepted", "unknown"):
        _advise(errand, address.flags(contact.station))
    raise typer.Exit(status)


def _advise(errand: CommandTracker, flags: str) -> None:
    tell("To follow it", [one_line(f"sodarcal follow {shlex.quote(str(errand.id))}{flags}")])
    if errand.command not in ("stop", "reset"):
        tell("To end it and go level", [f"sodarcal park{flags}"])
        tell("To halt where it is", [f"sodarcal stop{flags}"])


def _print_result(result: Result) -> None:
    print()
    match figures_of(result):
        case CalibrationFigures() as calibration:
            print_calibration(calibration)
        case AuditFigures() as audit:
            print_audit(audit)
            tell("Warning", map(one_line, audit.warnings))
        case BeamScanFigures() as scan:
            print_beam_scan(scan)
            tell("Warning", map(one_line, scan.warnings))
        case _:
            tell("Note", ["this release cannot display the station's figures: --json shows them"])
    print(one_line(f"Certificate, on the station: {result.certificate}"), end="\n\n")
