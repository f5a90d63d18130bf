"""Level Developments' SOLAR-2. Its text mode has no checksum, so all 18 bytes must fit."""

import re
from functools import partial

from sodarcal.devices.spike_filter import SpikeFilter
from sodarcal_station.tilt.protocols import Angles, WireProtocol

_REPLY = re.compile(rb"([+-]\d{3}\.\d{3}),([+-]\d{3}\.\d{3})\r")
SPIKE_DEG = 0.25
"""A garbled digit still fits the format. A larger step than this has to be confirmed."""


def dialect(address: int) -> WireProtocol:
    parse = partial(_parse, SpikeFilter(SPIKE_DEG, SPIKE_DEG))
    return WireProtocol(38400, parse, b"get-x&y", greeting=(b"stpcasc", b"setoasc"))


def _parse(spikes: SpikeFilter, buffer: bytes) -> tuple[Angles | None, bytes]:
    newest = None
    for x, y in _REPLY.findall(buffer):
        if angles := spikes.filter(float(x), float(y)):
            newest = angles[0], angles[1]
    return newest, buffer.rpartition(b"\r")[2][-17:]
