"""What an analyst may choose, and the measurements from beside the SODAR."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.profiles import Floats


@dataclass(frozen=True)
class Sector:
    """Wind directions clockwise from `from_deg` up to `to_deg`."""

    from_deg: float
    to_deg: float

    def __str__(self) -> str:
        return f"{self.from_deg:g}°–{self.to_deg:g}°"

    @classmethod
    def parse(cls, text: str) -> "Sector":
        match = re.fullmatch(r"\s*(\d+\.?\d*)°?\s*[-–:]\s*(\d+\.?\d*)°?\s*", text)
        edges = [float(edge) for edge in match.groups()] if match else []
        if not edges or max(edges) > 360 or edges[0] == edges[1]:
            raise InputError(f"{text!r} is no sector: give two bearings, clockwise, as in 310-70")
        return cls(*edges)

    def holds(self, direction_deg: Floats) -> NDArray[np.bool_]:
        return (direction_deg - self.from_deg) % 360 < ((self.to_deg - self.from_deg) % 360 or 360)


def compass(count: int) -> tuple[Sector, ...]:
    """Equal sectors, the first centred on north."""
    width = 360 / count
    return tuple(Sector((i - 0.5) * width % 360, (i + 0.5) * width) for i in range(count))


@dataclass(frozen=True)
class ClimateSettings:
    height_m: float | None = None
    """Of the rose and the headline figures. None is a well-measured height near 100 m."""
    layer_m: tuple[float, float] | None = None
    """Of the shear and the log law. None is the well-measured heights from 20 to 200 m."""
    sectors: tuple[Sector, ...] = compass(4)
    """Of the mean profiles and the diurnal cycle."""
    utc_offset_h: float = 0.0
    roughness_m: float | None = None
    """For stability. None takes the fitted one."""
    sea: bool = False


@dataclass(frozen=True)
class Temperatures:
    """One value for each of the SODAR's periods."""

    air_c: Floats
    surface_c: Floats
    air_height_m: float


@dataclass(frozen=True)
class AmbientNoise:
    """One value for each of the SODAR's periods."""

    level: Floats
    unit: str
    source: str
