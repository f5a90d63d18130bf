"""The entry point of `sodarcal`, which turns each failure into a message and an exit status."""

import codecs
import io
import os
import sys
from pathlib import Path
from typing import NoReturn

from sodarcal.contract.topics import SERVICES
from sodarcal.errors import InputError, NoResultError
from sodarcal.reports.sanitize import printable, spell_in_ascii

EXIT_BUG, EXIT_BAD_INPUT, EXIT_NO_RESULT, EXIT_INTERRUPTED = 1, 2, 3, 130
LINUX_ONLY = {"run", "motor-off", "doctor", "simulate", "demo"}
NOT_ON_WINDOWS = {"init", "asyncapi"}


def main() -> None:
    """Run the command in `sys.argv`."""
    codecs.register_error("spell", spell_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")  # not every terminal or pipe has σ and °
    try:
        try:
            _dispatch(sys.argv[1:])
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


def _dispatch(arguments: list[str]) -> None:
    """Bypass Typer for `run`, to save memory in nine services, and for `motor-off`, for speed."""
    barred = {"linux": set(), "win32": LINUX_ONLY | NOT_ON_WINDOWS}.get(sys.platform, LINUX_ONLY)
    if barred.intersection(arguments[:1]) and {"-h", "--help"}.isdisjoint(arguments):
        raise InputError(
            f"`sodarcal {arguments[0]}` is for a station, and needs Linux. The commands on files "
            "work here, as do `by-hand` and those that operate a station through its broker"
        )
    config = os.environ.get("SODARCAL_CONFIG")
    match [*arguments, "--config", config] if config and len(arguments) <= 2 else arguments:
        case ["motor-off", "--config", path]:
            from sodarcal_station.tilt.motor_off import motor_off

            motor_off(Path(path))
        case ["run", service, "--config", path] if service in SERVICES:
            from sodarcal_station.launch import launch

            launch(service, path)
        case _:
            from sodarcal_station.cli import app

            app(prog_name="sodarcal")


def _drop_output() -> None:
    """Discard output that cannot be written, or Python would report it again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(status: int, message: str) -> NoReturn:
    print(printable(message), file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
