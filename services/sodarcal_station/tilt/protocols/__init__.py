"""The inclinometers' wire protocols. Each turns bytes into angles, and only ever asks to read.

A protocol is a module, named as its driver, with a function `dialect(address) -> Dialect`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from sodarcal.devices import driver_module

Angles = tuple[float, float]
"""About the sensor's x and y axes, in degrees."""


@dataclass(frozen=True)
class WireProtocol:
    baud: int
    """The factory setting."""
    parse: Callable[[bytes], tuple[Angles | None, bytes]]
    """The newest whole reading in a buffer, and the bytes that may be the start of the next."""
    request: bytes = b""
    """Asks for a reading; empty if the device streams them."""
    greeting: tuple[bytes, ...] = ()
    """Brings the device to a known mode."""


def dialect_of(driver: str, address: int) -> WireProtocol:
    dialect: WireProtocol = driver_module(__name__, driver).dialect(address)
    return dialect


def newest_frame(
    buffer: bytes, header: bytes, length: int, decode: Callable[[bytes], Angles | None]
) -> tuple[Angles | None, bytes]:
    """A header can also occur inside data, so a frame that fails its check costs only one byte."""
    newest, at = None, 0
    while 0 <= (found := buffer.find(header, at)) <= len(buffer) - length:
        angles = decode(buffer[found : found + length])
        newest, at = angles or newest, found + (length if angles else 1)
    return newest, buffer[max(at, len(buffer) - length + 1) :]
