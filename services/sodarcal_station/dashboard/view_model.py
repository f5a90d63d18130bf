"""Builds the live state that the web page shows, as plain values for JSON."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from sodarcal.client.commands import CommandSender
from sodarcal.client.status import MAX_TEXT_LENGTH, TITLES, StationStatus
from sodarcal.contract import messages
from sodarcal.contract.config import Config
from sodarcal.contract.records import EventRecord, is_future
from sodarcal.contract.results import CalibrationEstimate
from sodarcal.storage.archive import Clock
from sodarcal.version import __version__
from sodarcal_station.dashboard.history import UNREADABLE, newest, reading

REPLY_TIMEOUT_S = 4.0
EVENTS = 40
MAX_ESTIMATES = 200
LIVE: dict[str, tuple[type[messages.Message], set[str]]] = {
    "platform": (messages.PlatformState, {"angle_deg", "level", "motor_on", "fault", "unsafe"}),
    "sodar": (messages.SodarState, {"age_s", "wind_ms", "battery_v"}),
    "weather": (messages.WeatherState, {"last_rain", "temperature_c", "humidity_percent"}),
    "sound": (messages.SlmState, {"level_db"}),
    "backlog": (messages.Backlog, {"records", "behind_s", "free_mb"}),
    "alerts": (messages.ActiveAlerts, {"raised", "unsent"}),
}


@dataclass(frozen=True)
class View:
    """A snapshot of what the page shows. It is never changed, so other threads may read it."""

    state: dict[str, Any]
    events: tuple[EventRecord, ...] = ()
    """The newest first."""
    results: tuple[messages.Result, ...] = ()


class ViewBuilder:
    """Collects recent events and estimates, and combines them with the station's status."""

    def __init__(
        self, config: Config, status: StationStatus, now: Clock = lambda: datetime.now(UTC)
    ) -> None:
        self._status, self._now = status, now
        self._events: tuple[EventRecord, ...] = ()
        self._estimates_id: object = None
        self._estimates: dict[int, tuple[float, float]] = {}
        self._target_deg: float | None = None
        with suppress(*UNREADABLE), reading(config.station.data_dir, now()) as archive:
            for event in newest(archive, EventRecord, EVENTS):
                self.on_message(event)

    def on_message(self, message: messages.Message) -> None:
        if isinstance(message, EventRecord):
            event = message.model_copy(update={"text": message.text[:MAX_TEXT_LENGTH]})
            events = {one.id: one for one in (event, *self._events)}.values()
            now = self._now()
            ordered = sorted(events, key=lambda one: (is_future(one.time, now), now - one.time))
            self._events = tuple(ordered[:EVENTS])
        elif isinstance(message, messages.AnalysisResponse):
            self._add_estimate(message)

    def view(self, now: datetime) -> View:
        status = self._status
        logs = [event.time for event in self._events if event.code == "tilt-log"]
        written = [*(result.time for result in status.results.values()), *logs[:1]]
        state = {
            "now": now.timestamp(),
            "answers": {key: asdict(line) for key, line in status.summary().items()},
            "procedure": self._procedure(),
            "services": self._services(),
            **{name: self._live(model, fields) for name, (model, fields) in LIVE.items()},
            "editions": {
                "events": hash(tuple(event.id for event in self._events)) % 10**9,
                "certificates": " ".join(f"{time:%FT%T}" for time in written),
            },
        }
        return View(state, self._events, tuple(status.results.values()))

    def _live(self, model: type[messages.Message], fields: set[str]) -> dict[str, Any] | None:
        """The newest message's fields, however old it is, with its age as `heard_s`."""
        if (last := self._status.last(model)) is None:
            return None
        message, heard_s = last
        values = message.model_dump(mode="json", include=fields)
        if isinstance(message, messages.SodarState):
            values["length_s"] = message.length_s
        if isinstance(message, messages.WeatherState):
            values["gauge_failed"] = "weather/rain-gauge" in self._status.problems()
        return values | {"heard_s": round(heard_s, 1), "stale": not self._status.fresh(model)}

    def _services(self) -> dict[str, str]:
        status = self._status
        online = [name for name, service in status.statuses.items() if service.online]
        states = dict.fromkeys(online, "unheard" if status.is_disconnected else "well")
        for problem in status.problems():
            name, _, code = problem.partition("/")
            states[name] = "offline" if code == "offline" else "troubled"
        return dict(sorted(states.items()))

    def _procedure(self) -> dict[str, Any] | None:
        if (progress := self._status.running) is None:
            return None
        estimates = self._estimates if self._estimates_id == progress.id else {}
        return progress.model_dump(exclude={"id", "procedure"}) | {
            "title": TITLES.get(progress.procedure, progress.procedure),
            "estimates": [[periods, *angle] for periods, angle in sorted(estimates.items())],
            "target_deg": self._target_deg,
        }

    def _add_estimate(self, estimate: messages.AnalysisResponse) -> None:
        if estimate.request.id != self._estimates_id:
            self._estimates_id, self._estimates = estimate.request.id, {}
        self._target_deg = estimate.request.target_sigma_deg
        figures = CalibrationEstimate.parse(estimate.figures)
        if figures and abs(figures.zenith_deg) < 90 and 0 <= figures.sigma_deg < 90:
            angle = round(figures.zenith_deg, 3), round(figures.sigma_deg, 3)
            self._estimates[figures.periods_used] = angle
        if len(self._estimates) > MAX_ESTIMATES:
            del self._estimates[min(self._estimates)]


def describe_commands(sender: CommandSender) -> Iterator[dict[str, Any]]:
    """The recent commands, newest first. The state is a reply's, or `sent` or `unanswered`."""
    for command in sender.recent():
        age_s = sender.clock.monotonic() - command.created_s
        if command.reply:
            state, reason = str(command.reply.state), command.reply.reason
        elif age_s <= REPLY_TIMEOUT_S:
            state, reason = "sent", None
        elif command.motor_halted:
            state, reason = "done", "the motor is halted, though the conductor is silent"
        else:
            state, reason = "unanswered", "the conductor or the broker may be down"
        outcome = {"state": state, "reason": reason, "age_s": age_s}
        yield {"id": command.id, "name": command.name} | outcome


def describe_station(config: Config) -> dict[str, Any]:
    """The settings that the page needs, which do not change while the service runs."""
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
