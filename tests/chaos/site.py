"""Checks the wind, rain and time that the station reports against the simulator's."""

import json
from datetime import datetime, timedelta

from sodarcal.client.status import URGENT

ALERT_WITHIN_S = 15.0
TILTED_DEG = 2.0
INVENTED_MM = 0.5
"""In one period of fair weather."""


class SiteWatch:
    def __init__(self, station):
        self._station = station
        self.findings = {}
        """The first breach of each rule."""
        self.gales_alerted = 0
        self._wind_ms, self._newest_end, self._is_alerted = 0.0, None, False
        self._at_risk_s = None

    def heard(self, packet):
        if packet.topic == "live/sodar":
            period = json.loads(packet.payload)
            self._wind_ms = period["wind_ms"] or self._wind_ms
            self._newest_end = datetime.fromisoformat(period["end"])
        elif packet.topic == "live/alerts":
            is_alerted = URGENT in json.loads(packet.payload)["raised"]
            self.gales_alerted += is_alerted and not self._is_alerted
            self._is_alerted = is_alerted
        elif packet.topic == "record/weather":
            rain_mm = json.loads(packet.payload)["rain_mm"]
            if rain_mm and rain_mm > INVENTED_MM:
                self._find("invented rain")

    def look(self):
        station = self._station
        can_alert = station.broker_is_up and station.disk.fault != "slow"
        can_alert &= all(map(station.is_running, ("dashboard", "sodar")))
        is_left = abs(station.platform.angle_deg) > TILTED_DEG and not station.platform.motor_on
        if not (can_alert and is_left and self._wind_ms > station.config.tilt.max_wind_ms):
            self._at_risk_s = None
            return
        self._at_risk_s = self._at_risk_s or station.seconds
        if station.seconds - self._at_risk_s > ALERT_WITHIN_S and not self._is_alerted:
            self._find("gale without an alert")

    def look_at_rest(self):
        """Once all is repaired, the newest period must be the live one."""
        period = timedelta(seconds=self._station.scenario.period_s)
        if not self._newest_end or abs(self._station.true_time() - self._newest_end) > 2 * period:
            self._find("stale wind")

    def _find(self, rule):
        self.findings.setdefault(rule, f"{rule}: at {self._station.seconds:.1f} s")
