"""Settings for the site record of the IEA recommended practices for SODARs, section 6.

`None` means that an item was not recorded. An empty list means that none were found.
"""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from sodarcal.contract.validation import StrictModel

MAX_ROWS = 720
"""Rows in a list: as many obstacles as `sodarcal siting` accepts."""

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]
Bearing = Annotated[float, Field(ge=-360, le=360)]
"""Clockwise from true north."""
Distance = Annotated[float, Field(ge=0.5, le=100_000)]


class PositionConfig(StrictModel):
    """A position on the map."""

    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    elevation_m: float | None = Field(default=None, ge=-500, le=9000)

    @model_validator(mode="after")
    def _check_coordinates(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("give both latitude_deg and longitude_deg, or neither")
        return self


class MastConfig(PositionConfig):
    """`[site.mast]`: the reference mast."""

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
    """The terrain upwind for the wind directions from `from_deg` clockwise to `to_deg`."""

    from_deg: float = Field(ge=0, le=360)
    to_deg: float = Field(ge=0, le=360)
    terrain: Text
    roughness_m: float | None = Field(default=None, gt=0, le=5)


class EquipmentConfig(StrictModel):
    """One instrument used at the site."""

    name: Text
    serial_number: Text | None = None
    certificate: Text | None = None
    uncertainty: Text | None = None
    accuracy_deg: float | None = Field(default=None, gt=0, le=5)
    """The inclinometer's largest error. The budget's allowance for its gain covers it."""


class SiteConfig(PositionConfig):
    """`[site]`: the SODAR's position and surroundings, for reports."""

    slope_deg: float | None = Field(default=None, ge=0, le=90)
    aspect_deg: Bearing | None = None
    azimuth_method: Text | None = None
    azimuth_error_deg: float | None = Field(default=None, ge=0, le=180)
    level_error_deg: float | None = Field(default=None, ge=0, le=45)
    noise_sources: list[Text] | None = Field(default=None, max_length=MAX_ROWS)
    audio_record: Text | None = None
    rain_gauge: Text | None = None
    turbines: list[Text] | None = Field(default=None, max_length=MAX_ROWS)
    personnel: list[Text] | None = Field(default=None, min_length=1, max_length=MAX_ROWS)
    mast: MastConfig | None = None
    obstacles: list[ObstacleConfig] | None = Field(default=None, max_length=MAX_ROWS)
    sectors: list[SectorConfig] | None = Field(default=None, min_length=1, max_length=MAX_ROWS)
    equipment: list[EquipmentConfig] | None = Field(default=None, min_length=1, max_length=MAX_ROWS)

    @property
    def inclinometer_accuracy_deg(self) -> float | None:
        """The largest `accuracy_deg` among the equipment."""
        return max((row.accuracy_deg or 0 for row in self.equipment or ()), default=0) or None


class CertificateConfig(StrictModel):
    """`[certificate]`: who issues the certificates, for whom, and who signs them."""

    issuer: Text | None = None
    customer: Text | None = None
    signatory: Text | None = None
