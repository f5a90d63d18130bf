"""Tells a person what a station is doing, from what it publishes."""

import time

from rich.console import Console
from rich.text import Text

from sodarcal.contract.messages import (
    AnalysisResponse,
    Message,
    Progress,
    Reply,
    Result,
    ServiceStatus,
    decode,
)
from sodarcal.contract.records import EventRecord
from sodarcal.contract.results import CalibrationEstimate
from sodarcal.contract.topics import Packet
from sodarcal.reports import wording
from sodarcal_station.cli.output import one_line

MODELS = (ServiceStatus, Reply, Progress, AnalysisResponse, Result, EventRecord)
TOPICS = [model.topic for model in MODELS]


class ProgressPrinter:
    def __init__(self, console: Console, *, greets: bool = True) -> None:
        """Unless it `greets`, a service that is simply online goes without saying."""
        self._console, self._greets = console, greets
        self._started_s = time.monotonic()
        self._said: dict[str, str] = {}
        self.online: set[str] = set()
        self._progress = 0, ""
        self._gone: set[str] = set()

    def say(self, who: str, what: str, style: str = "") -> None:
        """One line, unless it is what `who` said last."""
        if self._said.get(who) != what:
            self._said[who] = what
            stamp = f"{time.monotonic() - self._started_s:6.1f} s  "
            name = f"{one_line(who):<11} "
            line = Text.assemble((stamp, "dim"), (name, "cyan"), (one_line(what), style))
            self._console.print(line, soft_wrap=True)

    def hear(self, packet: Packet) -> Message | None:
        message = decode(packet, MODELS)
        self.tell(message)
        return message

    def tell(self, message: Message | None) -> None:
        match message:
            case ServiceStatus(online=True) if message.service not in self.online:
                self.online.add(message.service)
                if self._greets or message.service in self._gone:
                    self.say(message.service, f"online, process {message.pid}", "green")
            case ServiceStatus(online=False) if message.service in self.online or not self._greets:
                self.online.discard(message.service)
                self._gone.add(message.service)
                self.say(message.service, "offline", "red")
            case Reply():
                reason = f": {message.reason}" if message.reason else ""
                self.say("reply", f"{message.command} {message.state}{reason}", "bold")
            case Progress() if message.doing != Progress.ENDED:
                self._tell_progress(message)
            case AnalysisResponse() if not message.request.final:
                if figures := CalibrationEstimate.parse(message.figures):
                    said = f"{wording.angle(figures)} from {figures.periods_used} periods"
                    self.say("estimate", said, "bold")
            case Result():
                self.say("result", f"published on result/{message.procedure}")
            case EventRecord() if message.level != "info" and message.code != "command":
                self.say(message.service, message.text, "yellow")

    def _tell_progress(self, progress: Progress) -> None:
        """The time left changes all the time, so it is told only with some other news."""
        news = ": ".join(filter(None, (progress.doing, progress.waiting_for)))
        if self._progress != (progress.step, news):
            self._progress = progress.step, news
            left = f", about {wording.duration(progress.left_s)} left" if progress.left_s else ""
            self.say(progress.procedure, f"{news} ({progress.step} of {progress.steps} done{left})")
