"""The model of `station.toml`. `deploy/station.toml` explains each key."""

import json
import os
import tomllib
import zoneinfo
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveFloat,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sodarcal.contract import commands, topics
from sodarcal.contract.scenario import Scenario
from sodarcal.contract.validation import Strict, explain
from sodarcal.errors import InputError


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "") / path.expanduser()


def _secret(variable: str) -> SecretStr:
    return SecretStr(os.environ.get(variable, ""))


def _one_line(secret: object) -> object:
    """Refuses without quoting the value, as other checks and HTTP libraries would."""
    text = secret.get_secret_value() if isinstance(secret, SecretStr) else secret
    if not isinstance(text, str) or not text.isprintable():
        raise ValueError("should be one line of text, in quotes")
    return text


Place = Annotated[Path, AfterValidator(_beside_the_file)]
Secret = Annotated[SecretStr, BeforeValidator(_one_line), Field(validate_default=True)]
Pin = Annotated[int, Field(ge=0, le=27)]
Channel = Annotated[int, Field(ge=1, le=64)]
Share = Annotated[float, Field(gt=0, le=1)]


class Station(Strict):
    name: str = Field(pattern=topics.STATION_NAME)
    site: str = ""
    data_dir: Place = Path("/var/lib/sodarcal")
    archive_mb: PositiveFloat = 4000.0
    min_free_mb: int = Field(default=100, ge=0)


class Tls(Strict):
    ca_file: Place | None = None
    cert_file: Place | None = None
    key_file: Place | None = None

    @model_validator(mode="after")
    def _pair(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("needs both cert_file and key_file, or neither")
        return self


class Mqtt(Strict):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=1883, ge=1, le=65535)
    username: str = ""
    password: Secret = Field(default_factory=lambda: _secret("SODARCAL_MQTT_PASSWORD"))
    tls: Tls | None = None

    @field_validator("host")
    @classmethod
    def _plain_host(cls, host: str) -> str:
        if any(sign in host for sign in "@/ "):
            raise ValueError("should be a name or an address, with no scheme or password in it")
        return host


class Influx(Strict):
    url: str
    database: str = Field(default="sodarcal", pattern=r"^[\w./-]{1,128}$")
    org: str = "sodarcal"
    token: Secret = Field(default_factory=lambda: _secret("SODARCAL_INFLUX_TOKEN"))
    username: str = ""
    password: Secret = Field(default_factory=lambda: _secret("SODARCAL_INFLUX_PASSWORD"))
    tls: Tls | None = None

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        if not url.startswith(("http://", "https://")) or any(sign in url for sign in "@?# "):
            raise ValueError("should look like http://host:8086, with no password or query in it")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.tls and not self.url.startswith("https://"):
            raise ValueError("has tls, so its url should start with https://")
        if not self.token.get_secret_value().isascii():
            raise ValueError("has a token with characters outside ASCII")
        return self


class Sodar(Strict):
    folder: Place
    pattern: str = Field(default="*", pattern=r"^[^/]+(/[^/]+)*$")
    name: str = ""
    timezone: str | None = None
    stamp: Literal["start", "end"] | None = None
    zenith_deg: float | None = Field(default=None, ge=1, le=45)
    azimuth_deg: float | None = Field(default=None, ge=-360, le=360)
    period_s: float = Field(default=600.0, ge=1, le=7200)
    write_delay_s: PositiveFloat = 30.0
    beams: Literal["three", "five", "three-leaning"] | None = None
    first_beam_azimuth_deg: float = 0.0
    row_spacing_m: PositiveFloat | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            zoneinfo.ZoneInfo(name)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"should be a zone such as Europe/Berlin, not {name!r}") from None
        return name


class Gpio(Strict):
    factory: str = "lgpio"
    chip: int | str | None = None


class Actuator(Strict):
    driver: Literal["h-bridge", "relays"]
    raise_pin: Pin
    lower_pin: Pin
    enable_pin: Pin | None = None
    upper_limit_pin: Pin | None = None
    lower_limit_pin: Pin | None = None
    emergency_stop_pin: Pin | None = None
    speed_deg_s: PositiveFloat
    coast_s: float = Field(default=0.1, ge=0, le=5)
    slow_zone_deg: PositiveFloat = 1.0
    slowest_share: Share = 0.4
    dead_time_s: float = Field(default=1.0, ge=0.05)
    duty_cycle: Share = 0.25
    duty_window_s: PositiveFloat = 1200.0
    stall_s: float = Field(default=2.0, gt=0, le=10)


class Inclinometer(Strict):
    driver: Literal["witmotion", "witmotion-modbus", "witmotion-modbus-precise", "solar-2"]
    port: Place
    baud: int | None = Field(default=None, gt=0)
    address: int = Field(default=0x50, ge=1, le=247)
    axis: Literal["x", "-x", "y", "-y"] = "x"
    zero_deg: float = Field(default=0.0, ge=-180, le=180)
    silent_s: float = Field(default=0.5, gt=0, le=5)


class Tilt(Strict):
    toward: Literal["u", "-u", "v", "-v"] = "u"
    min_deg: float = Field(ge=-60, le=0)
    max_deg: float = Field(ge=0, le=60)
    tolerance_deg: float = Field(default=0.3, gt=0, le=2)
    settle_s: PositiveFloat = 2.0
    lease_s: float = Field(default=30.0, ge=3, le=3600)
    longest_hold_s: PositiveFloat = 3600.0
    max_wind_ms: PositiveFloat = 15.0
    min_battery_v: float = Field(default=11.8, ge=0)
    actuator: Actuator
    inclinometer: Inclinometer

    def check_reach(self, angle_deg: float) -> None:
        if not self.min_deg <= angle_deg <= self.max_deg:
            raise InputError(
                f"{angle_deg:g}° is out of range: "
                f"the platform's limits are {self.min_deg:g}° and {self.max_deg:g}°"
            )


class TippingBucket(Strict):
    pin: Pin
    mm_per_tip: PositiveFloat


class Rg15(Strict):
    port: Place
    baud: int = Field(default=9600, gt=0)


class Weather(Strict):
    tipping_bucket: TippingBucket | None = None
    rg15: Rg15 | None = None
    thermometer: Literal["ds18b20", "sht3x", "bme280"] | None = None
    sysfs: Place = Path("/sys")

    @model_validator(mode="after")
    def _one_gauge(self) -> Self:
        if self.tipping_bucket and self.rg15:
            raise ValueError("has two rain gauges: keep either tipping_bucket or rg15")
        return self


class SoundCard(Strict):
    device: str = Field(min_length=1)
    driver: Literal["portaudio", "socket"] = "portaudio"
    rate_hz: int = Field(default=48000, ge=8000, le=192000)
    block_frames: int = Field(default=1024, ge=64, le=8192)


class Transponder(Strict):
    card: SoundCard
    microphones: list[Channel] = Field(min_length=1)
    speakers: list[Channel] = Field(min_length=1)
    loopback: tuple[Channel, Channel] | None = None
    delay_s: float | None = Field(default=None, ge=0, le=0.5)
    distance_m: float = Field(ge=0, le=20)
    scenario: Scenario
    pass_marks: dict[str, float] = Field(default={})

    @field_validator("scenario")
    @classmethod
    def _recording_beside_the_file(cls, scenario: Scenario, info: ValidationInfo) -> Scenario:
        file = scenario.noise_file and str(_beside_the_file(Path(scenario.noise_file), info))
        return scenario.model_copy(update={"noise_file": file})

    @model_validator(mode="after")
    def _wiring(self) -> Self:
        if (self.loopback is None) == (self.delay_s is None):
            raise ValueError("needs either loopback, to measure the card's delay, or delay_s")
        outputs, inputs = self._used
        if len(set(outputs)) < len(outputs) or len(set(inputs)) < len(inputs):
            raise ValueError("uses a channel twice")
        return self

    @property
    def channels(self) -> tuple[int, int]:
        """How many inputs and outputs the card must have."""
        outputs, inputs = self._used
        return max(inputs), max(outputs)

    @property
    def _used(self) -> tuple[list[int], list[int]]:
        loopback = self.loopback or ()
        return [*self.speakers, *loopback[:1]], [*self.microphones, *loopback[1:]]


class Slm(Strict):
    driver: Literal["xl2", "svantek", "microphone"]
    port: Place | None = None
    baud: int | None = Field(default=None, gt=0)
    card: SoundCard | None = None
    channel: Channel = 1
    full_scale_db: float | None = Field(default=None, ge=60, le=180)
    frequency_hz: float = Field(ge=500, le=12000)
    poll_s: float = Field(default=0.1, gt=0, le=1)
    pulse_order: list[Literal["tilted", "vertical", "marker", "other"]] = Field(
        default=["tilted", "vertical", "marker"], min_length=1, max_length=9
    )
    tone_db: PositiveFloat = 6.0

    @model_validator(mode="after")
    def _connected(self) -> Self:
        needed = ("card", "full_scale_db") if self.driver == "microphone" else ("port",)
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"the driver {self.driver} needs {' and '.join(missing)}")
        return self


class ArrayModel(Strict):
    layout: str
    spacing_m: PositiveFloat
    diameter_m: PositiveFloat


class BeamScan(Strict):
    distance_m: float
    height_m: float
    arm_m: float
    nominal_zenith_deg: float = Field(default=16.0, gt=0, le=45)
    flank_deg: float = Field(default=12.0, gt=0, le=45)
    step_deg: commands.ScanStep = 1.0
    pulses: commands.ScanPulses = 10
    max_sway_wind_ms: PositiveFloat = 8.0
    array: ArrayModel | None = None


class Calibration(Strict):
    angles_deg: commands.Angles = Field(default=[-25.0, 25.0])
    cycles: commands.Cycles = 18
    hold_periods: commands.HoldPeriods = 1
    target_sigma_deg: commands.TargetSigma = 0.2
    min_wind_ms: float = Field(default=4.0, ge=0)
    patience_periods: int = Field(default=144, ge=3)

    _spread = field_validator("angles_deg")(commands.check_spread)


class Schedule(Strict):
    procedures: list[Literal["calibrate", "audit"]] = Field(min_length=1, max_length=2)
    every_days: PositiveFloat = 180.0
    budget_hours: PositiveFloat = 48.0
    budget_days: PositiveFloat = 90.0
    quiet_s: float = Field(default=3600.0, ge=30)
    retry_hours: PositiveFloat = 24.0
    moved_after_hours: PositiveFloat = 6.0


class Config(Strict):
    version: Literal[1] = 1
    station: Station
    mqtt: Mqtt = Field(default_factory=Mqtt)
    influx: Influx | None = None
    sodar: Sodar
    gpio: Gpio = Field(default_factory=Gpio)
    tilt: Tilt | None = None
    weather: Weather = Field(default_factory=Weather)
    transponder: Transponder | None = None
    slm: Slm | None = None
    beam_scan: BeamScan | None = None
    calibration: Calibration = Field(default_factory=Calibration)
    schedule: Schedule | None = None

    @model_validator(mode="after")
    def _can_keep_its_schedule(self) -> Self:
        for name, section in (("calibrate", "tilt"), ("audit", "transponder")):
            if self.schedule and name in self.schedule.procedures and not getattr(self, section):
                raise ValueError(f"schedule.procedures has {name}, which needs [{section}]")
        return self

    @model_validator(mode="after")
    def _each_pin_once(self) -> Self:
        actuator = self.tilt.actuator if self.tilt else ()
        pins = {f"tilt.actuator.{key}": pin for key, pin in actuator if key.endswith("_pin")}
        if self.weather.tipping_bucket:
            pins["weather.tipping_bucket.pin"] = self.weather.tipping_bucket.pin
        for pin in set(pins.values()) - {None}:
            if len(users := [key for key in pins if pins[key] == pin]) > 1:
                raise ValueError(f"{' and '.join(users)} are both GPIO {pin}: each needs its own")
        return self


def parse_config(text: str, source: Path) -> Config:
    """The configuration in `text`. Relative paths start from the folder of `source`."""
    try:
        # By way of JSON, where strict checking takes text for a path.
        settings = json.dumps(tomllib.loads(text), default=str)
        return Config.model_validate_json(settings, context=source.absolute().parent)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None
    except ValidationError as error:
        raise InputError(
            "\n".join(f"{source}: {line}" for line in explain(error, Config))
        ) from None
