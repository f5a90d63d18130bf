"""Sectors of wind direction."""

import re
from dataclasses import dataclass

from sodarcal.errors import InputError
from sodarcal.profiles import Floats, Mask

SECTOR = re.compile(r"\s*(\d+(?:\.\d*)??)\s*°?\s*(?:[-–:,]|to|\.\.)\s*(\d+\.?\d*)\s*°?\s*")


@dataclass(frozen=True)
class Sector:
    """Wind directions clockwise from `from_deg` up to `to_deg`."""

    from_deg: float
    to_deg: float

    def __str__(self) -> str:
        return f"{self.from_deg:g}°–{self.to_deg:g}°"

    @classmethod
    def parse(cls, text: str) -> "Sector":
        """Read two bearings, as in `310-70`, `310°–70°`, `310,70` or `310 to 70`."""
        match = SECTOR.fullmatch(text)
        edges = [float(edge) for edge in match.groups()] if match else []
        if not edges or max(edges) > 360 or edges[0] == edges[1]:
            raise InputError(
                f"{text!r} is no sector: give two bearings from 0 to 360, clockwise, as in 340-20"
            )
        return cls(*edges)

    def holds(self, direction_deg: Floats) -> Mask:
        """Whether each direction is inside. The last edge belongs to the next sector."""
        return (direction_deg - self.from_deg) % 360 < ((self.to_deg - self.from_deg) % 360 or 360)


def compass(count: int) -> tuple[Sector, ...]:
    """Equal sectors, the first centred on north."""
    width = 360 / count
    return tuple(Sector((i - 0.5) * width % 360, (i + 0.5) * width) for i in range(count))
