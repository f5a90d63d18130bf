"""Whether the site allows the SODAR to be tilted. What is not known counts as unsafe."""

from sodarcal.contract import config
from sodarcal.contract.messages import SodarState

STALE_PERIODS = 3
SHORTEST_MEMORY_S = 15.0
"""However short the periods, the sodar service may restart without the platform parking."""
UNKNOWN_WIND = "the wind is unknown: the SODAR has reported none lately"


class SiteSafety:
    def __init__(self, settings: config.TiltConfig) -> None:
        self._settings = settings
        self._wind: tuple[float, float] | None = None
        """The last known speed, and the time until which it is believed."""
        self._battery_v: float | None = None
        self.disk_problem: str | None = None

    def hear(self, conditions: SodarState, now_s: float) -> None:
        if conditions.wind_ms is not None:
            memory_s = max(STALE_PERIODS * conditions.length_s, SHORTEST_MEMORY_S)
            self._wind = conditions.wind_ms, now_s - conditions.age_s + memory_s
        if conditions.battery_v is not None:
            self._battery_v = conditions.battery_v

    @property
    def high_wind(self) -> str | None:
        """By the last known speed, however old: a gale can also silence a SODAR."""
        if self._wind and self._wind[0] > (most := self._settings.max_wind_ms):
            return f"high wind: {self._wind[0]:.1f} m/s, and the limit is {most:g} m/s"
        return None

    def blocked_reason(self, now_s: float) -> str | None:
        if self.disk_problem:
            return self.disk_problem
        if self._wind is None or now_s > self._wind[1]:
            return UNKNOWN_WIND
        if self.high_wind:
            return self.high_wind
        if self._battery_v is not None and self._battery_v < (
            least := self._settings.min_battery_v
        ):
            return f"low battery: {self._battery_v:.1f} V, and the limit is {least:g} V"
        return None
