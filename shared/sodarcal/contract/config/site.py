"""The site record of the IEA recommended practices for SODARs, section 6.

`None` is an item that nobody recorded. An empty list says that somebody looked, and found none.
"""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from sodarcal.contract.validation import StrictModel

MOST_ROWS = 720
"""Of a table: as many obstacles as `sodarcal siting` takes."""

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]
Bearing = Annotated[float, Field(ge=-360, le=360)]
"""Clockwise from true north."""
Distance = Annotated[float, Field(ge=0.5, le=100_000)]


class PositionConfig(StrictModel):
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    elevation_m: float | None = Field(default=None, ge=-500, le=9000)

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("give both latitude_deg and longitude_deg, or neither")
        return self


class MastConfig(PositionConfig):
    name: Text | None = None
    distance_m: Distance | None = None
    bearing_deg: Bearing | None = None


class ObstacleConfig(StrictModel):
    """A row of the table that `sodarcal siting` reads, with the same names and ranges."""

    name: Text | None = None
    bearing_deg: Bearing
    distance_m: Distance
    height_m: float = Field(ge=0, le=5000)
    width_deg: float | None = Field(default=None, ge=0, le=360)


class SectorConfig(StrictModel):
    """What the wind has crossed when it comes from these directions, taken clockwise."""

    from_deg: float = Field(ge=0, le=360)
    to_deg: float = Field(ge=0, le=360)
    terrain: Text
    roughness_m: float | None = Field(default=None, gt=0, le=5)


class EquipmentConfig(StrictModel):
    name: Text
    serial_number: Text | None = None
    certificate: Text | None = None


class SiteConfig(PositionConfig):
    slope_deg: float | None = Field(default=None, ge=0, le=90)
    aspect_deg: Bearing | None = None
    azimuth_method: Text | None = None
    azimuth_error_deg: float | None = Field(default=None, ge=0, le=180)
    level_error_deg: float | None = Field(default=None, ge=0, le=45)
    noise_sources: list[Text] | None = Field(default=None, max_length=MOST_ROWS)
    audio_record: Text | None = None
    rain_gauge: Text | None = None
    turbines: list[Text] | None = Field(default=None, max_length=MOST_ROWS)
    personnel: list[Text] | None = Field(default=None, min_length=1, max_length=MOST_ROWS)
    mast: MastConfig | None = None
    obstacles: list[ObstacleConfig] | None = Field(default=None, max_length=MOST_ROWS)
    sectors: list[SectorConfig] | None = Field(default=None, min_length=1, max_length=MOST_ROWS)
    equipment: list[EquipmentConfig] | None = Field(
        default=None, min_length=1, max_length=MOST_ROWS
    )
