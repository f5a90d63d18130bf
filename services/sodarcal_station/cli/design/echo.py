"""`sodarcal echo`: synthesises the echoes for a recording of pulses."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.options import AsJson, option
from sodarcal_station.cli.output import print_json, print_stderr

SOURCE_HELP = "The pulses: a channel for each beam, or the first beam's alone."
BEAM_ORDER_METHODS = {
    "microphones": "by a microphone in each beam",
    "loudness": "by the first beam's louder pulse",
    "spacing": "by even spacing after the first beam's pulse",
    "assumed": "assumed from the first pulse",
}


def echo(
    source: Annotated[Path, typer.Argument(metavar="IN.wav", help=SOURCE_HELP)],
    target: Annotated[
        Path, typer.Argument(metavar="OUT.wav", help="The echoes: a channel for each beam.")
    ],
    scenario: Annotated[Path, option("TOML", "The scenario: beams, air and wind.")],
    as_json: AsJson = False,
    seed: Annotated[int, option("N", "The seed of the random noise.", min=0)] = 0,
) -> None:
    """Answer a recording of a SODAR's pulses with the echoes of a known wind.

    This is the live transponder's own engine. The first two cycles may go unanswered.

    Example:
      sodarcal echo pulses.wav echoes.wav --scenario shear.toml
    """
    from sodarcal.echo.files import echo_file, load_scenario

    report = echo_file(source, target, load_scenario(scenario), seed=seed)
    print_stderr("Warning", report["warnings"])
    if as_json:
        print_json(report)
    else:
        _print_pulses(report)
        print(printable(f"Echoes: {target}"))


def _print_pulses(report: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, header_style="dim", pad_edge=False)
    for heading in ("Beam", "Frequency, Hz", "Length, ms", "Flank, ms", "Level, dB", "Next in, s"):
        table.add_column(heading, justify="right")
    for pulse in report["pulses"]:
        table.add_row(
            str(pulse["beam"]),
            _spread(pulse, "frequency", "hz", 2) or "not heard",
            _spread(pulse, "length", "s", 0, scale=1000),
            _spread(pulse, "flank", "s", 0, scale=1000),
            _spread(pulse, "level", "db", 1),
            f"{pulse['interval_s']:.3f}",
        )
    if report["pulses"]:
        Console(highlight=False).print(table)
        print("± is one standard deviation from pulse to pulse.\n")
        print(f"Beam order: {BEAM_ORDER_METHODS[report['order']]}")
    print(f"Pulses answered, by beam: {', '.join(map(str, report['answered']))}")
    print(f"Pulses missed: {report['missed']}; other sounds rejected: {report['rejected']}")


def _spread(pulse: dict[str, Any], name: str, unit: str, decimals: int, scale: float = 1) -> str:
    values = pulse[f"{name}_{unit}"], pulse[f"{name}_sd_{unit}"]
    return " ± ".join(f"{scale * value:.{decimals}f}" for value in values if value is not None)
