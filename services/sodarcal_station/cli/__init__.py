"""The `sodarcal` command line. Subcommands import heavy modules only when they run."""

from typing import Annotated

import typer

from sodarcal.errors import NOTIFY
from sodarcal.version import __version__
from sodarcal_station.cli.lazy_group import lazy_group
from sodarcal_station.cli.output import print_stderr

COMMANDS = {
    "Calibrate without a station": ("hand", "by_hand"),
    "Operate a station": (
        "operate",
        "status control.start control.follow control.finish "
        "control.move control.stop control.park control.reset",
    ),
    "Analyse files": (
        "analyse",
        "calibrate calibrate.beam_scan verify "
        "convert.read report compare convert.correct convert.export",
    ),
    "Plan and design": (
        "design",
        "plan siting acoustics.array acoustics.element acoustics.near_field echo echo.listen",
    ),
    "Set up and run": (
        "setup",
        "init doctor simulate.demo simulate run run.motor_off run.asyncapi",
    ),
}
"""For each title in the help: the package, and its commands as `module.function`.

A single word means a module and a function of the same name.
"""

app = typer.Typer(
    cls=lazy_group(COMMANDS),
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 a result; 2 bad usage or input; 3 good input that supports no result.",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sodarcal {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate a SODAR in the field without a mast.

    Examples:
      sodarcal by-hand practice --practice
      sodarcal demo
      sodarcal status --broker hub.example.org:8883 --tls --broker-user operator
      sodarcal start calibration --angles -25,25 --target-sigma 0.2
      sodarcal calibrate --help
    """
    NOTIFY.set(print_stderr)
