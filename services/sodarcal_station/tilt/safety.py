"""Checks that wind, battery and disk allow the SODAR to be tilted. Unknown wind is unsafe."""

from sodarcal.contract import config
from sodarcal.contract.messages import SodarState

STALE_PERIODS = 3
MIN_VALID_S = 15.0
"""A wind is valid at least this long, so that the sodar service can restart without a park."""
UNKNOWN_WIND = "the wind is unknown: the SODAR has reported none lately"


class SiteSafety:
    """The latest known wind, battery voltage and disk problem."""

    def __init__(self, settings: config.TiltConfig) -> None:
        self._settings = settings
        self._wind: tuple[float, float] | None = None  # the speed, and until when it is valid
        self._battery_v: float | None = None
        self.disk_problem: str | None = None

    def on_sodar_state(self, period: SodarState, now_s: float) -> None:
        if period.wind_ms is not None:
            valid_s = max(STALE_PERIODS * period.length_s, MIN_VALID_S)
            self._wind = period.wind_ms, now_s - period.age_s + valid_s
        if period.battery_v is not None:
            self._battery_v = period.battery_v

    @property
    def high_wind(self) -> str | None:
        """Why the last known wind is too high, however old it is: a gale can silence a SODAR."""
        if self._wind and self._wind[0] > (limit_ms := self._settings.max_wind_ms):
            return f"high wind: {self._wind[0]:.1f} m/s, and the limit is {limit_ms:g} m/s"
        return None

    def blocked_reason(self, now_s: float) -> str | None:
        """Why the platform may not be tilted now, or None if it may."""
        if self.disk_problem:
            return self.disk_problem
        if self._wind is None or now_s > self._wind[1]:
            return UNKNOWN_WIND
        if self.high_wind:
            return self.high_wind
        min_v = self._settings.min_battery_v
        if self._battery_v is not None and self._battery_v < min_v:
            return f"low battery: {self._battery_v:.1f} V, and the limit is {min_v:g} V"
        return None
