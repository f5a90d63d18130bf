"""Reads the platform's angle from a serial inclinometer in its wire protocol, without blocking."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sodarcal.contract.config.tilt import InclinometerConfig
from sodarcal.devices.serial_port import SerialPort
from sodarcal.devices.spike_filter import SpikeFilter

Angles = tuple[float, float]
"""About the sensor's x and y axes, in degrees."""

WITMOTION_DEG_PER_COUNT = 180 / 32768
MODBUS_READ, FIRST_ANGLE_REGISTER = 3, 0x3D
SOLAR_REPLY = re.compile(rb"([+-]\d{3}\.\d{3}),([+-]\d{3}\.\d{3})\r")
SOLAR_SPIKE_DEG = 0.25
"""A garbled digit still fits the format, so a larger step than this has to be confirmed."""
REPLY_TIMEOUT_S = 0.12
"""Longer than the 0.1 s after which a SOLAR-2 drops a partial command."""
BUS_SILENCE_S = 0.005
"""Modbus wants 3.5 characters of quiet before a request: 4 ms at 9600 baud."""
MISSES_BEFORE_SETUP = 5
"""After this many unanswered requests, the device has probably been off and lost its mode."""
MAX_UNPARSED_BYTES = 100
"""Bytes without a reading: more than the replies to the setup, or a stream's other frames."""
SILENT = "the inclinometer is silent"


@dataclass(frozen=True)
class WireProtocol:
    """How to get readings from one kind of inclinometer, at its factory baud rate."""

    baud: int
    parse: Callable[[bytes], tuple[Angles | None, bytes]]
    """Returns the newest whole reading in a buffer, and the bytes that may start the next."""
    request: bytes = b""  # asks for a reading; empty if the device streams them
    setup: tuple[bytes, ...] = ()  # commands that bring the device to a known mode


def _witmotion(address: int) -> WireProtocol:
    """WitMotion's TTL and RS-232 models stream 11-byte frames. Type 0x53 holds the angles."""

    def decode(frame: bytes) -> Angles | None:
        return _from_counts("<hh", frame[2:]) if sum(frame[:10]) & 0xFF == frame[10] else None

    return WireProtocol(9600, partial(_newest_frame, header=b"\x55\x53", length=11, decode=decode))


def _modbus(registers: int, angles: Callable[[bytes], Angles], address: int) -> WireProtocol:
    """WitMotion's RS-485 models. Both register maps answer either request, so neither is detected.

    Modbus libraries block until the reply comes, which a loop that watches a motor must not do.
    """

    def decode(frame: bytes) -> Angles | None:
        return angles(frame[3:-2]) if _modbus_crc(frame[:-2]) == frame[-2:] else None

    request = struct.pack(">BBHH", address, MODBUS_READ, FIRST_ANGLE_REGISTER, registers)
    header = bytes([address, MODBUS_READ, 2 * registers])
    parse = partial(_newest_frame, header=header, length=5 + 2 * registers, decode=decode)
    return WireProtocol(9600, parse, request + _modbus_crc(request))


def _solar_2(address: int) -> WireProtocol:
    """Level Developments' SOLAR-2. Its text mode has no checksum, so all 18 bytes must fit."""
    spikes = SpikeFilter(SOLAR_SPIKE_DEG, SOLAR_SPIKE_DEG)

    def parse(buffer: bytes) -> tuple[Angles | None, bytes]:
        newest = None
        for x, y in SOLAR_REPLY.findall(buffer):
            if angles := spikes.filter(float(x), float(y)):
                newest = angles[0], angles[1]
        return newest, buffer.rpartition(b"\r")[2][-17:]

    return WireProtocol(38400, parse, b"get-x&y", setup=(b"stpcasc", b"setoasc"))


def _from_counts(layout: str, data: bytes) -> Angles:
    x, y = struct.unpack_from(layout, data)
    return x * WITMOTION_DEG_PER_COUNT, y * WITMOTION_DEG_PER_COUNT


def _from_thousandths(registers: bytes) -> Angles:
    """WitMotion's high-precision register map: thousandths of a degree, with the low word first."""
    x_low, x_high, y_low, y_high = struct.unpack_from(">HhHh", registers)
    return (x_high * 65536 + x_low) / 1000, (y_high * 65536 + y_low) / 1000


def _newest_frame(
    buffer: bytes, header: bytes, length: int, decode: Callable[[bytes], Angles | None]
) -> tuple[Angles | None, bytes]:
    """A header can also occur inside data, so after a bad frame only one byte is skipped."""
    newest, at = None, 0
    while 0 <= (found := buffer.find(header, at)) <= len(buffer) - length:
        angles = decode(buffer[found : found + length])
        newest, at = angles or newest, found + (length if angles else 1)
    return newest, buffer[max(at, len(buffer) - length + 1) :]


def _modbus_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


PROTOCOLS: dict[str, Callable[[int], WireProtocol]] = {
    "witmotion": _witmotion,
    "witmotion-modbus": partial(_modbus, 3, partial(_from_counts, ">hh")),
    "witmotion-modbus-precise": partial(_modbus, 6, _from_thousandths),
    "solar-2": _solar_2,
}
"""By `tilt.inclinometer.driver`. Each is called with the sensor's Modbus address."""


class Inclinometer:
    """An inclinometer on a serial port, polled if its protocol needs that."""

    def __init__(
        self, settings: InclinometerConfig, open_serial: Callable[[str, int], SerialPort]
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
