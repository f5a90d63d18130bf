"""The `sodarcal` command. Each subcommand is a thin module, which imports heavy things late."""

import io
import os
import sys
from typing import Annotated, NoReturn

import typer

from sodarcal.errors import InputError, NoResultError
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
from sodarcal_station.cli.output import printable
from sodarcal_station.cli.read import read
from sodarcal_station.cli.report import report
from sodarcal_station.cli.run import run
from sodarcal_station.cli.simulate import simulate
from sodarcal_station.cli.siting import siting

EXIT_BUG, EXIT_BAD_INPUT, EXIT_NO_RESULT, EXIT_INTERRUPTED = 1, 2, 3, 130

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


def main() -> None:
    """Run the command line, and turn every failure into a sentence and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has θ and °
    try:
        try:
            app(prog_name="sodarcal")
        finally:
            sys.stdout.flush()
    except InputError as error:
        _fail(EXIT_BAD_INPUT, f"Error: {error}")
    except NoResultError as error:
        _fail(EXIT_NO_RESULT, f"No result: {error}")
    except BrokenPipeError:
        _drop_output()
    except OSError as error:
        _drop_output()
        where = f"{error.filename}: " if error.filename else ""
        _fail(EXIT_BAD_INPUT, f"Error: {where}{error.strerror or error}")
    except MemoryError:
        _fail(EXIT_BAD_INPUT, "Error: out of memory; give fewer files at a time")
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
    except Exception as error:
        if os.environ.get("SODARCAL_DEBUG"):
            raise
        _fail(EXIT_BUG, f"A bug in sodarcal: {error!r}. SODARCAL_DEBUG=1 shows where.")


def _drop_output() -> None:
    """Python flushes once more as it exits, and would complain of a broken output again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(status: int, message: str) -> NoReturn:
    print(printable(message), file=sys.stderr)
    sys.exit(status)
