"""Reports unsafe wind on a tilted platform while the tilt service cannot, and tells its end."""

from typing import ClassVar

from pydantic import BaseModel

from sodarcal.client.status import UNSAFE_WIND, StationStatus
from sodarcal.contract.messages import Message, PlatformState, SodarState
from sodarcal.runtime.latest_messages import SILENT_AFTER_S
from sodarcal.runtime.service import ServiceContext

STALE_PERIODS = 3


class LastKnownTilt(BaseModel, frozen=True):
    storage_key: ClassVar[str] = "LastKnownTilt"
    is_tilted: bool = False


class WindMonitor:
    def __init__(self, context: ServiceContext, overview: StationStatus) -> None:
        self._context, self._overview = context, overview
        self._known = context.store.load(LastKnownTilt) or LastKnownTilt()
        self._wind_ms: float | None = None
        self._wind_fresh_until_s = 0.0
        self._connected_s = context.monotonic()

    def on_connect(self) -> None:
        self._connected_s = self._context.monotonic()

    def hear(self, message: Message) -> None:
        if isinstance(message, PlatformState) and message.level is not None:
            known = LastKnownTilt(is_tilted=message.motor_on or not message.level)
            if known != self._known:
                self._known = known
                self._context.store.save(known)
        elif isinstance(message, SodarState) and message.wind_ms is not None:
            fresh_s = STALE_PERIODS * message.length_s - message.age_s
            self._wind_ms = message.wind_ms
            self._wind_fresh_until_s = self._context.monotonic() + fresh_s

    def problems(self) -> dict[str, str]:
        tilt, wind_ms = self._context.config.tilt, self._wind_ms
        if not (tilt and self._known.is_tilted and self._is_angle_unknown):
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
        if not tilt or not self._known.is_tilted:
            return True
        is_fresh = self._context.monotonic() < self._wind_fresh_until_s
        return wind_ms is not None and is_fresh and wind_ms <= tilt.max_wind_ms

    @property
    def _is_angle_unknown(self) -> bool:
        if (status := self._overview.statuses.get("tilt")) and not status.online:
            return True
        if platform := self._overview.fresh(PlatformState):
            return platform.level is None
        return self._context.monotonic() - self._connected_s > SILENT_AFTER_S
