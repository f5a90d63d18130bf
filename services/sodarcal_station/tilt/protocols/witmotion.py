"""WitMotion's TTL and RS-232 models stream 11-byte frames, of which type 0x53 holds the angles."""

import struct
from functools import partial

from sodarcal_station.tilt.protocols import Angles, WireProtocol, newest_frame

DEG_PER_COUNT = 180 / 32768


def dialect(address: int) -> WireProtocol:
    return WireProtocol(9600, partial(newest_frame, header=b"\x55\x53", length=11, decode=_decode))


def _decode(frame: bytes) -> Angles | None:
    if sum(frame[:10]) & 0xFF != frame[10]:
        return None
    x, y = struct.unpack_from("<hh", frame, 2)
    return x * DEG_PER_COUNT, y * DEG_PER_COUNT
