"""What the conductor does for one command, and what it can see while it does it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sodarcal.contract.messages import (
    Action,
    CommandId,
    Message,
    ReplyState,
    SodarState,
    WeatherState,
)
from sodarcal.errors import InputError
from sodarcal.runtime.latest_messages import LatestMessages
from sodarcal.runtime.service import ServiceContext
from sodarcal_station.conductor.period_clock import PeriodClock
from sodarcal_station.conductor.platform import PlatformLink

SILENT_PERIODS = 3


@dataclass
class JobContext:
    context: ServiceContext
    platform: PlatformLink
    beat: PeriodClock
    heard: LatestMessages

    @property
    def sodar(self) -> SodarState | None:
        return self.heard.fresh(SodarState, math.inf)

    @property
    def weather(self) -> WeatherState | None:
        return self.heard.fresh(WeatherState, math.inf)

    @property
    def sodar_is_silent(self) -> bool:
        sodar, since_s = self.heard.last(SodarState) or (None, 0.0)
        return sodar is None or sodar.age_s + since_s > SILENT_PERIODS * sodar.length_s

    def check_tilts(self, angles_deg: Iterable[float]) -> None:
        """Raises `InputError` unless the platform can be sent to these angles."""
        tilt, state = self.context.config.tilt, self.platform.state
        if tilt is None:
            raise InputError("this station has no tilt platform: there is no [tilt] section")
        for angle_deg in angles_deg:
            tilt.check_reach(angle_deg)
        if state and state.fault:
            raise InputError(f"a fault is latched: {state.fault}. Send `reset` once it is safe")


@dataclass(frozen=True)
class Outcome:
    state: ReplyState
    reason: str | None = None


class Job:
    """A `Procedure` gives way only to `stop` and `park`. Any command replaces a `MotionJob`."""

    def __init__(self, scene: JobContext, name: str, command_id: CommandId) -> None:
        self.scene, self.name, self.id = scene, name, command_id

    def on_period(self, ended: SodarState) -> None:
        """The SODAR has just reported a period, so the next has just begun."""

    def on_message(self, message: Message) -> None:
        """Called with every message that the conductor hears."""

    def step(self) -> Outcome | None:
        """The outcome, once there is one."""
        raise NotImplementedError

    def finish(self) -> None:
        """Called once, however the job ends."""


class MotionJob(Job):
    """`move`, `park`, `stop` or `reset`: one order, done when the tilt service says so."""

    def __init__(
        self,
        scene: JobContext,
        name: str,
        command_id: CommandId,
        action: Action,
        angle_deg: float = 0.0,
    ) -> None:
        super().__init__(scene, name, command_id)
        scene.platform.order(action, angle_deg)

    def step(self) -> Outcome | None:
        if not self.scene.context.config.tilt:
            return Outcome("done")  # there is nothing to stop or park
        outcome = self.scene.platform.outcome
        if outcome.state == "running":
            return None
        return Outcome("done") if outcome.state == "reached" else Outcome("failed", outcome.reason)
