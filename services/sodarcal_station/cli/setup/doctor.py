"""`sodarcal doctor`: checks a station, and prints each finding with its remedy."""

import shutil
import sys
import textwrap
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from sodarcal.errors import InputError
from sodarcal.reports.sanitize import printable
from sodarcal.reports.wording import count
from sodarcal_station.cli.operate.address import CONFIG_HELP, DEFAULT_CONFIGS, default_config
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_json
from sodarcal_station.doctor.findings import Finding

EXIT_FAULT = 2
COLOURS = {"ok": "green", "warning": "yellow", "fault": "red", "skipped": None}
NAME_WIDTH, VERDICT_WIDTH, NARROW = 15, 9, 70


def doctor(
    config: Annotated[Path | None, option("FILE", CONFIG_HELP, envvar="SODARCAL_CONFIG")] = None,
    as_json: AsJson = False,
    test_alert: Annotated[bool, switch("--test-alert", "Send a test alert to each URL.")] = False,
    nudge: Annotated[
        bool, switch("--nudge", "Also MOVE the platform about 2° each way, after asking.")
    ] = False,
    yes: Annotated[bool, switch("--yes", "Consent to --nudge without being asked.")] = False,
) -> None:
    """Check a station and its devices, and say how to fix any faults.

    Run it on the station's computer. It does not disturb running services, whose devices it checks
    from their messages. --nudge needs the tilt service stopped. Exit status: 0 no fault; 2 a fault.

    Examples:
      sodarcal doctor --config /etc/sodarcal/station.toml
      sodarcal doctor --nudge
    """
    if yes and not nudge:
        raise InputError("--yes is consent to --nudge, which was not given")
    if nudge and not yes and not (sys.stdin and sys.stdin.isatty()):
        raise InputError("--nudge moves the platform, and needs a terminal to ask at, or --yes")

    from sodarcal.runtime.machine import Machine
    from sodarcal_station.doctor.motor_test import Operator
    from sodarcal_station.doctor.runner import run_checks

    path = (config or default_config() or DEFAULT_CONFIGS[0]).absolute()
    operator = Operator(lambda _: True, lambda _: None) if yes else Operator(_consents, _observed)
    nudge_with = operator if nudge else None
    found: list[tuple[str, Finding]] = []
    for check, finding in run_checks(path, Machine(), nudge_with=nudge_with, test_alert=test_alert):
        if not as_json:
            _print("" if found and found[-1][0] == check else check, finding)
        found.append((check, finding))
    counts = Counter(finding.verdict for _, finding in found)
    if as_json:
        findings = [{"check": check, **vars(finding)} for check, finding in found]
        print_json({"healthy": not counts["fault"], "findings": findings})
    else:
        print(f"\n{count(counts['fault'], 'fault')}, {count(counts['warning'], 'warning')}.")
    raise typer.Exit(EXIT_FAULT if counts["fault"] else 0)


def _print(check: str, finding: Finding) -> None:
    columns = shutil.get_terminal_size((100, 24)).columns
    name_width = NAME_WIDTH if columns >= NARROW else 1
    if check and columns < NARROW:
        typer.secho(check, bold=True)
        check = ""
    indent = name_width + VERDICT_WIDTH
    width = max(columns - indent, 20)
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    texts = finding.text, f"→ {finding.remedy}" if finding.remedy else ""
    lines = [line for text in texts for line in wrapper.wrap(printable(text))]
    verdict = typer.style(f"{finding.verdict:{VERDICT_WIDTH}}", fg=COLOURS[finding.verdict])
    name = typer.style(f"{check:{name_width}}", bold=True)
    typer.echo(name + verdict + f"\n{'':{indent}}".join(lines))


def _consents(notice: str) -> bool:
    return _ask(f"{notice}\nType yes to move it: ") == "yes"


def _observed(question: str) -> bool | None:
    answers = {"y": True, "yes": True, "n": False, "no": False}
    return answers.get(_ask(f"{question}\nType yes or no, or nothing if you did not see: "))


def _ask(prompt: str) -> str:
    import termios  # Windows has none, and `sodarcal --help` imports this module

    termios.tcflush(sys.stdin, termios.TCIFLUSH)  # discard what was typed ahead
    print(f"\n{prompt}", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower()
