"""The settings of a simulation, and the `station.toml` of a station that is connected to it."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from sodarcal_station.simulator import platform
from sodarcal_station.simulator.acoustic_sodar import Receiver
from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.makes import MAKES, PulsePattern
from sodarcal_station.simulator.sodar import Imperfections, VirtualAntenna
from sodarcal_station.simulator.sound_field import ScanSite

REAL_PERIOD_S = 600
AUDIO_RATE_HZ, AUDIO_BLOCK_FRAMES = 16000, 1024
WEATHERS = {
    "fair": Climate(),
    "showers": Climate(rainy_periods=frozenset(n for n in range(100_000) if n % 14 in (9, 10))),
    "calm": Climate(speed_ms=1.0),
    "gale": Climate(speed_ms=40.0),
    "convective": Climate(shear_exponent=0.1, temperature_c=25.0, convection=2.5),
}

FAULTS = {
    "none": Receiver(),
    "simple-doppler": Receiver(equation="simple"),
    "gain": Receiver(gain_error=0.03),
    "range": Receiver(range_error_m=8.0),
    "picky": Receiver(narrowest_ms=0.12),
    "real-echo": Receiver(real_echo_db=-42.0),
}
"""Faults in the SODAR's processing, for an audit to find."""
TILT_FAULTS = {
    "ground-echo": Imperfections(ground_echo_share=0.05),
    "skew": Imperfections(skew_deg=3.0),
    "doppler-window": Imperfections(doppler_limit_ms=6.0),
    "uncorrected-w": Imperfections(w_corrected=False),
    "inclinometer-gain": Imperfections(inclinometer_gain_error=0.007),
    "late-records": Imperfections(late_share=0.3),
    "running-average": Imperfections(carried_share=0.2),
    "rain-filter": Imperfections(rain_filter_ms=4.0),
    "hinge-play": Imperfections(hinge_play_deg=0.3),
    "w-bias": Imperfections(w_bias_ms=0.15),
    "leaning-vertical": Imperfections(vertical_beam_deg=0.5),
    "rounding": Imperfections(resolution_ms=0.1),
}
"""Faults for a tilt calibration to tolerate or to report."""

SITE_RECORD = {
    "latitude_deg": 0,
    "longitude_deg": 0,
    "elevation_m": 0,
    "slope_deg": 0,
    "level_error_deg": 0,
    "obstacles": [],
    "turbines": [],
    "noise_sources": ["simulated background"],
    "sectors": [{"from_deg": 0, "to_deg": 360, "terrain": "An imaginary, endless plain"}],
    "equipment": [{"name": "Simulated inclinometer", "serial_number": "SIMULATED"}],
}


@dataclass(frozen=True)
class Scenario:
    """One simulation: its folder, time scale, weather, hardware and faults."""

    transponder_distance_m: ClassVar[float] = 3.2

    folder: Path
    station: str = "trailer-1"
    period_s: int = 5
    seed: int = 1
    antenna: VirtualAntenna = field(default_factory=VirtualAntenna)
    climate: Climate = field(default_factory=Climate)
    receiver: Receiver = field(default_factory=Receiver)
    imperfections: Imperfections = field(default_factory=Imperfections)
    site: ScanSite = field(default_factory=ScanSite)
    pattern: PulsePattern = MAKES["asc"]
    """The pulses of an audit. The files, the tilted wind and the scan remain those of an ASC."""
    inclinometer: str = "witmotion"
    actuator: str = "h-bridge"
    sodar_clock_error_s: float = 0.0
    broker_user: str = ""
    influx_user: str = ""
    dashboard_port: int | None = None
    """None serves no page."""

    @property
    def speed_deg_s(self) -> float:
        """A real actuator's 1°/s, or as fast as it takes to cross its travel in half a period."""
        return max(1.0, 160 / self.period_s)

    @property
    def inertia_s(self) -> float:
        return min(0.1, self.period_s / 200)

    @property
    def frame_s(self) -> float:
        """The time between two inclinometer readings, and between two steps of the simulation."""
        return min(0.1, self.period_s / 200)

    @property
    def sound_card(self) -> str:
        return f"sodarcal-{hashlib.sha256(bytes(self.folder)).hexdigest()[:16]}"

    def echo_scenario(self) -> dict[str, Any]:
        """The transponder's scenario for this SODAR."""
        antenna, azimuths_deg = self.antenna, self.pattern.azimuths_deg
        first_hz, *others_hz = self.pattern.tones_hz or [antenna.frequency_hz]
        leaning = {"zenith_deg": antenna.reported_zenith_deg}
        beams = [
            {"zenith_deg": 0} if a is None else leaning | {"azimuth_deg": a} for a in azimuths_deg
        ]
        tones = {"other_frequencies_hz": others_hz, "steering": "phased"} if others_hz else {}
        top_m = max(antenna.heights_m) + 20
        return {"frequency_hz": first_hz, **tones, "max_height_m": top_m, "beams": beams}

    def settings(self, broker: tuple[str, int], influx_url: str | None = None) -> dict[str, Any]:
        """The station's configuration, with paths relative to `folder`."""
        speed_deg_s, period_s = self.speed_deg_s, self.period_s
        channels = list(range(1, len(self.pattern.azimuths_deg) + 1))
        sensor = {"driver": self.inclinometer, "port": "devices/inclinometer", "silent_s": 1.0}
        return {
            "version": 1,
            "station": {"name": self.station, "site": "Simulated site", "data_dir": "."},
            "site": dict(SITE_RECORD),
            "mqtt": {"host": broker[0], "port": broker[1], "username": self.broker_user},
            **({"influx": {"url": influx_url, "username": self.influx_user}} if influx_url else {}),
            "dashboard": {"port": port} if (port := self.dashboard_port) else {"enabled": False},
            "sodar": {
                "folder": "sodar",
                "timezone": "UTC",
                "period_s": period_s,
                "write_delay_s": period_s / 20,
                "row_spacing_m": 0.061,
            },
            "gpio": {"factory": "sodarcal-simulator", "chip": str(self.folder / "devices/pins")},
            "tilt": {
                "min_deg": platform.TRAVEL_DEG[0],
                "max_deg": platform.TRAVEL_DEG[1],
                "settle_s": min(2.0, period_s / 20),
                "lease_s": min(30, max(8, 2 * period_s)),
                "max_wind_ms": 20,
                "actuator": {
                    "driver": self.actuator,
                    "raise_pin": platform.RAISE,
                    "lower_pin": platform.LOWER,
                    "enable_pin": platform.ENABLE,
                    "upper_limit_pin": platform.UPPER_LIMIT,
                    "lower_limit_pin": platform.LOWER_LIMIT,
                    "emergency_stop_pin": platform.EMERGENCY_STOP,
                    "speed_deg_s": speed_deg_s,
                    "coast_s": self.inertia_s + self.frame_s,
                    "slow_zone_deg": max(1.0, 0.14 * speed_deg_s),
                    "slowest_share": min(0.4, 3 / speed_deg_s),
                    "dead_time_s": min(1.0, period_s / 20),
                    "duty_cycle": 0.25 if period_s >= REAL_PERIOD_S else 0.75,
                    "stall_s": max(1.0, 6 / period_s),  # a busy computer slows a fast actuator
                },
                "inclinometer": sensor,
            },
            "transponder": {
                "microphones": channels,
                "speakers": channels,
                "loopback": [len(channels) + 1] * 2,
                "distance_m": self.transponder_distance_m,
                "card": {
                    "driver": "socket",
                    "device": self.sound_card,
                    "rate_hz": AUDIO_RATE_HZ,
                    "block_frames": AUDIO_BLOCK_FRAMES,
                },
                "scenario": self.echo_scenario(),
            },
            "slm": {
                "driver": "xl2",
                "port": "devices/meter",
                "frequency_hz": self.antenna.frequency_hz,
                "poll_s": self.frame_s,
            },
            "beam_scan": {
                "distance_m": self.site.distance_m,
                "height_m": self.site.height_m,
                "arm_m": self.site.arm_m,
                "nominal_zenith_deg": self.antenna.reported_zenith_deg,
                "max_sway_wind_ms": 15,
                "array": {"layout": "square:5", "spacing_m": 0.06, "diameter_m": 0.06},
            },
            "weather": {
                "rg15": {"port": "devices/rain-gauge"},
                "thermometer": "sht3x",
                "sysfs": "devices/sys",
            },
        }
