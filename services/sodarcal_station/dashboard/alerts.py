"""Raises an alert when a problem lasts or recurs, and clears it once the problem stays away."""

from datetime import timedelta
from typing import ClassVar

from pydantic import AwareDatetime, BaseModel

from sodarcal.client.status import MAX_TEXT_LENGTH, UNSAFE_WIND, URGENT, StationStatus
from sodarcal.contract import messages
from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.latest import SILENT_AFTER_S
from sodarcal.contract.records import is_future
from sodarcal.runtime.service import Repeater, ServiceContext
from sodarcal_station.dashboard.notify import Notifier

AT_ONCE = ("tilt/fault", URGENT)
"""Raised without the usual delay: a fault is latched, and unsafe wind cannot wait."""
NO_ALERT = ("recorder/influx", "slm/tone", "dashboard/notifications")
"""A mobile link drops daily, and only a backlog gets an alert. A tone is often brief."""
HIDDEN_BY = {"tilt/left-tilted": "tilt/inclinometer", "sodar/silent": "sodar/folder"}
"""A service cannot detect the key's problem while it has the value's."""
CLOCK_PROBLEMS = ("recorder/clock", "sodar/clock")
"""These are cleared only while the computer's clock is synchronised."""
STALE_PERIODS = 3


class AlertState(BaseModel, frozen=True):
    """The active alerts, saved so that a restart neither clears nor repeats them."""

    storage_key: ClassVar[str] = "AlertMemory"
    raised: dict[str, str] = {}
    calibrated: AwareDatetime | None = None
    """When a calibration last met its target."""
    urgent_sent: AwareDatetime | None = None


class AlertMonitor:
    """Turns the station's problems and due procedures into alerts and notifications."""

    def __init__(self, context: ServiceContext, status: StationStatus) -> None:
        self._context, self._status = context, status
        self.wind = WindMonitor(context, status)
        self._state = context.store.load(AlertState) or AlertState()
        self._began_s: dict[str, float] = {}
        self._seen_s = dict.fromkeys(self._state.raised, context.monotonic())
        self._repeater = Repeater(context)
        self.notifier = Notifier(context)

    def tick(self) -> None:
        """Raise and clear alerts, send notifications, and publish the active alerts."""
        self._save_calibration_time()
        found, raised = self._status.problems() | self._due_procedures(), self._state.raised
        problems = {code: text for code, text in found.items() if code not in NO_ALERT}
        now_s, after_s = self._context.monotonic(), self._context.config.alerts.after_s
        for code, text in problems.items():
            self._seen_s[code] = now_s
            began_s = self._began_s.setdefault(code, now_s)
            if code not in raised and (now_s - began_s >= after_s or code in AT_ONCE):
                self._raise(code, text)
        for code in sorted(self._seen_s.keys() - problems.keys()):
            if code in raised and not self._is_observable(code, problems):
                self._seen_s[code] = now_s
            elif now_s - self._seen_s[code] >= after_s:
                self._clear(code)
        self._repeat_urgent(problems)
        self.notifier.tick()
        active = messages.ActiveAlerts(raised=self._state.raised, unsent=self.notifier.unsent)
        self._repeater.offer(active)

    def _raise(self, code: str, text: str) -> None:
        self.notifier.add(text, is_raised=True, is_urgent=code == URGENT)
        raised = self._state.raised | {code: text}
        self._save(raised=dict(sorted(raised.items(), key=lambda item: item[0] != URGENT)))
        if code == URGENT:
            self._save(urgent_sent=self._context.now())

    def _repeat_urgent(self, problems: dict[str, str]) -> None:
        """Repeat the urgent alert. It is timed by the station's clock, which survives restarts."""
        raised, sent, now = self._state.raised, self._state.urgent_sent, self._context.now()
        has_passed = URGENT not in problems and self._is_observable(URGENT, problems)
        if URGENT not in raised or has_passed:
            return
        repeat_s = self._context.config.alerts.repeat_s
        if sent is None or (now - sent).total_seconds() >= repeat_s or is_future(sent, now):
            self._raise(URGENT, problems.get(URGENT, raised[URGENT]))

    def _clear(self, code: str) -> None:
        del self._seen_s[code]
        self._began_s.pop(code, None)
        raised = dict(self._state.raised)
        if code in raised:
            self.notifier.add(raised.pop(code), is_raised=False, is_urgent=code == URGENT)
            self._save(raised=raised)

    def _is_observable(self, code: str, problems: dict[str, str]) -> bool:
        """Whether a problem's absence can be trusted. It cannot while its source is offline."""
        status, config, source = self._status, self._context.config, code.partition("/")[0]
        if status.is_disconnected or HIDDEN_BY.get(code) in problems:
            return False
        if code == URGENT:
            return self.wind.is_safe
        if code in CLOCK_PROBLEMS and not self._context.clock.quality().synced:
            return False
        if source == "due":
            return not config.schedule or status.fresh(messages.ScheduleState) is not None
        if source not in config.services:
            return True
        return source in status.statuses and status.statuses[source].online

    def _due_procedures(self) -> dict[str, str]:
        config, due = self._context.config, {}
        days, calibrated = config.alerts.verify_every_days, self._state.calibrated
        is_scheduled = config.schedule and "calibrate" in config.schedule.procedures
        if config.tilt and days and not is_scheduled:
            if calibrated is None:
                due["calibrate"] = "none has met its target yet"
            elif is_future(calibrated, self._context.now()):
                due["calibrate"] = f"the last is dated {calibrated:%Y-%m-%d}, so its age is unknown"
            elif self._context.now() - calibrated > timedelta(days=days):
                due["calibrate"] = f"the last was on {calibrated:%Y-%m-%d}"
        if schedule := self._status.fresh(messages.ScheduleState):
            due |= {name: entry.due for name, entry in schedule.procedures.items() if entry.due}
        return {
            f"due/{name}": f"the {procedure} is due: {due[name][:MAX_TEXT_LENGTH]}"
            for name, procedure in PROCEDURES.items()
            if name in due
        }

    def _save_calibration_time(self) -> None:
        result = self._status.results.get("calibration")
        is_new = result and result.time != self._state.calibrated
        if result and is_new and getattr(result, "meets_target", False):
            self._save(calibrated=result.time)

    def _save(self, **changes: object) -> None:
        self._state = self._state.model_copy(update=changes)
        self._context.store.save(self._state)


class LastKnownTilt(BaseModel, frozen=True):
    """Whether the platform was tilted or moving when its angle was last known."""

    storage_key: ClassVar[str] = "LastKnownTilt"
    is_tilted: bool = False


class WindMonitor:
    """Reports unsafe wind on a tilted platform while the tilt service is unable to."""

    def __init__(self, context: ServiceContext, status: StationStatus) -> None:
        self._context, self._status = context, status
        self._tilt = context.store.load(LastKnownTilt) or LastKnownTilt()
        self._wind_ms: float | None = None
        self._wind_fresh_until_s = 0.0
        self._connected_s = context.monotonic()

    def on_connect(self) -> None:
        self._connected_s = self._context.monotonic()

    def on_message(self, message: messages.Message) -> None:
        if isinstance(message, messages.PlatformState) and message.level is not None:
            known = LastKnownTilt(is_tilted=message.motor_on or not message.level)
            if known != self._tilt:
                self._tilt = known
                self._context.store.save(known)
        elif isinstance(message, messages.SodarState) and message.wind_ms is not None:
            fresh_s = STALE_PERIODS * message.length_s - message.age_s
            self._wind_ms = message.wind_ms
            self._wind_fresh_until_s = self._context.monotonic() + fresh_s

    def problems(self) -> dict[str, str]:
        tilt, wind_ms = self._context.config.tilt, self._wind_ms
        if not (tilt and self._tilt.is_tilted and self._is_angle_unknown):
            return {}
        if wind_ms is None or wind_ms <= tilt.max_wind_ms:
            return {}
        return {
            UNSAFE_WIND: f"the platform was last seen tilted, and the wind is {wind_ms:.1f} m/s, "
            f"over the limit of {tilt.max_wind_ms:g} m/s. Its angle is unknown, so it cannot park"
        }

    @property
    def is_safe(self) -> bool:
        """Whether the platform has been seen level, or the wind is known to have dropped."""
        tilt, wind_ms = self._context.config.tilt, self._wind_ms
        if not tilt or not self._tilt.is_tilted:
            return True
        is_fresh = self._context.monotonic() < self._wind_fresh_until_s
        return wind_ms is not None and is_fresh and wind_ms <= tilt.max_wind_ms

    @property
    def _is_angle_unknown(self) -> bool:
        if (service := self._status.statuses.get("tilt")) and not service.online:
            return True
        if platform := self._status.fresh(messages.PlatformState):
            return platform.level is None
        return self._context.monotonic() - self._connected_s > SILENT_AFTER_S
