"""Level Developments' SOLAR-2. Its text mode has no checksum, so all 18 bytes must fit."""

import re

from sodarcal_station.tilt.protocols import Angles, Dialect

_REPLY = re.compile(rb"([+-]\d{3}\.\d{3}),([+-]\d{3}\.\d{3})\r")


def dialect(address: int) -> Dialect:
    return Dialect(38400, _parse, b"get-x&y", greeting=(b"stpcasc", b"setoasc"))


def _parse(buffer: bytes) -> tuple[Angles | None, bytes]:
    replies = _REPLY.findall(buffer)
    newest = (float(replies[-1][0]), float(replies[-1][1])) if replies else None
    return newest, buffer.rpartition(b"\r")[2][-17:]
