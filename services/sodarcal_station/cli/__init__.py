"""The `sodarcal` command. Each subcommand is a thin module, which imports heavy things late."""

from typing import Annotated

import typer

from sodarcal.version import __version__
from sodarcal_station.cli.array import array
from sodarcal_station.cli.beam_scan import beam_scan
from sodarcal_station.cli.calibrate import calibrate
from sodarcal_station.cli.compare import compare
from sodarcal_station.cli.correct import correct
from sodarcal_station.cli.demo import demo
from sodarcal_station.cli.echo import echo
from sodarcal_station.cli.element import element
from sodarcal_station.cli.export import export
from sodarcal_station.cli.motor_off import motor_off
from sodarcal_station.cli.near_field import near_field
from sodarcal_station.cli.read import read
from sodarcal_station.cli.report import report
from sodarcal_station.cli.run import run
from sodarcal_station.cli.simulate import simulate
from sodarcal_station.cli.siting import siting

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 a result; 2 bad usage or input; 3 good input that supports no result.",
)
for command in (
    demo,
    simulate,
    run,
    motor_off,
    calibrate,
    read,
    report,
    compare,
    correct,
    export,
    echo,
    beam_scan,
    array,
    element,
    near_field,
    siting,
):
    app.command()(command)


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
    """Calibrate a SODAR in the field without a mast."""
