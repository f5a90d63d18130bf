"""The commands `sodarcal move`, `stop`, `park`, `reset` and `follow`."""

from typing import Annotated

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.lazy_group import with_options
from sodarcal_station.cli.operate.address import StationAddress
from sodarcal_station.cli.options import AsJson, switch

NoWait = Annotated[bool, switch("--no-wait", "Return as soon as the command is accepted.")]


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


@with_options(StationAddress)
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


@with_options(StationAddress)
def stop(address: StationAddress, no_wait: NoWait = False, as_json: AsJson = False) -> None:
    """Halt the motor now, and abort any procedure.

    The platform stays where it is. This works even while the conductor is offline, but it needs
    the network: it is no substitute for the emergency stop.

    Example: sodarcal stop --broker 10.0.0.7 --station trailer-1 --broker-user operator
    """
    send(address, "stop", no_wait, as_json)


@with_options(StationAddress)
def park(address: StationAddress, no_wait: NoWait = False, as_json: AsJson = False) -> None:
    """Abort any procedure, and go level.

    Example: sodarcal park --config /etc/sodarcal/station.toml
    """
    send(address, "park", no_wait, as_json)


@with_options(StationAddress)
def reset(address: StationAddress, no_wait: NoWait = False, as_json: AsJson = False) -> None:
    """Clear a latched fault, once its cause is fixed.

    Example: sodarcal reset && sodarcal park
    """
    send(address, "reset", no_wait, as_json)


@with_options(StationAddress)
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
