"""What the page shows of the present, as plain values for JSON."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from sodarcal.client.status import LONGEST_TEXT, TITLES, StationStatus
from sodarcal.contract.config import Config
from sodarcal.contract.messages import (
    ActiveAlerts,
    AnalysisResponse,
    Backlog,
    Message,
    PlatformState,
    Result,
    SlmState,
    SodarState,
    WeatherState,
)
from sodarcal.contract.records import EventRecord, is_future
from sodarcal.contract.results import CalibrationEstimate
from sodarcal.storage.archive import Clock
from sodarcal.version import __version__
from sodarcal_station.dashboard.history import UNREADABLE, newest, reading

EVENTS = 40
MOST_ESTIMATES = 200
LIVE: dict[str, tuple[type[Message], set[str]]] = {
    "platform": (PlatformState, {"angle_deg", "level", "motor_on", "fault", "unsafe"}),
    "sodar": (SodarState, {"age_s", "wind_ms", "battery_v"}),
    "weather": (WeatherState, {"last_rain", "temperature_c", "humidity_percent"}),
    "sound": (SlmState, {"level_db"}),
    "backlog": (Backlog, {"records", "behind_s", "free_mb"}),
    "alerts": (ActiveAlerts, {"raised", "unsent"}),
}


@dataclass(frozen=True)
class View:
    """Never changed once it is made, so that other threads may read it."""

    state: dict[str, Any]
    events: tuple[EventRecord, ...] = ()
    """The newest first."""
    results: tuple[Result, ...] = ()


class ViewBuilder:
    listens = (EventRecord,)

    def __init__(
        self, config: Config, overview: StationStatus, now: Clock = lambda: datetime.now(UTC)
    ) -> None:
        self._overview, self._now = overview, now
        self._events: tuple[EventRecord, ...] = ()
        self._estimated: object = None
        self._estimates: dict[int, tuple[float, float]] = {}
        self._target_deg: float | None = None
        with suppress(*UNREADABLE), reading(config.station.data_dir, now()) as archive:
            for event in newest(archive, EventRecord, EVENTS):
                self.hear(event)

    def hear(self, message: Message) -> None:
        if isinstance(message, EventRecord):
            event = message.model_copy(update={"text": message.text[:LONGEST_TEXT]})
            events = {one.id: one for one in (event, *self._events)}.values()
            now = self._now()
            ordered = sorted(events, key=lambda one: (is_future(one.time, now), now - one.time))
            self._events = tuple(ordered[:EVENTS])
        elif isinstance(message, AnalysisResponse):
            self._note(message)

    def view(self, now: datetime) -> View:
        overview = self._overview
        answers = {"well": overview.well(), "doing": overview.doing(), "found": overview.found()}
        state = {
            "now": now.timestamp(),
            "answers": {question: asdict(answer) for question, answer in answers.items()},
            "procedure": self._procedure(),
            "services": self._services(),
            **{name: self._live(model, fields) for name, (model, fields) in LIVE.items()},
            "editions": {
                "events": hash(tuple(event.id for event in self._events)) % 10**9,
                "certificates": " ".join(f"{r.time:%FT%T}" for r in overview.results.values()),
            },
        }
        return View(state, self._events, tuple(overview.results.values()))

    def _live(self, model: type[Message], fields: set[str]) -> dict[str, Any] | None:
        """The last that was heard, however old, and `heard_s`, which says how old."""
        if (last := self._overview.last(model)) is None:
            return None
        message, heard_s = last
        values = message.model_dump(mode="json", include=fields)
        if isinstance(message, SodarState):
            values["length_s"] = message.length_s
        if isinstance(message, WeatherState):
            values["gauge_failed"] = "weather/rain-gauge" in self._overview.troubles()
        return values | {"heard_s": round(heard_s, 1), "stale": not self._overview.fresh(model)}

    def _services(self) -> dict[str, str]:
        overview = self._overview
        online = [name for name, status in overview.statuses.items() if status.online]
        states = dict.fromkeys(online, "unheard" if overview.is_deaf else "well")
        for trouble in overview.troubles():
            name, _, code = trouble.partition("/")
            states[name] = "offline" if code == "offline" else "troubled"
        return dict(sorted(states.items()))

    def _procedure(self) -> dict[str, Any] | None:
        if (progress := self._overview.running) is None:
            return None
        estimates = self._estimates if self._estimated == progress.id else {}
        return progress.model_dump(exclude={"id", "procedure"}) | {
            "title": TITLES.get(progress.procedure, progress.procedure),
            "estimates": [[periods, *angle] for periods, angle in sorted(estimates.items())],
            "target_deg": self._target_deg,
        }

    def _note(self, estimate: AnalysisResponse) -> None:
        if estimate.request.id != self._estimated:
            self._estimated, self._estimates = estimate.request.id, {}
        self._target_deg = estimate.request.target_sigma_deg
        figures = CalibrationEstimate.parse(estimate.figures)
        if figures and abs(figures.zenith_deg) < 90 and 0 <= figures.sigma_deg < 90:
            angle = round(figures.zenith_deg, 3), round(figures.sigma_deg, 3)
            self._estimates[figures.periods_used] = angle
        if len(self._estimates) > MOST_ESTIMATES:
            del self._estimates[min(self._estimates)]


def describe_station(config: Config) -> dict[str, Any]:
    """What does not change while the service runs."""
    tilt, calibration = config.tilt, config.calibration
    return {
        "name": config.station.name,
        "site": config.station.site,
        "version": __version__,
        "rain_gauge": bool(config.weather.rg15 or config.weather.tipping_bucket),
        "tilt": tilt and tilt.model_dump(include={"min_deg", "max_deg", "min_battery_v"}),
        "calibration": calibration.model_dump(include={"angles_deg", "cycles", "target_sigma_deg"}),
        "can": {
            "calibrate": bool(tilt),
            "audit": bool(config.transponder),
            "beam-scan": bool(tilt and config.slm and config.beam_scan),
            "move": bool(tilt),
        },
    }
