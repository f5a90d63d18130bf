"""Summarises a station's messages: its health, its current activity and its latest results.

The dashboard, the alerts and `sodarcal status` all use this summary.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.latest import SILENT_AFTER_S, LatestMessages
from sodarcal.contract.messages import (
    ActiveAlerts,
    AnalysisResponse,
    Backlog,
    Message,
    PlatformState,
    Progress,
    Result,
    ScheduleState,
    ServiceStatus,
    SlmState,
    SodarState,
    TransponderState,
    WeatherState,
)
from sodarcal.contract.results import (
    AuditFigures,
    BeamScanFigures,
    CalibrationEstimate,
    CalibrationFigures,
    figures_of,
)
from sodarcal.contract.topics import SERVICES
from sodarcal.reports import audit_wording, wording

Tone = Literal["good", "busy", "warning", "bad", "unknown"]

CORE_SERVICES = ("conductor", "sodar", "analyzer", "recorder")
UNSAFE_WIND = "unsafe-wind"
URGENT = f"tilt/{UNSAFE_WIND}"
"""The tilt service reports it, or the dashboard does while the tilt service cannot."""
SERIOUS = (UNSAFE_WIND, "offline", "fault", "left-tilted", "silent", "folder", "disk")
"""Codes of problems that cost data or endanger the instrument."""
NOT_REAL_WIND = "The SODAR's wind is the real wind only while it is level."
TITLES = {name: name.replace("-", " ").capitalize() for name in PROCEDURES.values()}
MAX_PROBLEMS, MAX_CODE_LENGTH, MAX_TEXT_LENGTH = 20, 40, 500
"""Limits for one service, since each problem may be saved and sent over a mobile link."""


@dataclass(frozen=True)
class StatusLine:
    """One part of the summary: a headline with details, and a tone that sets its colour."""

    tone: Tone
    headline: str
    details: list[str]


class StationStatus(LatestMessages):
    """The newest messages of a station, and the summary that follows from them."""

    listens = (
        ServiceStatus,
        SodarState,
        PlatformState,
        Progress,
        AnalysisResponse,
        Result,
        WeatherState,
        SlmState,
        TransponderState,
        ScheduleState,
        Backlog,
        ActiveAlerts,
    )

    def __init__(self, monotonic: Callable[[], float], services: Collection[str] = ()) -> None:
        """`services` are those that should run. By default they are those that have a status."""
        super().__init__(monotonic)
        self._services = services
        self._received_s = monotonic()
        self.statuses: dict[str, ServiceStatus] = {}
        self.results: dict[str, Result] = {}

    def on_message(self, message: Message) -> None:
        super().on_message(message)
        self._received_s = self._monotonic()
        if isinstance(message, ServiceStatus) and message.service in SERVICES:
            self.statuses[message.service] = message
        elif isinstance(message, Result) and message.procedure in TITLES:
            self.results[message.procedure] = message

    def on_connect(self) -> None:
        """Clear the statuses: a broker that was down sent no last wills. Services resend them."""
        self.statuses.clear()

    @property
    def is_disconnected(self) -> bool:
        """Whether all messages have stopped. On the station, that means the broker is down."""
        return bool(self._services) and self._monotonic() - self._received_s > SILENT_AFTER_S

    @property
    def running(self) -> Progress | None:
        """The progress of the running procedure, if there is one."""
        progress, conductor = self.fresh(Progress), self.statuses.get("conductor")
        is_online = conductor is None or conductor.online
        return progress if progress and is_online and progress.doing != Progress.ENDED else None

    @property
    def procedure(self) -> str | None:
        """The running procedure's name, according to the conductor's retained status."""
        conductor = self.statuses.get("conductor")
        return conductor.procedure if conductor else None

    def problems(self) -> dict[str, str]:
        """The current problems by `service/code`, the most serious first."""
        if self.is_disconnected:
            return {"broker/offline": "the station's MQTT broker does not answer"}
        problems: dict[str, str] = {}
        for name in self._services or dict.fromkeys([*CORE_SERVICES, *self.statuses]):
            status = self.statuses.get(name)
            if status and status.online:
                for code, text in islice(status.problems.items(), MAX_PROBLEMS):
                    key = URGENT if code == UNSAFE_WIND else f"{name}/{code[:MAX_CODE_LENGTH]}"
                    problems.setdefault(key, text[:MAX_TEXT_LENGTH])
            else:
                problems[f"{name}/offline"] = f"the {name} service is offline"
        order = sorted(problems, key=lambda key: (key != URGENT, not _is_serious(key)))
        return {key: problems[key] for key in order}

    def summary(self) -> dict[str, StatusLine]:
        """The three parts of the summary, by their JSON keys."""
        return {"well": self.health(), "doing": self.activity(), "found": self.latest_results()}

    def health(self) -> StatusLine:
        """Whether the station has problems, and which."""
        if not self.statuses and not self.is_disconnected:
            return StatusLine("unknown", "No status from the station", [])
        problems = self.problems()
        if not problems:
            online = sum(status.online for status in self.statuses.values())
            return StatusLine("good", "All is well", [f"{online} services online, no problems."])
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        details = [wording.sentence(text) for text in problems.values()]
        if URGENT in problems:
            return StatusLine("bad", "Urgent: tilted in unsafe wind", details)
        if any(map(_is_serious, problems)):
            return StatusLine("bad", f"Needs attention: {count}", details)
        return StatusLine("warning", f"Running, with {count}", details)

    def activity(self) -> StatusLine:
        """What the station is doing now."""
        platform, sodar = self.fresh(PlatformState), self.fresh(SodarState)
        problems = self.problems()
        if platform and platform.fault:
            return StatusLine("bad", "Stopped by a fault", [wording.sentence(platform.fault)])
        if progress := self.running:
            return self._procedure(progress)
        if platform and platform.angle_deg is not None and not platform.level:
            verb = "Moving, now at" if platform.motor_on else "Tilted at"
            tone: Tone = "bad" if problems.keys() & {"tilt/left-tilted", URGENT} else "busy"
            return StatusLine(tone, f"{verb} {platform.angle_deg:.1f}°", [NOT_REAL_WIND])
        if problems.keys() & {"tilt/offline", "tilt/inclinometer"}:
            return StatusLine("warning", "The platform's angle is unknown", [NOT_REAL_WIND])
        if problems.keys() & {"sodar/silent", "sodar/folder", "sodar/offline"}:
            return StatusLine("warning", "No data from the SODAR", [])
        if sodar is None:
            return StatusLine("unknown", "No period received yet", [])
        wind = [] if sodar.wind_ms is None else [f"{sodar.wind_ms:.1f} m/s in the lowest gates."]
        return StatusLine("good", "Measuring the wind", wind + self._schedule())

    def latest_results(self) -> StatusLine:
        """The newest result of each procedure, the calibration first."""
        findings = [(r, summarize_result(r)) for name in TITLES if (r := self.results.get(name))]
        if not findings:
            return StatusLine("unknown", "No result yet", ["A calibration finds the beam's angle."])
        (result, first), *others = findings
        details = [*first.details, f"{TITLES[result.procedure]} of {result.time:%Y-%m-%d}."]
        details += [f"{other.headline}, on {result.time:%Y-%m-%d}." for result, other in others]
        alerts = self.fresh(ActiveAlerts)
        raised = alerts.raised if alerts else {}
        due = [wording.sentence(text) for code, text in raised.items() if code.startswith("due/")]
        tones = {line.tone for _, line in findings}
        tone: Tone = "bad" if "bad" in tones else "warning" if due else first.tone
        return StatusLine(tone, first.headline, details + due)

    def _procedure(self, progress: Progress) -> StatusLine:
        step = f"Step {min(progress.step + 1, progress.steps)} of {progress.steps}"
        details = [f"{step}: {progress.doing}."]
        if progress.waiting_for:
            details.append(f"Waiting: {progress.waiting_for}.")
        if progress.left_s:
            details.append(f"About {wording.duration(progress.left_s)} left.")
        estimate, _ = self.last(AnalysisResponse) or (None, 0)
        is_current = estimate and estimate.request.id == progress.id
        if estimate and is_current and (figures := CalibrationEstimate.parse(estimate.figures)):
            details.append(f"So far {wording.angle(figures)}.")
            if failed := wording.failed_checks(figures):
                details.append(f"So far it fails {wording.check_names(failed)}.")
        title = TITLES.get(progress.procedure, progress.procedure)
        return StatusLine("busy", f"{title} running", details)

    def _schedule(self) -> list[str]:
        schedule = self.fresh(ScheduleState)
        return [
            f"`{name}` is due, and is waiting: {entry.waiting_for}."
            if entry.due
            else f"`{name}` is due in {wording.duration(entry.due_in_days * 86400)}."
            for name, entry in (schedule.procedures.items() if schedule else ())
            if entry.waiting_for or not entry.due
        ]


def _is_serious(problem: str) -> bool:
    return problem.partition("/")[2] in SERIOUS


def summarize_result(result: Result) -> StatusLine:
    """A result in one line, with details. Malformed figures give a pointer to the certificate."""
    match figures := figures_of(result):
        case CalibrationFigures():
            details = [wording.meaning(figures), f"{wording.verdict(figures)}."]
            details += [*wording.change(figures), *wording.brief_checks(figures)]
            newest = next((one.verdict for one in figures.history if one.difference_sigma), None)
            tone: Tone = "good" if figures.meets_target and newest != "changed" else "warning"
            return StatusLine(tone, f"Beam angle {wording.angle(figures)}", details)
        case AuditFigures(verdict=verdict):
            tones: dict[str, Tone] = {"pass": "good", "fail": "bad"}
            details = [audit_wording.reason(figures)]
            return StatusLine(tones.get(verdict, "warning"), f"Audit: {verdict}", details)
        case BeamScanFigures(beams={"tilted": beam}):
            return StatusLine("good", f"Beam scan: {wording.angle(beam)}", [])
    title = TITLES.get(result.procedure, result.procedure)
    return StatusLine("unknown", f"{title}: see its certificate", [])
