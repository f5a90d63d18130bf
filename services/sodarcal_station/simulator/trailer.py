"""Connects all of the trailer's simulated hardware, and steps it through time together."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from sodarcal.contract.messages import Message
from sodarcal.devices.serial_port import SerialPort
from sodarcal_station.simulator import devices
from sodarcal_station.simulator.acoustic_path import AcousticPath
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.meter import VirtualXl2
from sodarcal_station.simulator.pins import open_levels
from sodarcal_station.simulator.platform import VirtualPlatform
from sodarcal_station.simulator.scenario import REAL_PERIOD_S, Scenario
from sodarcal_station.simulator.sodar import VirtualSodar
from sodarcal_station.simulator.sound_field import SoundField

ANGLES_PER_PERIOD = 40
"""How finely a period in which the platform moves is averaged."""
MAX_STEP_FRAMES = 3
"""On a busy computer the platform loses time, rather than jump between sensor readings."""


class Truth(Message):
    """The simulation's true state, for people and tests. No service reads it."""

    topic = "live/truth"

    angle_deg: float
    motor_on: bool
    true_zenith_deg: float
    raining: bool


class Trailer:
    """The simulated platform, SODAR, sensors and meter, in one atmosphere."""

    def __init__(
        self,
        scenario: Scenario,
        now: datetime,
        open_port: Callable[[Path], SerialPort] = devices.PseudoTerminal,
    ) -> None:
        self._scenario, self._clock_error_s = scenario, scenario.sodar_clock_error_s
        device_dir, self._files = scenario.folder / "devices", scenario.folder / "sodar"
        for folder in (device_dir, self._files):
            folder.mkdir(parents=True, exist_ok=True)
        levels = open_levels(device_dir / "pins")
        names = ("inclinometer", "rain-gauge", "meter")
        self._ports = [open_port(device_dir / name) for name in names]
        seed, antenna = scenario.seed, scenario.antenna
        self.atmosphere = Atmosphere(seed, scenario.climate)
        self.sodar = VirtualSodar(seed, antenna, scenario.imperfections)
        self.acoustic_path = AcousticPath(scenario)
        self.platform = VirtualPlatform(levels, scenario.speed_deg_s, scenario.inertia_s)
        self.platform.release_pins()
        self.inclinometer = devices.VirtualInclinometer(
            self._ports[0], scenario.inclinometer, scenario.frame_s, seed
        )
        self.inclinometer.text_replies = 5 if scenario.speed_deg_s > 1 else 1
        self.gauge = devices.VirtualRg15(self._ports[1], seed)
        self.thermometer = devices.VirtualSht3x(device_dir / "sys", seed)
        self.field = SoundField(seed, scenario.site, antenna.true_zenith_deg)
        self.meter = VirtualXl2(self._ports[2], self.field, seed, antenna.frequency_hz)
        self._unwritten: list[tuple[Path, str]] = []
        self._start_s = self._last_s = self._sodar_time_s(now)
        # The SODAR was running before the station: its file already holds the last period.
        self._begin_period((self._last_s // scenario.period_s - 1) * scenario.period_s)
        self._end_period()
        while self._unwritten:
            self._write_next()

    @property
    def truth(self) -> Truth:
        return Truth(
            angle_deg=round(self.platform.angle_deg, 3),
            motor_on=self.platform.motor_on,
            true_zenith_deg=self.sodar.antenna.true_zenith_deg,
            raining=self._air.rain_mm_h > 0,
        )

    def step(self, now: datetime) -> None:
        """Advance every device to `now`, and write the SODAR's record when a period ends."""
        now_s, period_s = self._sodar_time_s(now), self._scenario.period_s
        seconds = min(max(now_s - self._last_s, 0), MAX_STEP_FRAMES * self._scenario.frame_s)
        self._last_s = now_s
        faults = self._scenario.imperfections
        if now_s >= self._start_s + period_s:
            self._end_period()
        if self._unwritten and now_s >= self._start_s + faults.late_share * period_s:
            self._write_next()
        self.platform.step(seconds)
        sensed_deg = self.platform.angle_deg * (1 + faults.inclinometer_gain_error)
        self.inclinometer.step(seconds, sensed_deg)
        self.meter.step(self.platform.angle_deg)
        self.thermometer.step(self._air.temperature_c, self._air.humidity_percent)
        self.gauge.step(self._air.rain_mm_h / 3600 * seconds * REAL_PERIOD_S / period_s)
        due = math.ceil((now_s - self._start_s) / period_s * ANGLES_PER_PERIOD)
        new = min(due, ANGLES_PER_PERIOD) - len(self._angles_deg)
        self._angles_deg += [self.platform.angle_deg] * new

    def set_sodar_clock(self, error_s: float) -> None:
        """Set the SODAR's clock `error_s` ahead of true time."""
        jump_s, self._clock_error_s = error_s - self._clock_error_s, error_s
        self._start_s += jump_s
        self._last_s += jump_s

    def close(self) -> None:
        for port in self._ports:
            port.close()

    def _sodar_time_s(self, now: datetime) -> float:
        return now.timestamp() + self._clock_error_s

    def _begin_period(self, start_s: float) -> None:
        self._start_s, self._angles_deg = start_s, [self.platform.angle_deg]
        self._air = self.atmosphere.next_period()
        self.thermometer.step(self._air.temperature_c, self._air.humidity_percent)

    def _end_period(self) -> None:
        """The record is written in two halves, one at each step, as a slow computer would."""
        period_s = self._scenario.period_s
        start, end = (datetime.fromtimestamp(self._start_s + n * period_s, UTC) for n in (0, 1))
        heard = self.acoustic_path.end_period(self._air)
        report = heard or self.sodar.measure(self._air, self._angles_deg)
        text = self.sodar.record(report, start, end)
        path = self._files / f"{start:%Y%m%d}.dat"
        self._unwritten += [(path, text[: len(text) // 2]), (path, text[len(text) // 2 :])]
        self._begin_period(self._last_s // period_s * period_s)

    def _write_next(self) -> None:
        path, text = self._unwritten.pop(0)
        with path.open("a", newline="\r\n") as file:
            file.write(text)
