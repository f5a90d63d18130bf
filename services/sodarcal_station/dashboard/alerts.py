"""Raises an alert when a trouble lasts or keeps coming back, and clears it when it stays away."""

from datetime import timedelta
from typing import ClassVar

from pydantic import AwareDatetime, BaseModel

from sodarcal.client.status import LONGEST_TEXT, URGENT, StationStatus
from sodarcal.contract.commands import PROCEDURES
from sodarcal.contract.messages import ActiveAlerts, ScheduleState
from sodarcal.contract.records import is_future
from sodarcal.runtime.service import Repeater, ServiceContext
from sodarcal_station.dashboard.notify import Notifier
from sodarcal_station.dashboard.wind_monitor import WindMonitor

AT_ONCE = ("tilt/fault", URGENT)
"""A fault is latched, so waiting would show nothing."""
NOT_WORTH_ONE = ("recorder/influx", "slm/tone", "dashboard/notifications")
"""A mobile link drops daily, which matters once it is a backlog. A tone comes and goes."""
HIDDEN_BY = {"tilt/left-tilted": "tilt/inclinometer", "sodar/silent": "sodar/folder"}
"""A service cannot see the first while it has the second."""
OF_CLOCKS = ("recorder/clock", "sodar/clock")
"""Only a clock that has been set can show that these are over."""


class AlertState(BaseModel, frozen=True):
    storage_key: ClassVar[str] = "AlertMemory"
    raised: dict[str, str] = {}
    calibrated: AwareDatetime | None = None
    """When a calibration last met its target."""
    urgent_sent: AwareDatetime | None = None


class AlertMonitor:
    def __init__(self, context: ServiceContext, overview: StationStatus, wind: WindMonitor) -> None:
        self._context, self._overview, self._wind = context, overview, wind
        self._memory = context.store.load(AlertState) or AlertState()
        self._began_s: dict[str, float] = {}
        self._seen_s = dict.fromkeys(self._memory.raised, context.monotonic())
        self._live = Repeater(context)
        self.notifier = Notifier(context)

    def tick(self) -> None:
        self._note_calibration()
        troubles, raised = self._troubles(), self._memory.raised
        now_s, after_s = self._context.monotonic(), self._context.config.alerts.after_s
        for code, text in troubles.items():
            self._seen_s[code] = now_s
            began_s = self._began_s.setdefault(code, now_s)
            if code not in raised and (now_s - began_s >= after_s or code in AT_ONCE):
                self._raise(code, text)
        for code in sorted(self._seen_s.keys() - troubles.keys()):
            if code in raised and not self._can_tell(code, troubles):
                self._seen_s[code] = now_s
            elif now_s - self._seen_s[code] >= after_s:
                self._forget(code)
        self._repeat_urgent(troubles)
        self.notifier.tick()
        self._live.offer(ActiveAlerts(raised=self._memory.raised, unsent=self.notifier.unsent))

    def _raise(self, code: str, text: str) -> None:
        self.notifier.add(text, is_raised=True, is_urgent=code == URGENT)
        raised = self._memory.raised | {code: text}
        self._keep(raised=dict(sorted(raised.items(), key=lambda item: item[0] != URGENT)))
        if code == URGENT:
            self._keep(urgent_sent=self._context.now())

    def _repeat_urgent(self, troubles: dict[str, str]) -> None:
        """By the station's clock, so that restarts neither hasten nor delay it."""
        raised, sent, now = self._memory.raised, self._memory.urgent_sent, self._context.now()
        if URGENT not in raised or (URGENT not in troubles and self._can_tell(URGENT, troubles)):
            return
        repeat_s = self._context.config.alerts.repeat_s
        if sent is None or (now - sent).total_seconds() >= repeat_s or is_future(sent, now):
            self._raise(URGENT, troubles.get(URGENT, raised[URGENT]))

    def _forget(self, code: str) -> None:
        del self._seen_s[code]
        self._began_s.pop(code, None)
        raised = dict(self._memory.raised)
        if code in raised:
            self.notifier.add(raised.pop(code), is_raised=False, is_urgent=code == URGENT)
            self._keep(raised=raised)

    def _troubles(self) -> dict[str, str]:
        troubles = self._overview.troubles() | self._due()
        return {code: text for code, text in troubles.items() if code not in NOT_WORTH_ONE}

    def _can_tell(self, code: str, troubles: dict[str, str]) -> bool:
        """A service that has gone silent has not thereby mended its problem."""
        overview, source = self._overview, code.partition("/")[0]
        if overview.is_deaf or HIDDEN_BY.get(code) in troubles:
            return False
        if code == URGENT:
            return self._wind.is_safe
        if code in OF_CLOCKS and not self._context.clock.quality().synced:
            return False
        if source == "due":
            return not self._context.config.schedule or overview.fresh(ScheduleState) is not None
        if source not in self._context.config.services:
            return True
        return source in overview.statuses and overview.statuses[source].online

    def _due(self) -> dict[str, str]:
        config, due = self._context.config, {}
        days, calibrated = config.alerts.verify_every_days, self._memory.calibrated
        is_scheduled = config.schedule and "calibrate" in config.schedule.procedures
        if config.tilt and days and not is_scheduled:
            if calibrated is None:
                due["calibrate"] = "none has met its target yet"
            elif is_future(calibrated, self._context.now()):
                due["calibrate"] = f"the last is dated {calibrated:%Y-%m-%d}, so its age is unknown"
            elif self._context.now() - calibrated > timedelta(days=days):
                due["calibrate"] = f"the last was on {calibrated:%Y-%m-%d}"
        if agenda := self._overview.fresh(ScheduleState):
            due |= {name: duty.due for name, duty in agenda.procedures.items() if duty.due}
        return {
            f"due/{name}": f"the {procedure} is due: {due[name][:LONGEST_TEXT]}"
            for name, procedure in PROCEDURES.items()
            if name in due
        }

    def _note_calibration(self) -> None:
        result = self._overview.results.get("calibration")
        is_news = result and result.time != self._memory.calibrated
        if result and is_news and getattr(result, "meets_target", False):
            self._keep(calibrated=result.time)

    def _keep(self, **changes: object) -> None:
        self._memory = self._memory.model_copy(update=changes)
        self._context.store.save(self._memory)
