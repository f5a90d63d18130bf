"""Prints a running log of a station's progress, from the messages that it publishes."""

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
)
from sodarcal.contract.records import EventRecord
from sodarcal.contract.results import CalibrationEstimate
from sodarcal.reports import wording
from sodarcal_station.cli.output import one_line

MODELS = (ServiceStatus, Reply, Progress, AnalysisResponse, Result, EventRecord)


class ProgressPrinter:
    """Prints one timed line for each change in a station's services, procedure and estimate."""

    def __init__(self, console: Console, *, shows_startup: bool = True) -> None:
        """Without `shows_startup`, a service is shown as online only after it was offline."""
        self._console, self._shows_startup = console, shows_startup
        self._started_s = time.monotonic()
        self._last_text: dict[str, str] = {}
        self.online: set[str] = set()
        self._progress = 0, ""
        self._offline: set[str] = set()

    def show(self, source: str, text: str, style: str = "") -> None:
        """Print one line, unless it repeats the last one from `source`."""
        if self._last_text.get(source) != text:
            self._last_text[source] = text
            stamp = f"{time.monotonic() - self._started_s:6.1f} s  "
            name = f"{one_line(source):<11} "
            line = Text.assemble((stamp, "dim"), (name, "cyan"), (one_line(text), style))
            self._console.print(line, soft_wrap=True)

    def on_message(self, message: Message | None) -> None:
        match message:
            case ServiceStatus(online=True, service=name) if name not in self.online:
                self.online.add(name)
                if self._shows_startup or name in self._offline:
                    self.show(name, f"online, process {message.pid}", "green")
            case ServiceStatus(online=False, service=name):
                if name in self.online or not self._shows_startup:
                    self.online.discard(name)
                    self._offline.add(name)
                    self.show(name, "offline", "red")
            case Reply():
                reason = f": {message.reason}" if message.reason else ""
                self.show("reply", f"{message.command} {message.state}{reason}", "bold")
            case Progress() if message.doing != Progress.ENDED:
                self._show_progress(message)
            case AnalysisResponse() if not message.request.final:
                if figures := CalibrationEstimate.parse(message.figures):
                    text = f"{wording.angle(figures)} from {figures.periods_used} periods"
                    self.show("estimate", text, "bold")
            case Result():
                self.show("result", f"published on result/{message.procedure}")
            case EventRecord() if message.level != "info" and message.code != "command":
                self.show(message.service, message.text, "yellow")

    def _show_progress(self, progress: Progress) -> None:
        """Print a change of step or state. The time left alone changes too often to print."""
        state = ": ".join(filter(None, (progress.doing, progress.waiting_for)))
        if self._progress != (progress.step, state):
            self._progress = progress.step, state
            left = f", about {wording.duration(progress.left_s)} left" if progress.left_s else ""
            steps = f"{progress.step} of {progress.steps} done"
            self.show(progress.procedure, f"{state} ({steps}{left})")
