"""The model of `station.toml`, the station's configuration. `deploy/station.toml` explains it."""

from pathlib import Path
from typing import Literal, Self

import pydantic
from pydantic import Field, PositiveFloat, field_validator, model_validator

from sodarcal.contract import topics
from sodarcal.contract.config.instruments import (
    SlmConfig,
    SodarConfig,
    TransponderConfig,
    WeatherConfig,
)
from sodarcal.contract.config.links import AlertsConfig, DashboardConfig, InfluxConfig, MqttConfig
from sodarcal.contract.config.procedures import BeamScanConfig, CalibrationConfig, ScheduleConfig
from sodarcal.contract.config.site import CertificateConfig, SiteConfig
from sodarcal.contract.config.tilt import GpioConfig, TiltConfig
from sodarcal.contract.validation import ConfigPath, StrictModel, explain
from sodarcal.errors import InputError
from sodarcal.toml import toml_to_json


class StationConfig(StrictModel):
    """`[station]`: its name, its data folder and their limits."""

    name: str = Field(pattern=topics.STATION_NAME)
    site: str = ""
    data_dir: ConfigPath = Path("/var/lib/sodarcal")
    archive_mb: PositiveFloat = 4000.0
    min_free_mb: int = Field(default=100, ge=0)
    patience_periods: int = Field(default=144, ge=3)


class Config(StrictModel):
    """The whole of `station.toml`."""

    version: Literal[1] = 1
    station: StationConfig
    mqtt: MqttConfig = Field(default_factory=MqttConfig)
    influx: InfluxConfig | None = None
    dashboard: DashboardConfig = Field(default_factory=DashboardConfig)
    alerts: AlertsConfig = Field(default_factory=AlertsConfig)
    site: SiteConfig = Field(default_factory=SiteConfig)
    certificate: CertificateConfig = Field(default_factory=CertificateConfig)
    sodar: SodarConfig
    gpio: GpioConfig = Field(default_factory=GpioConfig)
    tilt: TiltConfig | None = None
    weather: WeatherConfig = Field(default_factory=WeatherConfig)
    transponder: TransponderConfig | None = None
    slm: SlmConfig | None = None
    beam_scan: BeamScanConfig | None = None
    calibration: CalibrationConfig = Field(default_factory=CalibrationConfig, validate_default=True)
    schedule: ScheduleConfig | None = None

    @property
    def services(self) -> list[str]:
        """The services that this station runs. Three of them run only if they have a section."""
        optional = {"tilt": self.tilt, "transponder": self.transponder, "slm": self.slm}
        return [name for name in topics.SERVICES if optional.get(name, True)]

    @field_validator("calibration")
    @classmethod
    def _choose_default_angles(
        cls, calibration: CalibrationConfig, info: pydantic.ValidationInfo
    ) -> CalibrationConfig:
        sodar, tilt = info.data.get("sodar"), info.data.get("tilt")
        return calibration.with_default_angles(sodar, tilt) if sodar and tilt else calibration

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        for name, section in (("calibrate", "tilt"), ("audit", "transponder")):
            if self.schedule and name in self.schedule.procedures and not getattr(self, section):
                raise ValueError(f"schedule.procedures has {name}, which needs [{section}]")
        return self

    @model_validator(mode="after")
    def _check_pins(self) -> Self:
        actuator = self.tilt.actuator if self.tilt else ()
        pins = {f"tilt.actuator.{key}": pin for key, pin in actuator if key.endswith("_pin")}
        if self.weather.tipping_bucket:
            pins["weather.tipping_bucket.pin"] = self.weather.tipping_bucket.pin
        for pin in set(pins.values()) - {None}:
            if len(users := [key for key in pins if pins[key] == pin]) > 1:
                raise ValueError(f"{' and '.join(users)} are both GPIO {pin}: each needs its own")
        return self


def parse_config(text: str, source: Path) -> Config:
    """Parse and check a configuration. Relative paths start from the folder of `source`."""
    try:
        settings = toml_to_json(text, source)
        return Config.model_validate_json(settings, context=source.absolute().parent)
    except pydantic.ValidationError as error:
        lines = (f"{source}: {line}" for line in explain(error, Config))
        raise InputError("\n".join(lines)) from None
