"""`sodarcal doctor`: examines a station, and says how to mend what it finds."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sodarcal.errors import InputError
from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.operate.address import USUAL_CONFIGS
from sodarcal_station.cli.options import AsJson

if TYPE_CHECKING:
    from sodarcal_station.doctor.findings import Finding

EXIT_FAULT = 2
COLOURS = {"ok": "green", "warning": "yellow", "fault": "red", "skipped": None}
NAME_WIDTH, VERDICT_WIDTH, NARROW = 15, 9, 70


def doctor(
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            envvar="SODARCAL_CONFIG",
            help="The station's settings; by default station.toml, here or in /etc/sodarcal.",
        ),
    ] = None,
    as_json: AsJson = False,
    test_alert: Annotated[
        bool, typer.Option("--test-alert", help="Also send a notification to each address.")
    ] = False,
    nudge: Annotated[
        bool, typer.Option("--nudge", help="Also MOVE the platform about 2° each way. It asks.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Consent to the nudge unasked.")] = False,
) -> None:
    """Check a station and its devices, and say how to mend them.

    Run it on the station. It is harmless while that runs: it asks the services about the devices
    that they hold. A nudge needs the tilt service stopped. Exit status: 0 no fault; 2 a fault.

    Examples:
      sodarcal doctor --config /etc/sodarcal/station.toml
      sodarcal doctor --nudge
    """
    if yes and not nudge:
        raise InputError("--yes is consent to --nudge, which was not given")
    if nudge and not yes and not (sys.stdin and sys.stdin.isatty()):
        raise InputError("--nudge moves the platform, and needs a terminal to ask at, or --yes")

    from collections import Counter

    from sodarcal.client.connection import BrokerConnection
    from sodarcal.runtime.machine import Machine
    from sodarcal_station.cli.output import print_json
    from sodarcal_station.doctor.motor_test import Operator
    from sodarcal_station.doctor.runner import examine

    path = config or next((path for path in USUAL_CONFIGS if path.exists()), USUAL_CONFIGS[0])
    person = Operator(lambda _: True, lambda _: None) if yes else Operator(_consents, _saw)
    report = examine(
        path.absolute(),
        Machine(),
        BrokerConnection,
        nudge_with=person if nudge else None,
        test_alert=test_alert,
    )
    found: list[tuple[str, Finding]] = []
    for check, finding in report:
        if not as_json:
            _print("" if found and found[-1][0] == check else check, finding)
        found.append((check, finding))
    counts = Counter(finding.verdict for _, finding in found)
    if as_json:
        findings = [{"check": check, **vars(finding)} for check, finding in found]
        print_json({"healthy": not counts["fault"], "findings": findings})
    else:
        print(f"\n{_count(counts['fault'], 'fault')}, {_count(counts['warning'], 'warning')}.")
    raise typer.Exit(EXIT_FAULT if counts["fault"] else 0)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _print(check: str, finding: Finding) -> None:
    import shutil
    import textwrap

    columns = shutil.get_terminal_size((100, 24)).columns
    name_width = NAME_WIDTH if columns >= NARROW else 1
    if check and columns < NARROW:
        typer.secho(check, bold=True)
        check = ""
    indent = name_width + VERDICT_WIDTH
    lines = [
        line
        for text in (finding.text, f"→ {finding.remedy}" if finding.remedy else "")
        for line in textwrap.wrap(
            printable(text),
            max(columns - indent, 20),
            break_long_words=False,
            break_on_hyphens=False,
        )
    ]
    verdict = typer.style(f"{finding.verdict:{VERDICT_WIDTH}}", fg=COLOURS[finding.verdict])
    name = typer.style(f"{check:{name_width}}", bold=True)
    typer.echo(name + verdict + f"\n{'':{indent}}".join(lines))


def _consents(notice: str) -> bool:
    return _ask(f"{notice}\nType yes to move it: ") == "yes"


def _saw(question: str) -> bool | None:
    answers = {"y": True, "yes": True, "n": False, "no": False}
    return answers.get(_ask(f"{question}\nType yes or no, or nothing if you did not see: "))


def _ask(prompt: str) -> str:
    import termios

    termios.tcflush(sys.stdin, termios.TCIFLUSH)  # what was typed ahead answers nothing
    print(f"\n{prompt}", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower()
