"""The commands that operators send, and the checks that each must pass before it is run."""

import json
import re
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator

from sodarcal.contract.messages import AuditTest, CommandId, Message, Method
from sodarcal.contract.topics import Packet
from sodarcal.contract.validation import StrictModel, explain
from sodarcal.errors import InputError

MAX_COMMAND_BYTES = 4096
MAX_ID_LENGTH = 128
MAX_BRACKETS = MAX_ID_LENGTH + 16
"""Limits nesting. It allows for an id that consists of brackets."""
MIN_SPREAD_DEG = 5.0
"""Angles that are closer together than this give almost no information about the beam."""

_ID = re.compile(rb'"id"\s*:\s*(?:"([^"\\]{1,%d})"|(-?\d{1,18})\s*[,}])' % MAX_ID_LENGTH)


class Command(StrictModel):
    """The arguments that every command may have."""

    id: CommandId | None = None
    """Identifies the replies. A repeated id starts nothing, and gets its last reply again."""
    expires: Annotated[datetime, Field(strict=False)] | None = None
    """The command is refused after this time."""

    @field_validator("id", mode="before")
    @classmethod
    def _check_id(cls, value: object) -> object:
        text = str(value) if type(value) in (str, int) else ""
        if value is None or (0 < len(text) <= MAX_ID_LENGTH and text.isprintable()):
            return value
        raise ValueError(f"should be a whole number, or 1 to {MAX_ID_LENGTH} printable characters")


def check_spread(angles_deg: list[float] | None) -> list[float] | None:
    """Raises `ValueError` if the angles are too close together for a calibration."""
    if angles_deg is not None and (
        len(angles_deg) < 2 or max(angles_deg) - min(angles_deg) < MIN_SPREAD_DEG
    ):
        raise ValueError(f"needs at least two angles, {MIN_SPREAD_DEG:g}° or more apart")
    return angles_deg


Angles = Annotated[list[float], Field(max_length=64)]
Cycles = Annotated[int, Field(ge=1, le=1000)]
HoldPeriods = Annotated[int, Field(ge=1, le=144)]
HoldSeconds = Annotated[float, Field(gt=0, le=86400)]
TargetSigma = Annotated[float, Field(gt=0, le=90)]


class CalibrateCommand(Command):
    """Find the beam's angle by tilting. Omitted arguments are taken from `[calibration]`."""

    angles_deg: Angles | None = None
    cycles: Cycles | None = None
    """Passes through the angles."""
    hold_periods: HoldPeriods | None = None
    """The SODAR's averaging periods at each angle. It overrides `hold_s`."""
    hold_s: HoldSeconds | None = None
    """The time at each angle, rounded up to whole periods. If angles are given and no hold is,
    here or in `[calibration]`, each is held for one period."""
    target_sigma_deg: TargetSigma | None = None
    add_runs_since: Annotated[datetime, Field(strict=False)] | None = None
    """Also count the runs that began since this time, within the last 90 days. The sender states
    by this that the SODAR's mounting has not changed since then."""

    _spread = field_validator("angles_deg")(check_spread)


class AuditCommand(Command):
    """Play known winds to the SODAR through the transponder, and check what it reports."""

    tests: Annotated[list[AuditTest], Field(min_length=1)] | None = None
    method: Method | None = None
    hold_periods: HoldPeriods = 1
    settle_periods: int = Field(default=0, ge=0, le=12)


ScanStep = Annotated[float, Field(ge=0.5, le=5)]
ScanPulses = Annotated[int, Field(ge=3, le=100)]


class BeamScanCommand(Command):
    """Tilt the beams past a microphone. Omitted arguments follow from `[beam_scan]`."""

    from_deg: float | None = None
    to_deg: float | None = None
    step_deg: ScanStep | None = None
    pulses: ScanPulses | None = None
    """The number of pulses of each beam to measure at each angle."""


class MoveCommand(Command):
    """Tilt, and hold for up to `tilt.longest_hold_s`."""

    angle_deg: float


class FinishCommand(Command):
    """End the running procedure early: park, and make its result from what has been measured."""


class StopCommand(Command):
    """Halt now, and abort any procedure."""


class ParkCommand(Command):
    """Abort any procedure, and go level."""


class ResetCommand(Command):
    """Clear a latched fault."""


class OutcomeCommand(Command):
    """Get the last reply to the command with this `id` again.

    An unknown `id` is refused and counts as used, so its command can no longer start late.
    """


COMMANDS: dict[str, type[Command]] = {
    "calibrate": CalibrateCommand,
    "audit": AuditCommand,
    "beam-scan": BeamScanCommand,
    "move": MoveCommand,
    "finish": FinishCommand,
    "stop": StopCommand,
    "park": ParkCommand,
    "reset": ResetCommand,
    "outcome": OutcomeCommand,
}
PROCEDURES = {"calibrate": "calibration", "audit": "audit", "beam-scan": "beam-scan"}
"""Each procedure's name in results, progress and certificates, by the command that starts it."""


class TooLateError(InputError):
    """The command is retained or has expired, so it must not be run now."""


class ExpiredError(TooLateError):
    """The command has expired, perhaps because the sender's clock differs from the station's."""


class CommandRequest(Message):
    """A message on a command topic, not yet parsed or checked."""

    topic = "command/#"

    name: str
    payload: bytes
    was_retained: bool

    @classmethod
    def from_packet(cls, packet: Packet) -> Self:
        return cls(name=packet.leaf[:64], payload=packet.payload, was_retained=packet.retained)

    def command_id(self) -> CommandId | None:
        """The sender's id, even from a malformed command, so that the refusal can carry it."""
        try:
            return Command(id=self._arguments().get("id")).id
        except (InputError, ValidationError):
            head, tail = self.payload[:MAX_COMMAND_BYTES], self.payload[-MAX_COMMAND_BYTES:]
            if (found := _ID.search(head) or _ID.search(tail)) is None:
                return None
            return found[1].decode(errors="replace") if found[1] else int(found[2])

    def command(self, now: datetime) -> Command:
        """The parsed command. Raises `InputError` with the reason if it must be refused."""
        if self.was_retained:
            reason = "a retained command would run again at every start: send it unretained"
            raise TooLateError(reason)
        if self.name not in COMMANDS:
            raise InputError(f"no such command: expected one of {', '.join(COMMANDS)}")
        model = COMMANDS[self.name]
        self._arguments()
        if not self.payload and model.model_fields.keys() != Command.model_fields.keys():
            # Clearing a retained command sends an empty message, which must not start anything.
            raise InputError("the message is empty: send a JSON object, such as {}")
        try:
            command = model.model_validate_json(self.payload or b"{}")
        except ValidationError as error:
            raise InputError("; ".join(explain(error, model))) from None
        if expires := command.expires:
            expires = expires if expires.tzinfo else expires.replace(tzinfo=UTC)
            if expires <= now:
                raise ExpiredError(
                    f"the command expired at {expires.isoformat()}, "
                    f"and the station's clock says {now.isoformat(timespec='seconds')}"
                )
        return command

    def means_stop(self, now: datetime) -> bool:
        """Whether the motor must stop. A malformed `stop` counts; a retained or expired one not."""
        if self.name != "stop":
            return False
        try:
            self.command(now)
        except InputError as error:
            return not isinstance(error, TooLateError)
        return True

    def _arguments(self) -> dict[str, Any]:
        if (size := len(self.payload)) > MAX_COMMAND_BYTES:
            raise InputError(f"too large: {size} bytes, and the limit is {MAX_COMMAND_BYTES}")
        if self.payload.count(b"[") + self.payload.count(b"{") > MAX_BRACKETS:
            raise InputError("nested too deeply: arguments are values or lists of them")
        try:
            arguments = json.loads(self.payload or b"{}", object_pairs_hook=_without_repeats)
        except ValueError as error:
            raise InputError(f"not valid JSON: {error}") from None
        if not isinstance(arguments, dict):
            raise InputError("not a JSON object: send the arguments in braces, such as {}")
        return arguments


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    arguments = dict(pairs)
    if len(arguments) < len(pairs):
        raise ValueError("a key is given twice")
    return arguments
