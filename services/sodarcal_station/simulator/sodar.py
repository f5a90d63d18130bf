"""Simulates a three-beam SODAR that assumes a wrong beam angle, and writes ASC wind tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal_station.simulator.atmosphere import Air

Floats = NDArray[np.float64]

NAME = "SIMULATED"
COLUMNS = (
    "  HT    SPD  DIR      W    SDW   IW   GSPD GDIR      U    SDU   NU   IU SNRU"
    "      V    SDV   NV   IV SNRV   NW SNRW"
)
MIN_SNR = 5.0
"""Below it the SODAR reports no speed."""
MIN_ACCEPTED_SHARE = 0.1
"""With a smaller share of a beam's pulses accepted, the SODAR reports no speed."""
ECHO_REFERENCE_DEG = 40.0
FULL_LOAD_MS = 10.0
"""The wind that takes up all of the play in the hinge."""
PULSE_NOISE_MS, TURBULENCE = 0.3, 0.07
"""Single pulses scatter about their mean by this noise, and by this share of the wind speed."""
_SIGMAS = np.linspace(-5, 5, 401)


@dataclass(frozen=True)
class Imperfections:
    """The size of each fault; the defaults have none. No fault draws a random number."""

    ground_echo_share: float = 0.0
    """The share of its speed that a beam loses when it leans 40° from the vertical."""
    skew_deg: float = 0.0
    """The antenna is turned on the platform by this much, clockwise."""
    doppler_limit_ms: float | None = None
    """Pulses with a larger radial speed are discarded."""
    w_corrected: bool = True
    inclinometer_gain_error: float = 0.0
    late_share: float = 0.0
    """The share of a period by which each record is written late."""
    carried_share: float = 0.0
    """The share of each average that comes from the period before, despite its stamps."""
    rain_filter_ms: float | None = None
    """The SODAR discards gates whose W falls faster than this, taking it for rain."""
    hinge_play_deg: float = 0.0
    """The antenna leans downwind by up to this much more than the inclinometer shows."""
    w_bias_ms: float = 0.0
    vertical_beam_deg: float = 0.0
    """The vertical beam leans toward +U by this much."""
    resolution_ms: float | None = None

    def hinge_lean_deg(self, along_ms: float) -> float:
        """The antenna's extra lean in a wind along the tilt."""
        return math.copysign(self.hinge_play_deg * min(1, (along_ms / FULL_LOAD_MS) ** 2), along_ms)

    def ground_echo_loss(self, upward: float) -> float:
        """The share of speed that a beam loses. `upward` is the cosine of its zenith angle."""
        reference = 1 - math.cos(math.radians(ECHO_REFERENCE_DEG))
        return min(1.0, self.ground_echo_share * (1 - upward) / reference)

    def within_window(self, radial_ms: Floats, speed_ms: Floats) -> tuple[Floats, Floats]:
        """The mean of the pulses inside the Doppler window, and their share of all pulses."""
        if self.doppler_limit_ms is None:
            return radial_ms, np.ones_like(radial_ms)
        spread_ms = np.hypot(PULSE_NOISE_MS, TURBULENCE * speed_ms)
        pulses_ms = radial_ms[..., None] + spread_ms[:, None] * _SIGMAS
        density = np.exp(-(_SIGMAS**2) / 2)
        weights = density / density.sum() * (np.abs(pulses_ms) <= self.doppler_limit_ms)
        share = weights.sum(axis=-1)
        return (weights * pulses_ms).sum(axis=-1) / np.where(share, share, np.nan), share


@dataclass(frozen=True)
class VirtualAntenna:
    """The SODAR's true and assumed geometry, its gates and its noise."""

    true_zenith_deg: float = 17.4
    reported_zenith_deg: int = 18
    azimuth_deg: int = 250
    frequency_hz: int = 4500
    heights_m: Sequence[int] = tuple(range(20, 201, 10))
    radial_noise_ms: float = 0.04
    fixed_echo_m: int | None = 60
    """The gate in which a fixed echo biases the leaning beams toward zero."""
    dropout_share: float = 0.03
    """The share of gates lost at random, besides those that are out of range."""

    def __post_init__(self) -> None:
        if not 0 < self.true_zenith_deg < 90:
            raise InputError(f"{self.true_zenith_deg} is no zenith angle")


@dataclass(frozen=True)
class WindReport:
    """One period as the SODAR reports it."""

    uvw_ms: Floats
    snr: Floats
    temperature_c: float
    accepted_share: Floats | float = 1.0
    """The share of each beam's pulses that lay inside the Doppler window."""


class VirtualSodar:
    """Computes each period's wind from the true air and the platform's angle, without sound."""

    def __init__(
        self, seed: int, antenna: VirtualAntenna | None = None, faults: Imperfections | None = None
    ) -> None:
        self.antenna = antenna or VirtualAntenna()
        self.imperfections = faults or Imperfections()
        self._last_radial_ms: Floats | None = None
        self.battery_v = 13.2
        self._random = np.random.default_rng([seed, 2])
        self._height_m = np.array(self.antenna.heights_m, dtype=float)

    def measure(self, air: Air, platform_deg: Sequence[float]) -> WindReport:
        """Average one period, through which the platform took each of these angles in turn."""
        antenna, random, height_m = self.antenna, self._random, self._height_m
        by_angle = {angle: self._radials_ms(air, angle) for angle in set(platform_deg)}
        radial = np.mean([by_angle[angle] for angle in platform_deg], axis=0)
        faults, last = self.imperfections, self._last_radial_ms
        self._last_radial_ms = radial.copy()
        if last is not None:
            radial += faults.carried_share * (last - radial)
        radial, accepted = faults.within_window(radial, np.hypot(*air.wind_ms(height_m)[:2]))
        radial[2] += faults.w_bias_ms

        reach_m = 190.0 * np.exp(random.normal(0, 0.15))
        snr = MIN_SNR + 9.0 * np.log(reach_m / height_m) + random.normal(0, 0.5, radial.shape)
        snr[:, random.random(len(height_m)) < antenna.dropout_share] = MIN_SNR - 2
        fading = 1 + 2 * np.exp(np.minimum(MIN_SNR - snr, 0) / 1.5)
        radial += antenna.radial_noise_ms * fading * random.normal(size=radial.shape)

        echo = height_m == antenna.fixed_echo_m
        radial[:2, echo] *= random.uniform(0.2, 0.6, (2, 1))
        snr[:2, echo] += 6
        radial[(snr < MIN_SNR) | (accepted < MIN_ACCEPTED_SHARE)] = np.nan
        if faults.rain_filter_ms is not None:
            radial[:, radial[2] < -faults.rain_filter_ms] = np.nan

        assumed = np.radians(antenna.reported_zenith_deg)
        from_w = radial[2] * np.cos(assumed) if faults.w_corrected else 0.0
        uvw_ms = np.vstack([(radial[:2] - from_w) / np.sin(assumed), radial[2]])
        if step_ms := faults.resolution_ms:
            uvw_ms = np.round(uvw_ms / step_ms) * step_ms
        return WindReport(uvw_ms, snr, air.temperature_c, accepted)

    def _radials_ms(self, air: Air, platform_deg: float) -> Floats:
        """Speed away from the antenna along the U, V and W beams, at each gate's true height."""
        faults = self.imperfections
        along_ms = air.speed_ms * np.sin(np.radians(air.toward_deg))
        lean = np.radians(platform_deg + faults.hinge_lean_deg(along_ms))
        zenith = np.radians([self.antenna.true_zenith_deg] * 2 + [faults.vertical_beam_deg])
        turn = np.radians(faults.skew_deg)
        toward_u, toward_v = (np.cos(turn), -np.sin(turn)), (np.sin(turn), np.cos(turn))
        sideways = np.sin(zenith)[:, None] * [toward_u, toward_v, toward_u]
        on_antenna = np.column_stack([sideways, np.cos(zenith)])
        cos, sin = np.cos(lean), np.sin(lean)
        rotation = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
        slant = 1 / np.cos(np.radians(self.antenna.reported_zenith_deg))
        # Raindrops echo more strongly than the air, so the SODAR follows them as they fall.
        fall_ms = np.array([[0], [0], [3.0 * air.rain_mm_h**0.2]])
        radials = []
        for beam, range_per_m in zip(on_antenna @ rotation.T, (slant, slant, 1), strict=True):
            wind_ms = air.wind_ms(self._height_m * range_per_m * beam[2]) - fall_ms
            radials.append((1 - faults.ground_echo_loss(beam[2])) * (beam @ wind_ms))
        return np.array(radials)

    def record(self, report: WindReport, start: datetime, end: datetime) -> str:
        """The lines that the SODAR appends to its file."""
        antenna = self.antenna
        zenith = antenna.reported_zenith_deg
        lines = [
            f"{NAME} {start:%m/%d/%Y %H:%M:%S} TO {end:%m/%d/%Y %H:%M:%S} VR1.48a "
            f" {antenna.frequency_hz}R   200    90    50    10     0     0",
            " ".join([f"{(end - start).total_seconds():.0f}", *["0"] * 40]),
            f"3 COMPONENT {len(self._height_m)}HTS ZENITH {zenith}-{zenith} "
            f"ARA {antenna.azimuth_deg:03d} SEPANG 090 MXHT 0 UNOISE    30 VNOISE    30 "
            f"WNOISE    30 ANTENNA STATUS:OK AC STATUS:N/A BATTV:{self.battery_v:5.2f} "
            f"TEMPC:{report.temperature_c:4.1f}",
            COLUMNS,
        ]
        snr = np.maximum(report.snr, 1)
        count = np.clip(20 * snr - 70, 0, 170) * report.accepted_share
        lines += [
            self._row(self._height_m[gate], report.uvw_ms[:, gate], snr[:, gate], count[:, gate])
            for gate in reversed(range(len(self._height_m)))
        ]
        return "\n".join(lines) + "\n"

    def _row(self, height_m: float, uvw_ms: Floats, snr: Floats, count: Floats) -> str:
        u, v, w = uvw_ms
        speed = np.hypot(u, v)
        bearing = (self.antenna.azimuth_deg + np.degrees(np.arctan2(-u, -v))) % 360
        direction = " 9999" if np.isnan(speed) else f"{bearing:5.0f}"
        level = 30 + 4 * snr

        def ms(value: float) -> str:
            return "  99.99" if np.isnan(value) else f"{value:7.2f}"

        def leaning(beam: int) -> str:
            spread = ms(uvw_ms[beam] * 0 + 0.8)
            return f"{ms(uvw_ms[beam])}{spread}{count[beam]:5.0f}{level[beam]:5.0f}{snr[beam]:5.0f}"

        return (
            f"{height_m:4.0f}{ms(speed)}{direction}{ms(w)}{ms(w * 0 + 0.4)}{level[2]:5.0f}"
            f"{ms(1.3 * speed)}{direction}{leaning(0)}{leaning(1)}{count[2]:5.0f}{snr[2]:5.0f}"
        )
