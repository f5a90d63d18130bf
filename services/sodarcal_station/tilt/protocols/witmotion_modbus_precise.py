"""WitMotion's high-precision register map: thousandths of a degree, with the low word first."""

import struct

from sodarcal_station.tilt.protocols import Angles, WireProtocol
from sodarcal_station.tilt.protocols.witmotion_modbus import polling


def dialect(address: int) -> WireProtocol:
    return polling(address, 6, _angles)


def _angles(registers: bytes) -> Angles:
    x_low, x_high, y_low, y_high = struct.unpack_from(">HhHh", registers)
    return (x_high * 65536 + x_low) / 1000, (y_high * 65536 + y_low) / 1000
