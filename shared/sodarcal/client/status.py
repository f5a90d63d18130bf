"""An operator's three questions, answered from the bus: is it well, what is it doing, and what did
it find? The dashboard, the alerts and `sodarcal status` all go by these answers."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from sodarcal.contract.commands import PROCEDURES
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
from sodarcal.runtime.latest_messages import SILENT_AFTER_S, LatestMessages

Tone = Literal["good", "busy", "warning", "bad", "unknown"]

ALWAYS_THERE = ("conductor", "sodar", "analyzer", "recorder")
UNSAFE_WIND = "unsafe-wind"
URGENT = f"tilt/{UNSAFE_WIND}"
"""The tilt service reports it, or the dashboard does while the tilt service cannot."""
GRAVE = (UNSAFE_WIND, "offline", "fault", "left-tilted", "silent", "folder", "disk")
"""Codes of troubles that cost data or endanger the instrument."""
NOT_REAL_WIND = "The SODAR's wind is the real wind only while it is level."
TITLES = {name: name.replace("-", " ").capitalize() for name in PROCEDURES.values()}
MOST_PROBLEMS, LONGEST_CODE, LONGEST_TEXT = 20, 40, 500
"""Of one service. Each may become an alert, which is kept on disk and sent over a mobile link."""


@dataclass(frozen=True)
class StatusLine:
    tone: Tone
    headline: str
    details: list[str]


class StationStatus(LatestMessages):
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
        """`services` are those that should be running. Without them, it goes by those it hears."""
        super().__init__(monotonic)
        self._services = services
        self._heard_s = monotonic()
        self.statuses: dict[str, ServiceStatus] = {}
        self.results: dict[str, Result] = {}

    def hear(self, message: Message) -> None:
        super().hear(message)
        self._heard_s = self._monotonic()
        if isinstance(message, ServiceStatus) and message.service in SERVICES:
            self.statuses[message.service] = message
        elif isinstance(message, Result) and message.procedure in TITLES:
            self.results[message.procedure] = message

    def on_connect(self) -> None:
        """A broker that was down sent no last will. Whoever is still there will say so again."""
        self.statuses.clear()

    @property
    def is_deaf(self) -> bool:
        """On the station itself something is always being said, unless the broker is away."""
        return bool(self._services) and self._monotonic() - self._heard_s > SILENT_AFTER_S

    @property
    def running(self) -> Progress | None:
        progress, conductor = self.fresh(Progress), self.statuses.get("conductor")
        is_there = conductor is None or conductor.online
        return progress if progress and is_there and progress.doing != Progress.ENDED else None

    def troubles(self) -> dict[str, str]:
        """What is wrong, by `service/code`, the gravest first."""
        if self.is_deaf:
            return {"broker/offline": "the station's MQTT broker does not answer"}
        troubles: dict[str, str] = {}
        for name in self._services or dict.fromkeys([*ALWAYS_THERE, *self.statuses]):
            status = self.statuses.get(name)
            if status and status.online:
                for code, text in islice(status.problems.items(), MOST_PROBLEMS):
                    key = URGENT if code == UNSAFE_WIND else f"{name}/{code[:LONGEST_CODE]}"
                    troubles.setdefault(key, text[:LONGEST_TEXT])
            else:
                troubles[f"{name}/offline"] = f"the {name} service is offline"
        return dict(
            sorted(troubles.items(), key=lambda item: (item[0] != URGENT, not _is_grave(item[0])))
        )

    def well(self) -> StatusLine:
        if not self.statuses and not self.is_deaf:
            return StatusLine("unknown", "No word from the station", [])
        troubles = self.troubles()
        if not troubles:
            online = sum(status.online for status in self.statuses.values())
            return StatusLine(
                "good", "All is well", [f"{online} services online, with no problems."]
            )
        count = "1 problem" if len(troubles) == 1 else f"{len(troubles)} problems"
        details = [wording.sentence(text) for text in troubles.values()]
        if URGENT in troubles:
            return StatusLine("bad", "Urgent: tilted in unsafe wind", details)
        if any(map(_is_grave, troubles)):
            return StatusLine("bad", f"Needs attention: {count}", details)
        return StatusLine("warning", f"Running, with {count}", details)

    def doing(self) -> StatusLine:
        platform, sodar, troubles = (
            self.fresh(PlatformState),
            self.fresh(SodarState),
            self.troubles(),
        )
        if platform and platform.fault:
            return StatusLine("bad", "Stopped by a fault", [wording.sentence(platform.fault)])
        if progress := self.running:
            return self._procedure(progress)
        if platform and platform.angle_deg is not None and not platform.level:
            verb = "Moving, now at" if platform.motor_on else "Tilted at"
            tone: Tone = "bad" if troubles.keys() & {"tilt/left-tilted", URGENT} else "busy"
            return StatusLine(tone, f"{verb} {platform.angle_deg:.1f}°", [NOT_REAL_WIND])
        if troubles.keys() & {"tilt/offline", "tilt/inclinometer"}:
            return StatusLine("warning", "The platform's angle is unknown", [NOT_REAL_WIND])
        if troubles.keys() & {"sodar/silent", "sodar/folder", "sodar/offline"}:
            return StatusLine("warning", "No data from the SODAR", [])
        if sodar is None:
            return StatusLine("unknown", "No period heard yet", [])
        wind = [] if sodar.wind_ms is None else [f"{sodar.wind_ms:.1f} m/s in the lowest gates."]
        return StatusLine("good", "Measuring the wind", wind + self._agenda())

    def found(self) -> StatusLine:
        """The beam angle, which is the main job, before any other result."""
        said = [(r, finding(r)) for name in TITLES if (r := self.results.get(name))]
        if not said:
            return StatusLine("unknown", "No result yet", ["A calibration finds the beam's angle."])
        (result, first), *others = said
        details = [*first.details, f"{TITLES[result.procedure]} of {result.time:%Y-%m-%d}."]
        details += [f"{other.headline}, on {result.time:%Y-%m-%d}." for result, other in others]
        alerts = self.fresh(ActiveAlerts)
        raised = alerts.raised if alerts else {}
        due = [wording.sentence(text) for code, text in raised.items() if code.startswith("due/")]
        tones = {answer.tone for _, answer in said}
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

    def _agenda(self) -> list[str]:
        agenda = self.fresh(ScheduleState)
        return [
            f"`{name}` is due, and waits: {duty.waiting_for}."
            if duty.due
            else f"`{name}` is due in {wording.duration(duty.due_in_days * 86400)}."
            for name, duty in (agenda.procedures.items() if agenda else ())
            if duty.waiting_for or not duty.due
        ]


def _is_grave(trouble: str) -> bool:
    return trouble.partition("/")[2] in GRAVE


def finding(result: Result) -> StatusLine:
    """A result in one line, with details. Malformed figures give a pointer to the certificate."""
    match figures := figures_of(result):
        case CalibrationFigures():
            details = [wording.meaning(figures), f"{wording.verdict(figures)}."]
            details += wording.brief_checks(figures)
            tone: Tone = "good" if figures.meets_target else "warning"
            return StatusLine(tone, f"Beam angle {wording.angle(figures)}", details)
        case AuditFigures(verdict=verdict):
            tones: dict[str, Tone] = {"pass": "good", "fail": "bad"}
            details = [audit_wording.reason(figures)]
            return StatusLine(tones.get(verdict, "warning"), f"Audit: {verdict}", details)
        case BeamScanFigures(beams={"tilted": beam}):
            return StatusLine("good", f"Beam scan: {wording.angle(beam)}", [])
    title = TITLES.get(result.procedure, result.procedure)
    return StatusLine("unknown", f"{title}: see its certificate", [])
