"""The model of an echo scenario: the SODAR that the transponder answers, the air and the wind."""

from __future__ import annotations

from itertools import pairwise
from math import asin, degrees, radians, sin
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from sodarcal.contract.validation import StrictModel
from sodarcal.physics import air

if TYPE_CHECKING:
    from sodarcal.physics.wind_profiles import WindTable

MAX_BEAMS, MAX_FREQUENCIES, MAX_WIND_ROWS = 9, 16, 5000
MAX_HEIGHT_M, MAX_ZENITH_DEG, MAX_SHOTS = 5000.0, 60.0, 60
MIN_PULSE_S, MAX_PULSE_S = 0.02, 0.3

Frequency = Annotated[float, Field(ge=500)]
Height = Annotated[float, Field(ge=5, le=MAX_HEIGHT_M)]
Speed = Annotated[float, Field(ge=-150, le=150)]


class BeamDirection(StrictModel):
    """The direction of one of the SODAR's beams."""

    zenith_deg: float = Field(ge=0, le=MAX_ZENITH_DEG)
    azimuth_deg: float = Field(default=0.0, ge=-360, le=360)  # clockwise from +V
    frequencies_hz: list[Frequency] = Field(default=[], max_length=MAX_FREQUENCIES)
    """Its own tones, for one microphone to tell it from a beam that is sent at the same time."""


class WindRow(StrictModel):
    """The wind at one height."""

    height_m: float = Field(ge=0)
    u_ms: Speed = 0.0
    v_ms: Speed = 0.0
    w_ms: Speed = 0.0


class NamedProfile(StrictModel):
    """A wind profile given by a shape in `physics.wind_profiles`, which explains the keys."""

    shape: Literal["constant", "linear", "power-law", "reversal", "ekman"]
    speed_ms: Speed
    direction_deg: float = Field(default=0.0, ge=-360, le=360)
    w_ms: Speed = 0.0
    height_m: Height = 100.0
    ground_ms: Speed = 0.0
    exponent: float = Field(default=1 / 7, ge=-1, le=1)
    depth_m: float = Field(default=20.0, gt=0, le=MAX_HEIGHT_M)

    def table(self, top_m: float) -> WindTable:
        """The profile as a table of winds up to `top_m`."""
        from sodarcal.physics import wind_profiles as shapes

        wind = self.speed_ms, self.direction_deg, self.w_ms
        heights = {"height_m": self.height_m, "top_m": top_m}
        match self.shape:
            case "constant":
                return shapes.constant(*wind)
            case "linear":
                return shapes.linear(*wind, ground_ms=self.ground_ms, **heights)
            case "power-law":
                return shapes.power_law(*wind, exponent=self.exponent, **heights)
            case "reversal":
                return shapes.reversal(*wind, height_m=self.height_m, depth_m=self.depth_m)
            case "ekman":
                return shapes.ekman(*wind, **heights)


class EchoScenario(StrictModel):
    """Everything that the echo engine needs to synthesise the echoes of a known wind."""

    frequency_hz: Frequency
    """Nominal, like the next three: the pulses' own values are measured."""
    other_frequencies_hz: list[Frequency] = Field(default=[], max_length=MAX_FREQUENCIES - 1)
    pulse_s: float | None = Field(default=None, ge=MIN_PULSE_S, le=MAX_PULSE_S)
    interval_s: float | None = Field(default=None, ge=0.3, le=60)
    """From one beam's pulse to the next beam's."""
    beams: list[BeamDirection] = Field(min_length=1, max_length=MAX_BEAMS)
    beam_order: list[list[int]] = Field(default=[], max_length=MAX_SHOTS)
    """The beams of each shot, counted from 1. By default they are sent one after another."""
    steering: Literal["fixed", "phased"] = "fixed"
    carrier: Literal["measured", "stated"] = "measured"
    """With "stated", the frequencies above are exact, and the echoes are shifted from them."""

    temperature_c: float = Field(default=10.0, ge=-60, le=60)
    humidity_percent: float = Field(default=70.0, ge=0, le=100)
    pressure_kpa: float = Field(default=101.325, ge=50, le=110)
    sound_speed_ms: float | None = Field(default=None, ge=250, le=400)

    max_height_m: Height = 200.0
    doppler: Literal["simple", "two-way"] = "two-way"
    method: Literal["tone", "ssb", "noise"] = "noise"
    spectral_width_ms: float = Field(default=0.3, gt=0, le=5)
    wind: list[WindRow] = Field(default=[], max_length=MAX_WIND_ROWS)
    profile: NamedProfile | None = None

    level_db: float = Field(default=-36.0, ge=-140, le=0)
    """The rms of the echo from `level_height_m`, relative to a sample of 1."""
    level_height_m: Height = 50.0
    ceiling_db: float = Field(default=-1.0, ge=-100, le=0)
    """No sample is ever larger."""
    noise_db: float | None = Field(default=None, ge=-100, le=100)
    """The rms of the added noise, over the whole band, relative to `level_db`."""
    noise_file: str | None = None

    @model_validator(mode="after")
    def _check_wind(self) -> Self:
        if self.wind and self.profile:
            raise ValueError("the wind is given twice: keep either [[wind]] or [profile]")
        for lower, upper in pairwise(sorted(row.height_m for row in self.wind)):
            if lower == upper:
                raise ValueError(f"wind has two rows at height_m = {lower:g}")
        return self

    @model_validator(mode="after")
    def _check_beams(self) -> Self:
        order, numbers = self.beam_order, set(range(1, len(self.beams) + 1))
        if order and (not all(order) or {beam for shot in order for beam in shot} != numbers):
            raise ValueError(f"beam_order must name beams 1 to {len(numbers)}, with no empty shot")
        if order and (1 not in order[0] or (1 in order[-1] and any(1 not in s for s in order))):
            raise ValueError("beam_order must begin where the SODAR turns to beam 1")
        for number, beam in enumerate(self.beams):
            if not set(beam.frequencies_hz) <= set(self.frequencies_hz):
                raise ValueError(f"beam {number + 1} has a frequency that the scenario lacks")
            if self.zenith_deg(number, min(self.frequencies_hz)) > MAX_ZENITH_DEG:
                raise ValueError(f"steering leans beam {number + 1} beyond {MAX_ZENITH_DEG:g}°")
        return self

    @property
    def frequencies_hz(self) -> list[float]:
        return [self.frequency_hz, *self.other_frequencies_hz]

    def nominal_hz(self, hz: float) -> float:
        """The scenario's frequency that is nearest to a measured one."""
        return min(self.frequencies_hz, key=lambda nominal: abs(nominal - hz))

    def zenith_deg(self, beam: int, hz: float) -> float:
        """A beam's angle at a frequency. A phased array's sin θ goes as 1/f. Beams count from 0."""
        zenith_deg = self.beams[beam].zenith_deg
        if self.steering == "fixed":
            return zenith_deg
        return degrees(asin(min(sin(radians(zenith_deg)) * self.frequency_hz / hz, 1)))

    @property
    def speed_of_sound_ms(self) -> float:
        """`sound_speed_ms` if it is given, or else the speed at `temperature_c`."""
        return self.sound_speed_ms or air.sound_speed_ms(self.temperature_c)

    def wind_table(self) -> WindTable:
        """The table if there is one, or else the named profile, or else calm."""
        from sodarcal.physics.wind_profiles import WindTable, constant

        if self.wind:
            rows = sorted((row.height_m, row.u_ms, row.v_ms, row.w_ms) for row in self.wind)
            return WindTable(*zip(*rows, strict=True))
        return self.profile.table(self.max_height_m) if self.profile else constant(0.0)
