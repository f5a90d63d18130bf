"""WitMotion's RS-485 models. Both register maps answer either request, so it cannot be detected.

Modbus libraries block until the reply comes, which a loop that watches a motor must not do.
"""

import struct
from collections.abc import Callable
from functools import partial

from sodarcal_station.tilt.protocols import Angles, WireProtocol, newest_frame
from sodarcal_station.tilt.protocols.witmotion import DEG_PER_COUNT

READ, FIRST_ANGLE = 3, 0x3D


def dialect(address: int) -> WireProtocol:
    return polling(address, 3, _angles)


def polling(address: int, registers: int, angles: Callable[[bytes], Angles]) -> WireProtocol:
    """`angles` is given the registers' bytes."""

    def decode(frame: bytes) -> Angles | None:
        return angles(frame[3:-2]) if _crc(frame[:-2]) == frame[-2:] else None

    request = struct.pack(">BBHH", address, READ, FIRST_ANGLE, registers)
    header = bytes([address, READ, 2 * registers])
    parse = partial(newest_frame, header=header, length=5 + 2 * registers, decode=decode)
    return WireProtocol(9600, parse, request + _crc(request))


def _angles(registers: bytes) -> Angles:
    x, y = struct.unpack_from(">hh", registers)
    return x * DEG_PER_COUNT, y * DEG_PER_COUNT


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")
