"""`sodarcal echo` answers a recording of pulses, and `sodarcal listen` finds out their pattern."""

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
        print(f"Pulses answered, by beam: {', '.join(map(str, report['answered']))}")
        print(f"Pulses missed: {report['missed']}; other sounds rejected: {report['rejected']}")
        print(f"The carrier's uncertainty: {report['carrier_sigma_ms']:.4f} m/s")
        print(printable(f"Echoes: {target}"))


def listen(
    source: Annotated[
        Path | None, typer.Argument(metavar="[IN.wav]", help="A recording, instead of the card.")
    ] = None,
    config: Annotated[
        Path | None, option("FILE", "The station, whose transponder's card and scenario are used.")
    ] = None,
    scenario: Annotated[Path | None, option("TOML", "A scenario to complete.")] = None,
    out: Annotated[Path | None, option("TOML", "A new file for the settings.")] = None,
    seconds: Annotated[float, option("S", "How long to listen.", min=5, max=300)] = 60,
    as_json: AsJson = False,
) -> None:
    """Find out a SODAR's tones, pulse lengths, beam order and rhythm, and give them as settings.

    The beams' directions cannot be heard. With --scenario or --config they are copied from there,
    and the result is a whole scenario.

    Examples:
      sodarcal listen pulses.wav --scenario shear.toml --out heard.toml
      sodarcal listen --config /etc/sodarcal/station.toml
    """
    from sodarcal.echo.listening import listen_to

    report = listen_to(source, config, scenario, out, seconds)
    print_stderr("Warning", report["warnings"])
    if as_json:
        print_json(report)
    else:
        _print_pulses(report)
        print(printable(f"Settings: {out}") if out else f"\n{report['toml']}", end="\n" * bool(out))


def _print_pulses(report: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, header_style="dim", pad_edge=False)
    sizes = "Frequency, Hz", "Length, ms", "Flank, ms", "Level, dB", "Next in, s"
    for heading in ("Shot", "Beam", *sizes):
        table.add_column(heading, justify="right")
    for pulse in report["pulses"]:
        table.add_row(
            str(pulse["shot"]),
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
        print(f"Cycle: {report['cycle_s']:.3f} s; jitter: up to {report['jitter_s']:.3f} s")


def _spread(pulse: dict[str, Any], name: str, unit: str, decimals: int, scale: float = 1) -> str:
    values = pulse[f"{name}_{unit}"], pulse[f"{name}_sd_{unit}"]
    return " ± ".join(f"{scale * value:.{decimals}f}" for value in values if value is not None)
