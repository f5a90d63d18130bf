"""Settings of the SODAR, the weather sensors, the transponder and the sound level meter."""

import zoneinfo
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from sodarcal.contract.scenario import EchoScenario
from sodarcal.contract.validation import Channel, ConfigPath, Pin, StrictModel, resolve_path
from sodarcal.errors import InputError
from sodarcal.physics.weighting import band_of
from sodarcal.pulses import MAX_TONES

DopplerLimit = Annotated[float, Field(ge=1, le=100)]
Tone = Annotated[float, Field(ge=500, le=12000)]
MIN_TONE_SPACING_HZ = 100
"""The spectra of short pulses overlap when they are closer than this."""


class SodarConfig(StrictModel):
    """`[sodar]`: where the SODAR writes its files, and what the files do not say about it."""

    folder: ConfigPath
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
    doppler_limit_ms: DopplerLimit | None = None
    vertical_doppler_limit_ms: DopplerLimit | None = None
    w_corrected: bool | None = None
    low_battery_v: float = Field(default=12.0, ge=0)

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            zoneinfo.ZoneInfo(name)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"should be a zone such as Europe/Berlin, not {name!r}") from None
        return name


class TippingBucketConfig(StrictModel):
    """`[weather.tipping_bucket]`: a rain gauge with a contact on a GPIO pin."""

    pin: Pin
    mm_per_tip: PositiveFloat


class Rg15Config(StrictModel):
    """`[weather.rg15]`: Hydreon's optical rain gauge, on a serial port."""

    port: ConfigPath
    baud: int = Field(default=9600, gt=0)


class WeatherConfig(StrictModel):
    """`[weather]`: the rain gauge and the thermometer, both optional."""

    tipping_bucket: TippingBucketConfig | None = None
    rg15: Rg15Config | None = None
    thermometer: Literal["ds18b20", "sht3x", "bme280"] | None = None
    sysfs: ConfigPath = Path("/sys")

    @model_validator(mode="after")
    def _check_gauges(self) -> Self:
        if self.tipping_bucket and self.rg15:
            raise ValueError("has two rain gauges: keep either tipping_bucket or rg15")
        return self


class SoundCardConfig(StrictModel):
    """The sound card of the transponder or of a measuring microphone."""

    device: str = Field(min_length=1)
    driver: Literal["portaudio", "socket"] = "portaudio"
    rate_hz: int = Field(default=48000, ge=8000, le=192000)
    block_frames: int = Field(default=1024, ge=64, le=8192)


class TransponderConfig(StrictModel):
    """`[transponder]`: its sound card, its wiring, and the SODAR that it answers."""

    card: SoundCardConfig
    microphones: list[Channel] = Field(min_length=1)
    speakers: list[Channel] = Field(min_length=1)
    loopback: tuple[Channel, Channel] | None = None
    delay_s: float | None = Field(default=None, ge=0, le=0.5)
    distance_m: float = Field(ge=0, le=20)
    scenario: EchoScenario
    pass_marks: dict[str, float] = Field(default={})

    @field_validator("scenario")
    @classmethod
    def _resolve_noise_file(cls, scenario: EchoScenario, info: ValidationInfo) -> EchoScenario:
        file = scenario.noise_file and str(resolve_path(Path(scenario.noise_file), info))
        return scenario.model_copy(update={"noise_file": file})

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        if (self.loopback is None) == (self.delay_s is None):
            raise ValueError("needs either loopback, to measure the card's delay, or delay_s")
        outputs, inputs = self._used_channels
        if len(set(outputs)) < len(outputs) or len(set(inputs)) < len(inputs):
            raise ValueError("uses a channel twice")
        return self

    @property
    def channels(self) -> tuple[int, int]:
        """How many inputs and outputs the card must have."""
        outputs, inputs = self._used_channels
        return max(inputs), max(outputs)

    @property
    def _used_channels(self) -> tuple[list[int], list[int]]:
        loopback = self.loopback or ()
        return [*self.speakers, *loopback[:1]], [*self.microphones, *loopback[1:]]


class SlmConfig(StrictModel):
    """`[slm]`: the sound level meter, and the SODAR's pulses that it measures."""

    driver: Literal["xl2", "svantek", "microphone"]
    port: ConfigPath | None = None
    baud: int | None = Field(default=None, gt=0)
    card: SoundCardConfig | None = None
    channel: Channel = 1
    full_scale_db: float | None = Field(default=None, ge=60, le=180)
    frequency_hz: Tone
    other_frequencies_hz: list[Tone] = Field(default=[], max_length=MAX_TONES - 1)
    poll_s: float = Field(default=0.1, gt=0, le=1)
    pulse_order: list[Literal["tilted", "vertical", "marker", "other"]] = Field(
        default=["tilted", "vertical", "marker"], min_length=1, max_length=9
    )
    tone_db: PositiveFloat = 6.0

    @model_validator(mode="after")
    def _check_driver(self) -> Self:
        needed = ("card", "full_scale_db") if self.driver == "microphone" else ("port",)
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"the driver {self.driver} needs {' and '.join(missing)}")
        return self

    @property
    def frequencies_hz(self) -> list[float]:
        """All of the SODAR's tones, from the lowest."""
        return sorted({self.frequency_hz, *self.other_frequencies_hz})

    def check_tones(self) -> None:
        """Raise `InputError` if the meter cannot measure each tone apart from the others."""
        for low_hz, high_hz in pairwise(self.frequencies_hz):
            text = f"the meter cannot separate {low_hz:g} from {high_hz:g} Hz"
            if high_hz - low_hz < MIN_TONE_SPACING_HZ:
                raise InputError(f"{text}: send tones {MIN_TONE_SPACING_HZ} Hz apart or more")
            in_overlapping_thirds = band_of(high_hz) - band_of(low_hz) < 2
            if self.driver == "svantek" or (self.driver == "xl2" and in_overlapping_thirds):
                why = "its third octaves overlap" if self.driver == "xl2" else "it has no spectrum"
                raise InputError(f"{text}: {why}. Use the driver microphone, or send one tone")
