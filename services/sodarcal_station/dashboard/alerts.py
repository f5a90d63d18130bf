"""Raises an alert when a trouble has lasted, and clears it when it has stayed away."""

from datetime import timedelta

from pydantic import AwareDatetime, BaseModel

from sodarcal.contract.messages import Agenda, Alerts
from sodarcal.runtime.overview import Overview
from sodarcal.runtime.service import Context, Repeater
from sodarcal_station.dashboard.notify import Notifier

AT_ONCE = ("tilt/fault",)
"""It is latched, so waiting would show nothing."""
NOT_WORTH_ONE = ("recorder/influx", "slm/tone", "dashboard/notifications")
"""A mobile link drops daily, which matters once it is a backlog. A tone comes and goes."""


class AlertMemory(BaseModel, frozen=True):
    raised: dict[str, str] = {}
    calibrated: AwareDatetime | None = None
    """When a calibration last met its target."""


class AlertWatch:
    def __init__(self, context: Context, overview: Overview) -> None:
        self._context, self._overview = context, overview
        self._memory = context.store.recall(AlertMemory) or AlertMemory()
        self._differs_since_s: dict[str, float] = {}
        self._live = Repeater(context, every_s=5.0)
        self.notifier = Notifier(context)

    def tick(self) -> None:
        self._note_calibration()
        troubles, raised = self._troubles(), self._memory.raised
        gone = {code for code in raised if code not in troubles and self._can_tell(code)}
        now_s, after_s = self._context.monotonic(), self._context.config.alerts.after_s
        self._differs_since_s = {
            code: self._differs_since_s.get(code, now_s)
            for code in sorted(troubles.keys() - raised.keys() | gone)
        }
        for code, since_s in list(self._differs_since_s.items()):
            if now_s - since_s >= after_s or (code in AT_ONCE and code in troubles):
                del self._differs_since_s[code]
                self._change(code, troubles.get(code))
        self.notifier.tick()
        self._live.offer(Alerts(raised=self._memory.raised, unsent=self.notifier.unsent))

    def _change(self, code: str, text: str | None) -> None:
        raised = dict(self._memory.raised)
        if text:
            raised[code] = text
        self.notifier.add(text or raised.pop(code), is_raised=bool(text))
        self._keep(raised=raised)

    def _troubles(self) -> dict[str, str]:
        troubles = self._overview.troubles() | self._due()
        return {code: text for code, text in troubles.items() if code not in NOT_WORTH_ONE}

    def _can_tell(self, code: str) -> bool:
        """A service that has gone silent has not thereby mended its problem."""
        overview, source = self._overview, code.partition("/")[0]
        if overview.is_deaf:
            return False
        if source == "due":
            return not self._context.config.schedule or overview.fresh(Agenda) is not None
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
            elif self._context.now() - calibrated > timedelta(days=days):
                due["calibrate"] = f"the last was on {calibrated:%Y-%m-%d}"
        if agenda := self._overview.fresh(Agenda):
            due |= {name: duty.due for name, duty in agenda.procedures.items() if duty.due}
        nouns = {"calibrate": "a calibration", "audit": "an audit"}
        return {
            f"due/{name}": f"{nouns.get(name, name)} is due: {why}" for name, why in due.items()
        }

    def _note_calibration(self) -> None:
        result = self._overview.results.get("calibration")
        is_news = result and result.time != self._memory.calibrated
        if result and is_news and getattr(result, "meets_target", False):
            self._keep(calibrated=result.time)

    def _keep(self, **changes: object) -> None:
        self._memory = self._memory.model_copy(update=changes)
        self._context.store.remember(self._memory)
