"""What an analyst may choose, and the measurements from beside the SODAR."""

from dataclasses import dataclass

from sodarcal.analysis.sectors import Sector, compass
from sodarcal.profiles import Floats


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
