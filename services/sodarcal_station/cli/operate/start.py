"""`sodarcal start`: starts a procedure. Options that are left out take the station's settings."""

from typing import Annotated, Literal

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.lazy_group import PlainCommand, PlainGroup, with_options
from sodarcal_station.cli.operate.address import StationAddress
from sodarcal_station.cli.operate.control import NoWait, send
from sodarcal_station.cli.options import AsJson, option

start = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Start a calibration, an audit or a beam scan, and follow it.

    Ctrl-C leaves it running. Exit status: 0 done; 2 refused or not sent; 3 failed, aborted or
    unknown.

    Examples:
      sodarcal start calibration
      sodarcal start audit --no-wait
    """,
)

Angles = Annotated[str | None, option("DEG,DEG", "The platform's angles, in order.")]
Hold = Annotated[int | None, option("N", "Periods to hold at each step.")]
HoldSeconds = Annotated[
    float | None, option("SECONDS", "Time to hold at each angle, unless --hold is given.")
]
Target = Annotated[float | None, option("DEG", "Stop at this σ of the beam angle.")]


def angle_list(text: str | None) -> list[float] | None:
    """The numbers in an --angles option."""
    try:
        return None if text is None else [float(word) for word in _words(text)]
    except ValueError:
        raise InputError(f"--angles should be like -25,25, not {text!r}") from None


def _words(text: str) -> list[str]:
    return text.replace("−", "-").replace(",", " ").split()


@start.command("calibrate", cls=PlainCommand, hidden=True)
@start.command(cls=PlainCommand)
@with_options(StationAddress)
def calibration(
    address: StationAddress,
    angles: Angles = None,
    cycles: Annotated[
        int | None, option("N", "Passes through the angles; --target-sigma may stop sooner.")
    ] = None,
    hold: Hold = None,
    hold_s: HoldSeconds = None,
    target_sigma: Target = None,
    no_wait: NoWait = False,
    as_json: AsJson = False,
) -> None:
    """Find the true beam angle, by tilting the SODAR.

    Examples:
      sodarcal start calibration
      sodarcal start calibration --angles -28,0,-14 --hold-s 1800 --target-sigma 0.25
    """
    arguments = {
        "angles_deg": angle_list(angles),
        "cycles": cycles,
        "hold_periods": hold,
        "hold_s": hold_s,
        "target_sigma_deg": target_sigma,
    }
    send(address, "calibrate", no_wait, as_json, **arguments)


@start.command(cls=PlainCommand)
@with_options(StationAddress)
def audit(
    address: StationAddress,
    tests: Annotated[
        str | None, option("NAME,NAME", "Tests: silence, vertical, speeds, profiles, noise, level.")
    ] = None,
    method: Annotated[
        Literal["tone", "ssb", "noise"] | None, option("tone|ssb|noise", "How the echoes are made.")
    ] = None,
    hold: Hold = None,
    settle: Annotated[
        int | None, option("N", "Periods to discard at the start of each step.")
    ] = None,
    no_wait: NoWait = False,
    as_json: AsJson = False,
) -> None:
    """Check the SODAR's processing, with echoes of a known wind.

    A verdict of fail is a result like any other, with exit status 0: see result.passed in the JSON.

    Example: sodarcal start audit --tests silence,speeds --method tone
    """
    arguments = {"method": method, "hold_periods": hold, "settle_periods": settle}
    chosen = None if tests is None else _words(tests)
    send(address, "audit", no_wait, as_json, **arguments, tests=chosen)


@start.command(cls=PlainCommand)
@with_options(StationAddress)
def beam_scan(
    address: StationAddress,
    first: Annotated[
        float | None, typer.Option("--from", metavar="DEG", help="The platform's first angle.")
    ] = None,
    last: Annotated[
        float | None, typer.Option("--to", metavar="DEG", help="The platform's last angle.")
    ] = None,
    step: Annotated[float | None, option("DEG", "The step between two angles.")] = None,
    pulses: Annotated[
        int | None, option("N", "Pulses of each beam to measure at each angle.")
    ] = None,
    no_wait: NoWait = False,
    as_json: AsJson = False,
) -> None:
    """Sweep the beams past the sound level meter.

    Example: sodarcal start beam-scan --from -10 --to 36 --step 2
    """
    arguments = {"from_deg": first, "to_deg": last, "step_deg": step, "pulses": pulses}
    send(address, "beam-scan", no_wait, as_json, **arguments)
