"""Builds and publishes operators' commands, and matches the station's replies to them."""

import json
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from uuid import uuid4

from sodarcal.client.connection import SYSTEM_CLOCK, Clock
from sodarcal.contract.messages import CommandId, Message, PlatformState, Reply
from sodarcal.contract.topics import Packet

MAX_TRACKED = 4


@dataclass
class TrackedCommand:
    """A command, and what is known of its outcome."""

    id: CommandId | None = None
    name: str | None = None
    payload: bytes = b""
    created_s: float = 0.0
    reply: Reply | None = None
    motor_halted: bool = False
    """The tilt service has obeyed this `stop`, which it does even without the conductor."""


class CommandSender:
    """Sends commands and tracks the last few. It never waits, and is thread-safe."""

    def __init__(
        self, publish: Callable[[Packet], None], id_prefix: str, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._publish, self._id_prefix, self.clock = publish, id_prefix, clock
        self._tracked: deque[TrackedCommand] = deque(maxlen=MAX_TRACKED)
        self._lock = threading.Lock()

    def create(
        self, name: str, arguments: Mapping[str, object], life_s: float, now: datetime | None = None
    ) -> TrackedCommand:
        """Track a new command, which expires `life_s` after `now`: by default, the clock's time.

        A `stop` never expires: a late one is better than one refused because of a wrong clock.
        """
        command_id = f"{self._id_prefix}-{uuid4().hex[:12]}"
        fields = {**arguments, "id": command_id}
        if name != "stop":
            expires = (now or self.clock.now()) + timedelta(seconds=life_s)
            fields["expires"] = expires.isoformat(timespec="seconds")
        payload = json.dumps(fields).encode()
        return self.track(TrackedCommand(command_id, name, payload, self.clock.monotonic()))

    def track(self, command: TrackedCommand) -> TrackedCommand:
        """Start to record the replies to a command, which somebody else may have sent."""
        with self._lock:
            self._tracked.appendleft(command)
        return command

    def send(self, command: TrackedCommand) -> None:
        """Publish the command. It is safe to repeat, since the station runs each id only once."""
        self._publish(Packet(f"command/{command.name}", command.payload))

    def on_message(self, message: Message) -> None:
        """Record a reply, or the tilt service's report of a `stop`. A final reply is kept."""
        with self._lock:
            for command in self._tracked:
                if isinstance(message, Reply) and message.id == command.id:
                    if not command.reply or command.reply.state == "accepted":
                        command.reply = message
                elif isinstance(message, PlatformState) and message.last_stop:
                    command.motor_halted |= message.last_stop.id == command.id

    def recent(self) -> list[TrackedCommand]:
        """Copies of the tracked commands, newest first."""
        with self._lock:
            return [replace(command) for command in self._tracked]
