"""Reads the platform's angle from a serial inclinometer, without blocking."""

from collections.abc import Callable

from sodarcal.contract import config
from sodarcal.devices.serial_port import SerialPort
from sodarcal_station.tilt.protocols import PROTOCOLS

REPLY_TIMEOUT_S = 0.12
"""Longer than the 0.1 s after which a SOLAR-2 drops a partial command."""
BUS_SILENCE_S = 0.005
"""Modbus wants 3.5 characters of quiet before a request: 4 ms at 9600 baud."""
MISSES_BEFORE_SETUP = 5
"""After this many unanswered requests, the device has probably been off and lost its mode."""
MAX_UNPARSED_BYTES = 100
"""Bytes without a reading: more than the replies to the setup, or a stream's other frames."""
SILENT = "the inclinometer is silent"


class Inclinometer:
    """An inclinometer on a serial port, polled if its protocol needs that."""

    def __init__(
        self, settings: config.InclinometerConfig, open_serial: Callable[[str, int], SerialPort]
    ) -> None:
        self._settings = settings
        self._protocol = PROTOCOLS[settings.driver](settings.address)
        self._port = open_serial(str(settings.port), settings.baud or self._protocol.baud)
        self._buffer = b""
        self._requests = 0
        self._request_at_s = 0.0
        self._angle_deg: float | None = None
        self._received_s = 0.0
        self._unparsed = 0
        self.other_axis = "y" if settings.axis.endswith("x") else "x"
        self.other_deg = 0.0  # the newest angle about the axis that is not in use

    def angle_deg(self, now_s: float) -> float | None:
        """The newest reading, or None if there is none fresh enough to steer a motor by."""
        data = self._port.read()
        angles, self._buffer = self._protocol.parse(self._buffer + data)
        self._unparsed = 0 if angles or self._port.problem else self._unparsed + len(data)
        if angles:
            axis = self._settings.axis
            raw_deg = angles["xy".index(axis[-1])] * (-1 if axis.startswith("-") else 1)
            self._angle_deg = (raw_deg - self._settings.zero_deg + 180) % 360 - 180
            self.other_deg = angles["xy".index(self.other_axis)]
            self._received_s, self._request_at_s = now_s, now_s + BUS_SILENCE_S
            self._requests = len(self._protocol.setup)
        elif self._protocol.request and now_s >= self._request_at_s:
            script = (*self._protocol.setup, *[self._protocol.request] * MISSES_BEFORE_SETUP)
            self._port.write(script[self._requests % len(script)])
            self._requests, self._request_at_s = self._requests + 1, now_s + REPLY_TIMEOUT_S
        return self._angle_deg if now_s - self._received_s <= self._settings.silent_s else None

    @property
    def silence(self) -> str:
        """The message for an operator when there is no reading."""
        cause = self._port.problem or "check its power, cable, baud rate and driver"
        if self._unparsed > MAX_UNPARSED_BYTES:
            cause = (
                f"bytes come, but no {self._settings.driver} reading, "
                "so the driver, the baud rate or the port is wrong"
            )
        return f"{SILENT} on {self._settings.port}: {cause}"

    def close(self) -> None:
        self._port.close()
