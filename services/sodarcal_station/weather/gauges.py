"""Drivers for rain gauges: a tipping bucket on a GPIO pin, and the optical RG-15."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from gpiozero import DigitalInputDevice

from sodarcal.contract.config.instruments import TippingBucketConfig
from sodarcal.devices.gpio import claiming_pins
from sodarcal.devices.serial_port import SerialPort

MM_PER_INCH = 25.4


class TippingBucket:
    """A contact to ground that closes briefly at each tip. A cut wire reads as dry weather."""

    STABLE_S = 0.002
    """lgpio drops any pulse shorter than this, so the real debouncing is the dead time."""
    DEAD_TIME_S = 0.2
    """Even 300 mm/h in steps of 0.1 mm is only a tip every 1.2 s."""

    def __init__(
        self, settings: TippingBucketConfig, pins: Any, monotonic: Callable[[], float]
    ) -> None:
        self.problem: str | None = None
        self._mm_per_tip, self._monotonic = settings.mm_per_tip, monotonic
        self._tips = self._counted = 0
        self._last_tip_s = -math.inf
        with claiming_pins("weather.tipping_bucket"):
            self._contact = DigitalInputDevice(
                settings.pin, pull_up=True, bounce_time=self.STABLE_S, pin_factory=pins
            )
        self._contact.when_activated = self._on_closing

    def new_rain_mm(self, now_s: float) -> float | None:
        """The rain since the last call."""
        tips = self._tips - self._counted
        self._counted += tips
        return tips * self._mm_per_tip

    def close(self) -> None:
        self._contact.close()

    def _on_closing(self) -> None:
        """Each closing restarts the dead time, so a contact that chatters counts only once."""
        if (now_s := self._monotonic()) - self._last_tip_s >= self.DEAD_TIME_S:
            self._tips += 1
        self._last_tip_s = now_s


class _Totals(NamedTuple):
    """One reading of an RG-15, in its own unit."""

    unit: bytes
    new: float  # since its previous reading
    total: float
    time_s: float

    def follows(self, earlier: "_Totals") -> bool:
        """Whether the total has stayed, or has risen by `new` to within the last digit."""
        rise, digit = self.total - earlier.total, 0.0011 if self.unit == b"in" else 0.011
        is_explained = not rise or abs(rise - self.new) < digit
        return self.unit == earlier.unit and rise >= 0 and is_explained


class Rg15:
    """Hydreon's optical gauge. Its running total is used, so that a lost line loses no rain.

    Its lines have no checksum. A change of the total counts at once only if the same line reports
    that much new rain, and otherwise once several readings in a row agree.
    """

    READING = re.compile(
        rb"Acc +(\d{1,6}\.\d+) (mm|in), EventAcc +[\d.]+ \2, TotalAcc +(\d{1,6}\.\d+) \2, "
        rb"RInt +[\d.]+ (mmph|iph)\b"
    )
    LENS_WARNING = re.compile(rb"LensBad|EmSat")
    """It may stand alone, or follow a reading on its line."""
    REBOOT = (b"PwrDays", b"Reset ")
    SETTINGS = b"P\nM\nH\n"
    """Polled, in millimetres, and with the fine step that shows the first drops."""
    MISSED_POLLS = 5
    AGREEING_READINGS = 3
    MAX_UNCONFIRMED = 30
    MAX_RAIN_MM_H = 500.0
    """An unexplained rise faster than this is a new total, and not rain."""
    CLEAN_READINGS = 60
    """After this many readings without a lens warning, it is cleared."""

    def __init__(self, serial: SerialPort, port: str, poll_s: float) -> None:
        self._serial, self._port, self._poll_s = serial, port, poll_s
        self._buffer = b""
        self._counted: _Totals | None = None
        self._agreeing: list[_Totals] = []
        self._unconfirmed = 0
        self._poll_at_s = 0.0
        self._unanswered = 0
        self._lens_warning, self._clean_readings = "", self.CLEAN_READINGS
        self._needs_settings = True

    @property
    def problem(self) -> str | None:
        if self._unanswered > self.MISSED_POLLS:
            cause = self._serial.problem or "check its power and cable"
            return f"the RG-15 on {self._port} is silent: {cause}"
        if self._unconfirmed > self.MAX_UNCONFIRMED:
            return f"the RG-15 on {self._port} gives totals that disagree: check its cable"
        if self._clean_readings < self.CLEAN_READINGS:
            return f"the RG-15 reports {self._lens_warning}: clean or check its lens"
        return None

    def new_rain_mm(self, now_s: float) -> float | None:
        """The rain since the last call, or None if no new reading has been confirmed."""
        *lines, rest = (self._buffer + self._serial.read()).split(b"\n")
        self._buffer = rest[-200:]
        amounts = [mm for line in lines if (mm := self._parse(line.strip(), now_s)) is not None]
        if now_s >= self._poll_at_s:
            self._needs_settings |= self._unanswered >= self.MISSED_POLLS
            self._serial.write((self.SETTINGS if self._needs_settings else b"") + b"R\n")
            self._needs_settings = False
            self._poll_at_s, self._unanswered = now_s + self._poll_s, self._unanswered + 1
        return sum(amounts) if amounts else None

    def close(self) -> None:
        self._serial.close()

    def _parse(self, line: bytes, now_s: float) -> float | None:
        if warning := self.LENS_WARNING.search(line):
            self._lens_warning, self._clean_readings = warning[0].decode(), 0
        if line.startswith(self.REBOOT):
            self._counted, self._agreeing, self._needs_settings = None, [], True
        elif found := self.READING.match(line):
            self._unanswered, self._clean_readings = 0, self._clean_readings + 1
            reading = _Totals(found[2], float(found[1]), float(found[3]), now_s)
            self._unconfirmed += 1
            if (mm := self._confirmed_mm(reading)) is not None:
                self._counted, self._agreeing, self._unconfirmed = reading, [], 0
                return mm
        return None

    def _confirmed_mm(self, reading: _Totals) -> float | None:
        counted, scale = self._counted, MM_PER_INCH if reading.unit == b"in" else 1
        if counted and reading.follows(counted) and (reading.new or reading.total == counted.total):
            return (reading.total - counted.total) * scale
        if self._agreeing and not reading.follows(self._agreeing[-1]):
            self._agreeing = []
        self._agreeing.append(reading)
        if len(self._agreeing) < self.AGREEING_READINGS:
            return None
        first, *later = self._agreeing
        if counted and counted.unit == first.unit:
            max_mm = self.MAX_RAIN_MM_H * max(first.time_s - counted.time_s, 10) / 3600
            if 0 <= (first.total - counted.total) * scale <= max_mm:
                return (reading.total - counted.total) * scale
        # The total has started afresh: only the rain between these readings is known.
        return min(reading.total - first.total, sum(one.new for one in later)) * scale
