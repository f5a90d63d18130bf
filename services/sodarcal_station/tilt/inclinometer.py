"""The platform's angle, read without ever waiting for it."""

from collections.abc import Callable

from sodarcal.contract import config
from sodarcal.devices.serial_port import SerialPort
from sodarcal_station.tilt.protocols import dialect_of

REPLY_TIMEOUT_S = 0.12
"""Longer than the 0.1 s after which a SOLAR-2 drops a half-heard command."""
BUS_SILENCE_S = 0.005
"""Modbus wants 3.5 characters of quiet before a request: 4 ms at 9600 baud."""
MISSES_BEFORE_GREETING = 5
"""After this many unanswered requests the device has probably been off, and forgotten its mode."""
MOST_UNREAD = 100
"""Bytes without a reading in them. More than a greeting's answers and a stream's other frames."""
SILENT = "the inclinometer is silent"


class Inclinometer:
    def __init__(
        self, settings: config.InclinometerConfig, open_serial: Callable[[str, int], SerialPort]
    ) -> None:
        self._settings = settings
        self._dialect = dialect_of(settings.driver, settings.address)
        self._line = open_serial(str(settings.port), settings.baud or self._dialect.baud)
        self._buffer = b""
        self._asked = 0
        self._ask_at = 0.0
        self._angle_deg: float | None = None
        self._heard_at = 0.0
        self._unread = 0
        self.other_axis = "y" if settings.axis.endswith("x") else "x"
        self.other_deg = 0.0
        """The newest angle about the axis that is not in use."""

    def angle_deg(self, now_s: float) -> float | None:
        """The newest reading, or None if there is none fresh enough to steer a motor by."""
        data = self._line.read()
        angles, self._buffer = self._dialect.parse(self._buffer + data)
        self._unread = 0 if angles or self._line.problem else self._unread + len(data)
        if angles:
            axis = self._settings.axis
            raw_deg = angles["xy".index(axis[-1])] * (-1 if axis.startswith("-") else 1)
            self._angle_deg = (raw_deg - self._settings.zero_deg + 180) % 360 - 180
            self.other_deg = angles["xy".index(self.other_axis)]
            self._heard_at, self._ask_at = now_s, now_s + BUS_SILENCE_S
            self._asked = len(self._dialect.greeting)
        elif self._dialect.request and now_s >= self._ask_at:
            script = (*self._dialect.greeting, *[self._dialect.request] * MISSES_BEFORE_GREETING)
            self._line.write(script[self._asked % len(script)])
            self._asked, self._ask_at = self._asked + 1, now_s + REPLY_TIMEOUT_S
        return self._angle_deg if now_s - self._heard_at <= self._settings.silent_s else None

    @property
    def silence(self) -> str:
        """What to tell an operator when there is no reading."""
        cause = self._line.problem or "check its power, cable, baud rate and driver"
        if self._unread > MOST_UNREAD:
            cause = (
                f"bytes come, but no {self._settings.driver} reading, "
                "so the driver, the baud rate or the port is wrong"
            )
        return f"{SILENT} on {self._settings.port}: {cause}"

    def close(self) -> None:
        self._line.close()
