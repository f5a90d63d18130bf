"""The inclinometers' wire protocols. Each turns bytes into angles, and only ever asks to read."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

Angles = tuple[float, float]
"""About the sensor's x and y axes, in degrees."""


@dataclass(frozen=True)
class Dialect:
    baud: int
    """The factory setting."""
    parse: Callable[[bytes], tuple[Angles | None, bytes]]
    """The newest whole reading in a buffer, and the bytes that may be the start of the next."""
    request: bytes = b""
    """Asks for a reading; empty if the device streams them."""
    greeting: tuple[bytes, ...] = ()
    """Brings the device to a known mode."""


def _newest_frame(
    buffer: bytes, header: bytes, length: int, decode: Callable[[bytes], Angles | None]
) -> tuple[Angles | None, bytes]:
    """A header can also occur inside data, so a frame that fails its check costs only one byte."""
    newest, at = None, 0
    while 0 <= (found := buffer.find(header, at)) <= len(buffer) - length:
        angles = decode(buffer[found : found + length])
        newest, at = angles or newest, found + (length if angles else 1)
    return newest, buffer[max(at, len(buffer) - length + 1) :]


def _witmotion_degrees(words: tuple[int, ...]) -> Angles:
    return words[0] * 180 / 32768, words[1] * 180 / 32768


def _witmotion_frame(frame: bytes) -> Angles | None:
    if sum(frame[:10]) & 0xFF != frame[10]:
        return None
    return _witmotion_degrees(struct.unpack_from("<hh", frame, 2))


def witmotion(address: int) -> Dialect:
    """The TTL and RS-232 models stream 11-byte frames, of which type 0x53 holds the angles."""
    return Dialect(
        9600, partial(_newest_frame, header=b"\x55\x53", length=11, decode=_witmotion_frame)
    )


def modbus_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def witmotion_modbus(address: int, *, precise: bool = False) -> Dialect:
    """The RS-485 models. Either register map answers either request, so it cannot be detected.

    Modbus libraries block until the reply comes, which a loop that watches a motor must not do.
    """
    registers = 6 if precise else 3

    def decode(frame: bytes) -> Angles | None:
        if modbus_crc(frame[:-2]) != frame[-2:]:
            return None
        if not precise:
            return _witmotion_degrees(struct.unpack_from(">hh", frame, 3))
        x_low, x_high, y_low, y_high = struct.unpack_from(">HhHh", frame, 3)
        return (x_high * 65536 + x_low) / 1000, (y_high * 65536 + y_low) / 1000

    request = struct.pack(">BBHH", address, 3, 0x3D, registers)
    header = bytes([address, 3, 2 * registers])
    parse = partial(_newest_frame, header=header, length=5 + 2 * registers, decode=decode)
    return Dialect(9600, parse, request + modbus_crc(request))


_SOLAR_REPLY = re.compile(rb"([+-]\d{3}\.\d{3}),([+-]\d{3}\.\d{3})\r")


def solar_2(address: int) -> Dialect:
    """Level Developments' text mode has no checksum, so all 18 bytes must fit the pattern."""

    def parse(buffer: bytes) -> tuple[Angles | None, bytes]:
        replies = _SOLAR_REPLY.findall(buffer)
        newest = (float(replies[-1][0]), float(replies[-1][1])) if replies else None
        return newest, buffer.rpartition(b"\r")[2][-17:]

    return Dialect(38400, parse, b"get-x&y", greeting=(b"stpcasc", b"setoasc"))


DIALECTS: dict[str, Callable[[int], Dialect]] = {
    "witmotion": witmotion,
    "witmotion-modbus": witmotion_modbus,
    "witmotion-modbus-precise": partial(witmotion_modbus, precise=True),
    "solar-2": solar_2,
}
