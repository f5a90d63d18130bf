"""Sends one command and waits for its outcome, repeating requests that get no reply."""

import json
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime

from sodarcal.client.commands import TrackedCommand
from sodarcal.client.connection import BrokerError
from sodarcal.client.station import StationClient
from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.messages import AnalysisResponse, CommandId, Message, Progress, Reply, Result
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError, NoResultError

OUTCOME = "outcome"
"""The command that asks for another's last reply. Only an unknown id gets a reply of this name."""
LIFE_S = 20.0
"""A command expires after this time. Its outcome is then requested instead of resending it."""
REPLY_TIMEOUT_S, OUTCOME_TIMEOUT_S, RESULT_TIMEOUT_S = 35.0, 900.0, 10.0
FIRST_REPEAT_S, MAX_REPEAT_S = 6.0, 60.0
"""The silence after which a request is repeated. It doubles once a command is accepted."""


class CommandTracker:
    """Follows one command to its end, and repeats requests that get no reply.

    `on_message` receives the command's progress and the station's events. `on_notice` receives
    a subject (`reply`, `clock`, `link` or `broker`) and a sentence about the delivery.
    """

    def __init__(
        self,
        client: StationClient,
        on_message: Callable[[Message], None] = lambda _: None,
        on_notice: Callable[[str, str], None] = lambda *_: None,
    ) -> None:
        self._client, self._on_message, self._on_notice = client, on_message, on_notice
        self._monotonic = client.clock.monotonic
        self._received_s = self._monotonic()
        self.command = TrackedCommand()

    def send(self, name: str, arguments: Mapping[str, object]) -> None:
        """Send a command, and return at its first reply. Raises `NoResultError` if none comes."""
        client = self._client
        if name != "stop":  # a stop must not wait, and the tilt service receives it too
            client.await_statuses()
            if client.outage or "conductor" not in client.status.statuses:
                cause = client.outage or "the conductor is offline"
                raise InputError(f"{name} was not sent: {cause}")
        expires_s = self._monotonic() + LIFE_S
        reply = self.command.reply = self._deliver(name, arguments, expires_s)
        if reply.station_time and self._monotonic() < expires_s:
            ahead = "the station's clock is ahead of this computer's"
            self._on_notice("clock", f"{ahead}; resending with the station's time")
            self.command.reply = self._deliver(name, arguments, expires_s, reply.station_time)

    def follow(self, command_id: CommandId | None) -> None:
        """Track an earlier command, or the running procedure if no id is given."""
        client, name = self._client, None
        client.await_statuses()
        if command_id is None:
            progress = self._running_procedure()
            command_id = progress.id
            name = next((c for c, p in PROCEDURES.items() if p == progress.procedure), None)
            self._on_message(progress)
        self.command = client.commands.track(TrackedCommand(command_id, name))

    def await_end(self) -> None:
        """Wait for the final reply. Raises `NoResultError` after a long silence."""
        command = self.command
        timeout_s = REPLY_TIMEOUT_S if command.name == "stop" else OUTCOME_TIMEOUT_S
        if command.name is None:
            self._request_outcome()
        polls = self._poll(self._request_outcome)
        while not command.reply or command.reply.state == "accepted":
            if self._monotonic() - self._received_s > timeout_s:
                raise NoResultError(f"the outcome is unknown: {self._silence}")
            next(polls)
        if command.reply.command == OUTCOME:
            unknown, command.id = command.id, None
            raise NoResultError(f"the conductor knows no command with the id {unknown}")

    def result(self) -> Result | None:
        """The result of a procedure that is done, unless a later result has replaced it."""
        if not self.has_result:
            return None

        def own_result() -> Result | None:
            results = self._client.status.results.values()
            return next((result for result in results if self._is_own(result.id)), None)

        self._client.listen(RESULT_TIMEOUT_S, own_result)
        return own_result()

    @property
    def has_result(self) -> bool:
        """Whether the command was a procedure or a `finish`, and is done."""
        name, reply = self.command.name, self.command.reply
        return name in (*PROCEDURES, "finish") and reply is not None and reply.state == "done"

    def _is_own(self, procedure_id: CommandId) -> bool:
        reply = self.command.reply
        return procedure_id in (self.command.id, reply.procedure_id if reply else None)

    @property
    def _silence(self) -> str:
        return self._client.outage or "the conductor is silent"

    def _running_procedure(self) -> Progress:
        client = self._client
        client.await_progress()
        if progress := client.status.running:
            return progress
        if client.outage:
            raise NoResultError(f"there is nothing to follow: {client.outage}")
        if procedure := client.status.procedure:
            raise NoResultError(f"the {procedure} is running, but its progress does not arrive")
        raise NoResultError("no procedure is running")

    def _deliver(
        self,
        name: str,
        arguments: Mapping[str, object],
        expires_s: float,
        now: datetime | None = None,
    ) -> Reply:
        client, sender = self._client, self._client.commands
        command = self.command = sender.create(name, arguments, expires_s - self._monotonic(), now)
        sender.send(command)
        polls = self._poll(
            lambda: (
                sender.send(command) if self._monotonic() < expires_s else self._request_outcome()
            )
        )
        while not command.reply:
            is_overdue = self._monotonic() - command.created_s > FIRST_REPEAT_S
            if command.motor_halted and (client.outage or is_overdue):
                reason = f"the motor is halted, though {self._silence}"
                return Reply(id=command.id, command=name, state="done", reason=reason)
            if refusal := client.connection.refusal:
                text = f"{client.connection.name} refuses our command: {refusal}"
                raise BrokerError("permission", text)
            if self._monotonic() > expires_s - LIFE_S + REPLY_TIMEOUT_S:
                is_known = client.status.statuses
                guess = "may be dropping our commands" if is_known else "does not know this station"
                cause = client.outage or f"the broker {guess}"
                raise NoResultError(f"{name} got no reply, and may not have run: {cause}")
            next(polls)
        if command.reply.command == OUTCOME:  # the request used up the id, so it can never run
            reason = "it did not reach the station in time"
            return Reply(id=command.id, command=name, state="refused", reason=reason)
        return command.reply

    def _request_outcome(self) -> None:
        if self._client.connection.refusal:
            self._on_notice("broker", "does not let us request the outcome; waiting for it")
        else:
            payload = json.dumps({"id": self.command.id}).encode()
            self._client.publish(Packet(f"command/{OUTCOME}", payload))

    def _poll(self, repeat: Callable[[], None]) -> Iterator[None]:
        """Handle one message in each step. Call `repeat` after a silence, and after an outage."""
        client, command = self._client, self.command
        active_s, wait_s, outage = self._monotonic(), FIRST_REPEAT_S, None
        while True:
            match message := client.poll():
                case Reply() if message.id == command.id:
                    self._on_reply(message)
                    yield
                    continue
                case Progress() | AnalysisResponse():
                    about = message if isinstance(message, Progress) else message.request
                    if self._is_own(about.id):
                        active_s = self._received_s = self._monotonic()
                        self._on_message(message)
                case Message() if not isinstance(message, Reply | Result):
                    self._on_message(message)
            is_restored = outage and not client.outage
            if outage != client.outage:
                outage = client.outage
                self._on_notice("link", f"{outage}; waiting" if outage else "restored")
            if is_restored or self._monotonic() - active_s > wait_s:
                repeat()
                backs_off = command.reply and not is_restored
                wait_s = min(2 * wait_s, MAX_REPEAT_S) if backs_off else FIRST_REPEAT_S
                active_s = self._monotonic()
            yield

    def _on_reply(self, reply: Reply) -> None:
        self._received_s = self._monotonic()
        if reply.command != OUTCOME:
            self.command.name = reply.command
        if reply.state == "accepted":
            self._on_notice("reply", f"{reply.command} accepted, as {reply.id}")
