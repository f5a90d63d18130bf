"""Gets one command to a station, and its outcome back, over a link that may lose either."""

import time
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from uuid import uuid4

from sodarcal.client.station import StationClient
from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.messages import (
    AnalysisResponse,
    CommandId,
    Message,
    PlatformState,
    Progress,
    Reply,
    Result,
)
from sodarcal.errors import InputError, NoResultError
from sodarcal_station.cli.progress import ProgressPrinter

QUESTION = "outcome"
LIFE_S = 20.0
"""A command may start within this time. After it, it is no longer sent, only asked after."""
ANSWER_S = 35.0
REPEAT_S = (6.0, 60.0)
"""Silence after which we speak again: at first, and at the most."""
CUT_OFF_S = 900.0
RESULT_S = 10.0


class CommandTracker:
    def __init__(self, contact: StationClient, narrator: ProgressPrinter) -> None:
        self._contact, self._narrator = contact, narrator
        self.id: CommandId | None = None
        self.command: str | None = None
        self.reply: Reply | None = None
        """The last that was heard."""
        self._heard_s = time.monotonic()

    def send(self, command: str, arguments: Mapping[str, object]) -> None:
        """Returns with the first reply. Raises `NoResultError` if there is none."""
        if command != "stop":  # which waits for nothing, and which the tilt service hears too
            self._contact.await_statuses()
            known = "conductor" in self._contact.overview.statuses
            if cause := self._contact.cut_off or (None if known else "the conductor is offline"):
                raise InputError(f"{command} was not sent: {cause}")
        self.command, deadline_s = command, time.monotonic() + LIFE_S
        reply = self._deliver(command, arguments, deadline_s, datetime.now(UTC))
        if reply.station_time and time.monotonic() < deadline_s:
            self._narrator.say("clock", "the station's is ahead of ours: going by its", "yellow")
            reply = self._deliver(command, arguments, deadline_s, reply.station_time)
        self._note(reply)

    def attach(self, command_id: CommandId | None) -> None:
        """To that command, or to the procedure that is running."""
        contact = self._contact
        contact.await_statuses()
        self.id = command_id
        if command_id is not None:
            return
        contact.await_progress()
        if progress := contact.overview.running:
            self.id = progress.id
            self.command = next((c for c, p in PROCEDURES.items() if p == progress.procedure), None)
            self._narrator.tell(progress)
        elif contact.cut_off:
            raise NoResultError(f"there is nothing to follow: {contact.cut_off}")
        elif (conductor := contact.overview.statuses.get("conductor")) and conductor.procedure:
            raise NoResultError(f"the {conductor.procedure} runs, but its progress is not heard")
        else:
            raise NoResultError("no procedure is running")

    def await_end(self) -> None:
        """Raises `NoResultError` if the conductor says nothing of it for too long."""
        patience_s = ANSWER_S if self.command == "stop" else CUT_OFF_S
        messages = self._hear(self._ask, at_once=self.command is None)
        while self.reply is None or self.reply.state == "accepted":
            reply = next(messages)
            if reply and reply.command == QUESTION:
                unknown, self.id = self.id, None
                raise NoResultError(f"the conductor knows no command with the id {unknown}")
            if reply:
                self._note(reply)
            elif time.monotonic() - self._heard_s > patience_s:
                cause = self._contact.cut_off or "the conductor is silent"
                raise NoResultError(f"the outcome is unknown: {cause}")

    def result(self) -> Result | None:
        """Of a procedure that is done, unless a later one has replaced it."""
        results, procedure = self._contact.overview.results, PROCEDURES.get(self.command or "")
        if procedure is None or self.reply is None or self.reply.state != "done":
            return None

        def ours() -> Result | None:
            return found if (found := results.get(procedure)) and found.id == self.id else None

        self._contact.listen(RESULT_S, ours)
        return ours()

    def _deliver(
        self, command: str, arguments: Mapping[str, object], deadline_s: float, now: datetime
    ) -> Reply:
        contact, self.id = self._contact, f"cli-{uuid4().hex[:12]}"
        payload = {**arguments, "id": self.id}
        if command != "stop":  # a stop that comes late is better than one refused for a wrong clock
            expires = now + timedelta(seconds=deadline_s - time.monotonic())
            payload["expires"] = expires.isoformat(timespec="seconds")

        def speak() -> None:
            contact.send(command, payload) if time.monotonic() < deadline_s else self._ask()

        messages, overdue_s = self._hear(speak, at_once=True), time.monotonic() + REPEAT_S[0]
        while not (reply := next(messages) or self._halted_without_conductor(overdue_s)):
            if refusal := contact.line.refusal:
                self.id = None
                raise InputError(f"{contact.line.name} refuses our command: {refusal}")
            if time.monotonic() > deadline_s + ANSWER_S - LIFE_S:
                known = contact.overview.statuses
                doubt = "may be dropping our commands" if known else "has no word of this station"
                cause = contact.cut_off or f"the broker {doubt}"
                raise NoResultError(f"{command} got no answer, and may not have run: {cause}")
        if reply.command == QUESTION:  # and now that the id is used up, it never will
            reason = "it did not reach the station in time"
            return Reply(id=self.id, command=command, state="refused", reason=reason)
        return reply

    def _halted_without_conductor(self, overdue_s: float) -> Reply | None:
        platform = self._contact.overview.fresh(PlatformState)
        heard = platform and platform.last_stop and platform.last_stop.id == self.id
        if not (heard and (self._contact.cut_off or time.monotonic() > overdue_s)):
            return None
        reason = f"the motor is halted, though {self._contact.cut_off or 'the conductor is silent'}"
        return Reply(id=self.id, command="stop", state="done", reason=reason)

    def _ask(self) -> None:
        if self._contact.line.refusal:
            self._narrator.say("broker", "does not let us ask for the outcome: listening for it")
        else:
            self._contact.send(QUESTION, {"id": self.id})

    def _hear(self, speak: Callable[[], None], *, at_once: bool) -> Iterator[Reply | None]:
        """Our replies, with None between. It speaks after a silence, and when a link returns."""
        contact, (wait_s, longest_s) = self._contact, REPEAT_S
        if at_once:
            speak()
        spoke_s, cut_off = time.monotonic(), None
        for message in contact.messages():
            if self._is_ours(message):
                self._heard_s = time.monotonic()
                if isinstance(message, Reply):
                    yield message
                    continue
                spoke_s = time.monotonic()
                self._narrator.tell(message)
            elif not isinstance(message, Reply | Result | Progress | AnalysisResponse):
                self._narrator.tell(message)
            is_back = cut_off and not contact.cut_off
            if cut_off != contact.cut_off:
                cut_off = contact.cut_off
                self._narrator.say("link", f"{cut_off}: waiting" if cut_off else "back", "yellow")
            if is_back or time.monotonic() - spoke_s > wait_s:
                speak()
                wait_s = min(2 * wait_s, longest_s) if self.reply and not is_back else REPEAT_S[0]
                spoke_s = time.monotonic()
            yield None

    def _is_ours(self, message: Message | None) -> bool:
        match message:
            case Reply() | Progress():
                return message.id == self.id
            case AnalysisResponse():
                return message.request.id == self.id
        return False

    def _note(self, reply: Reply) -> None:
        self.id, self.command, self.reply = reply.id, reply.command, reply
        if reply.state == "accepted":
            self._narrator.say("reply", f"{reply.command} accepted, as {reply.id}", "bold")
