"""Tells a person what a station is doing, from what it publishes."""

import time
from contextlib import suppress

from pydantic import ValidationError
from rich.console import Console
from rich.text import Text

from sodarcal.contract.messages import Estimate, Message, Progress, Reply, Result, Status
from sodarcal.contract.records import EventRecord
from sodarcal.contract.topics import Packet, matches
from sodarcal_station.cli.output import printable

MODELS = (Status, Reply, Progress, Estimate, Result, EventRecord)
TOPICS = [model.topic for model in MODELS]


class Narrator:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._started_s = time.monotonic()
        self._said: dict[str, str] = {}
        self.online: set[str] = set()

    def say(self, who: str, what: str, style: str = "") -> None:
        """One line, unless it is what `who` said last."""
        if self._said.get(who) != what:
            self._said[who] = what
            stamp = f"{time.monotonic() - self._started_s:6.1f} s  "
            line = Text.assemble((stamp, "dim"), (f"{who:<12}", "cyan"), (printable(what), style))
            self._console.print(line, soft_wrap=True)

    def hear(self, packet: Packet) -> Message | None:
        for model in MODELS:
            if matches(model.topic, packet.topic):
                with suppress(ValidationError):
                    message = model.from_packet(packet)
                    self._tell(message)
                    return message
        return None

    def _tell(self, message: Message) -> None:
        match message:
            case Status(online=True) if message.service not in self.online:
                self.online.add(message.service)
                self.say(message.service, f"online, process {message.pid}", "green")
            case Status(online=False) if message.service in self.online:
                self.online.remove(message.service)
                self.say(message.service, "offline", "red")
            case Reply():
                reason = f": {message.reason}" if message.reason else ""
                self.say("reply", f"{message.command} {message.state}{reason}", "bold")
            case Progress(waiting_for=None):
                self.say(message.procedure, message.doing)
            case Progress():
                self.say(message.procedure, f"{message.doing}: {message.waiting_for}")
            case Estimate(figures=dict() as figures) if not message.request.final:
                angle = f"{figures['zenith_deg']:.2f}° ± {figures['sigma_deg']:.2f}°"
                self.say("estimate", f"{angle} from {figures['periods_used']} periods", "bold")
            case Result():
                self.say("result", f"published on result/{message.procedure}")
            case EventRecord() if message.level != "info" and message.code != "command":
                self.say(message.service, message.text, "yellow")
