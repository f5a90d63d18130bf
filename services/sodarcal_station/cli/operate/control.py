"""The station's commands: `start`, `follow`, `finish`, `move`, `stop`, `park` and `reset`.

An option that is left out of `start` takes the station's setting.
"""

from typing import Annotated, Literal

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.lazy_group import PlainCommand, PlainGroup
from sodarcal_station.cli.operate.address import StationAddress
from sodarcal_station.cli.options import AsJson, expand_groups, option, switch

NoWait = Annotated[bool, switch("--no-wait", "Return as soon as the command is accepted.")]
Angles = Annotated[str | None, option("DEG,DEG", "The platform's angles, in order.")]
Hold = Annotated[int | None, option("N", "Periods to hold at each step.")]
HoldSeconds = Annotated[
    float | None, option("SECONDS", "Time to hold at each angle, unless --hold is given.")
]
Target = Annotated[float | None, option("DEG", "Stop at this σ of the beam angle.")]
AddRuns = Annotated[
    str | None, option("TIME", "Also count the runs since this UTC time, on the same mounting.")
]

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


def send(address: StationAddress, name: str, no_wait: bool, as_json: bool, **given: object) -> None:
    """Validate and send a command, and exit with its outcome. Arguments of None are left out."""
    from pydantic import ValidationError

    from sodarcal.contract.commands import COMMANDS
    from sodarcal.contract.validation import explain
    from sodarcal_station.cli.operate.outcome import track

    arguments = {key: value for key, value in given.items() if value is not None}
    try:
        COMMANDS[name].model_validate(arguments)
    except ValidationError as error:
        raise InputError("; ".join(explain(error, COMMANDS[name]))) from None
    track(address, lambda tracker: tracker.send(name, arguments), wait=not no_wait, as_json=as_json)


def move(
    address: StationAddress,
    angle: Annotated[float, typer.Argument(metavar="DEG", help="The angle from level, + or -.")],
    no_wait: NoWait = False,
    as_json: AsJson = False,
) -> None:
    """Tilt the platform to an angle.

    It stays there until the next command, or for tilt.longest_hold_s.

    Example: sodarcal move -12.5
    """
    send(address, "move", no_wait, as_json, angle_deg=angle)


def finish(address: StationAddress, no_wait: NoWait = False, as_json: AsJson = False) -> None:
    """End the running procedure, with a certificate from what there is.

    The platform goes level first. The exit status is 3 if the data support no result.

    Example: sodarcal finish
    """
    send(address, "finish", no_wait, as_json)


def stop(address: StationAddress, no_wait: NoWait = False, as_json: AsJson = False) -> None:
    """Halt the motor now, and abort any procedure.

    The platform stays where it is. This works even while the conductor is offline, but it needs
    the network: it is no substitute for the emergency stop.

    Example: sodarcal stop --broker 10.0.0.7 --station trailer-1 --broker-user operator
    """
    send(address, "stop", no_wait, as_json)


def park(address: StationAddress, no_wait: NoWait = False, as_json: AsJson = False) -> None:
    """Abort any procedure, and go level.

    Example: sodarcal park --config /etc/sodarcal/station.toml
    """
    send(address, "park", no_wait, as_json)


def reset(address: StationAddress, no_wait: NoWait = False, as_json: AsJson = False) -> None:
    """Clear a latched fault, once its cause is fixed.

    Example: sodarcal reset && sodarcal park
    """
    send(address, "reset", no_wait, as_json)


def follow(
    address: StationAddress,
    command_id: Annotated[
        str | None, typer.Argument(metavar="ID", help="The id of a running or finished command.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Follow the running procedure, and exit with its outcome.

    Examples:
      sodarcal follow
      sodarcal follow cli-3fa94c07d2b1 --json
    """
    from sodarcal.contract.commands import MAX_ID_LENGTH
    from sodarcal_station.cli.operate.outcome import track

    if command_id is not None and not (
        0 < len(command_id) <= MAX_ID_LENGTH and command_id.isprintable()
    ):
        raise InputError(f"an ID is 1 to {MAX_ID_LENGTH} printable characters")
    wanted = int(command_id) if command_id and command_id.isdecimal() else command_id
    track(address, lambda tracker: tracker.follow(wanted), wait=True, as_json=as_json)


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
@expand_groups
def calibration(
    address: StationAddress,
    angles: Angles = None,
    cycles: Annotated[
        int | None, option("N", "Passes through the angles; --target-sigma may stop sooner.")
    ] = None,
    hold: Hold = None,
    hold_s: HoldSeconds = None,
    target_sigma: Target = None,
    add_runs_since: AddRuns = None,
    no_wait: NoWait = False,
    as_json: AsJson = False,
) -> None:
    """Find the true beam angle, by tilting the SODAR.

    Examples:
      sodarcal start calibration
      sodarcal start calibration --angles -28,0,-14 --hold-s 1800 --target-sigma 0.25
    """
    schedule = {"angles_deg": angle_list(angles), "hold_periods": hold, "hold_s": hold_s}
    ending = {"cycles": cycles, "target_sigma_deg": target_sigma, "add_runs_since": add_runs_since}
    send(address, "calibrate", no_wait, as_json, **schedule, **ending)


@start.command(cls=PlainCommand)
@expand_groups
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
@expand_groups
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
