"""The true wind behind a tilted SODAR's radial speeds, for any trial beam angle.

A gate is a range, not a height. Tilting lowers each beam's gates by a different share, into
slower air, so the beams are brought to the same true heights before they are combined.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.tilt.antenna import TILT_AZIMUTH_DEG, Antenna
from sodarcal.analysis.tilt.result import TiltToward
from sodarcal.physics.beams import lean
from sodarcal.profiles import Floats

TRIAL_ZENITH_DEG = np.arange(7, 35.1, 0.5)  # SODARs are built with 12° to 30°
VALUES_AT_ONCE = 300_000  # bounds the memory that a long campaign takes
GRAZING = 0.05  # floor on a beam's upward part, for trial angles that would point it at the ground


@dataclass(frozen=True, eq=False)
class Campaign:
    """The held periods, as radial speeds that owe nothing to the angle that the SODAR assumed."""

    antenna: Antenna
    tilt_toward: TiltToward
    height_m: Floats
    """The gates' labels, which also serve as the true heights to bring the beams to."""
    beat: Floats
    """Time, counted in averaging periods."""
    angle_deg: Floats
    assumed_deg: Floats
    """The SODAR's own zenith angles toward U and V, shaped (periods, 2)."""
    radial_ms: Floats
    """Shaped (periods, channels, gates); NaN at gates that are left out."""

    def select(self, periods: NDArray[np.bool_]) -> Campaign:
        return replace(
            self,
            beat=self.beat[periods],
            angle_deg=self.angle_deg[periods],
            assumed_deg=self.assumed_deg[periods],
            radial_ms=self.radial_ms[periods],
        )

    @property
    def along(self) -> int:
        """Which of U and V lies along the tilt."""
        return "uv".index(self.tilt_toward[-1])

    @property
    def reported_deg(self) -> float:
        return float(np.mean(self.assumed_deg[:, self.along]))

    def speed_factor(self, zenith_deg: Floats | float) -> Floats:
        return np.asarray(np.sin(np.radians(self.reported_deg)) / np.sin(np.radians(zenith_deg)))

    def wind(self, zenith_deg: float) -> Floats:
        """Wind across the tilt, along it and upward: (3, periods, heights), NaN out of reach."""
        directions, log_scale, _ = geometry = self._geometry(np.array([zenith_deg]))
        gate = self._gate(log_scale)
        reached = (_sample(self._bridged, gate) == 1).all(axis=-2, keepdims=True)
        wind = np.linalg.inv(directions) @ self._radials(*geometry[1:])
        inside = self._gate(log_scale, outside=np.nan).sum(axis=-2, keepdims=True) >= 0
        return np.where(reached & inside, wind, np.nan)[0].swapaxes(0, 1)

    def trial_w(self, average: Callable[[Floats], Floats]) -> Floats:
        """Each period's vertical wind at every trial angle, shaped (trials, periods).

        `average` takes (..., periods, heights) to (..., periods). The values that it is given
        have no gaps, so that the same heights count at every trial angle.
        """
        parts = 1 + len(TRIAL_ZENITH_DEG) * self.radial_ms.size // VALUES_AT_ONCE
        rows = []
        for trials in np.array_split(TRIAL_ZENITH_DEG, min(parts, len(TRIAL_ZENITH_DEG))):
            directions, log_scale, spread = self._geometry(trials)
            upward = np.linalg.inv(directions)[..., 2:, :]
            rows.append(average((upward @ self._radials(log_scale, spread))[..., 0, :]))
        return np.concatenate(rows)

    def noise_gain(self, zenith_deg: float) -> Floats:
        """By how much levelling multiplies the variance of a channel's noise, in each period."""
        directions, _, _ = self._geometry(np.array([zenith_deg]))
        return np.asarray(np.sum(np.linalg.inv(directions)[0, :, 2] ** 2, axis=-1))

    def _geometry(self, zenith_deg: Floats) -> tuple[Floats, Floats, Floats]:
        """By (trial, period, channel): direction, ln(true height / label), and its variance.

        A phased array's angle moves with the temperature, and the SODAR's own figure with it.
        What stays is the speed factor, so that is what a trial angle fixes.
        """
        sine = np.sin(np.radians(self.assumed_deg)) / self.speed_factor(zenith_deg)[:, None, None]
        true_deg = np.degrees(np.arcsin(np.minimum(sine, 1 - GRAZING)))
        level = self.antenna.directions(true_deg, TILT_AZIMUTH_DEG[self.tilt_toward])
        beams = lean(level, self.angle_deg[:, None])
        assumed_up = self.antenna.directions(self.assumed_deg)[..., 2]
        log_scale = np.log(np.maximum(beams[..., 2], GRAZING) / assumed_up)[..., None, :]

        # A channel of two beams hears two heights, each as far as it hears the horizontal wind.
        channels = self.antenna.channels
        directions = channels @ beams
        heard = directions[..., :2] @ beams[..., :2].swapaxes(-1, -2)
        share = np.where(np.abs(channels) == 1, 1, channels * heard)
        share /= share.sum(axis=-1, keepdims=True)
        centre = np.sum(share * log_scale, axis=-1)
        return directions, centre, np.sum(share * log_scale**2, axis=-1) - centre**2

    def _radials(self, log_scale: Floats, spread: Floats) -> Floats:
        """Each channel at the true heights, less what two heights add where the profile bends."""
        bend = (spread * self._half_curvature)[..., None]
        return _sample(self._filled, self._gate(log_scale)) - bend

    def _gate(self, log_scale: Floats, outside: float | None = None) -> Floats:
        """The fractional gate number at which each channel meets each true height."""
        log_height = np.log(self.height_m)
        wanted = log_height - log_scale[..., None]
        return np.interp(wanted, log_height, np.arange(len(log_height)), outside, outside)

    @cached_property
    def _filled(self) -> Floats:
        log_height, filled = np.log(self.height_m), np.zeros_like(self.radial_ms)
        for row in np.ndindex(filled.shape[:2]):
            if (there := np.isfinite(self.radial_ms[row])).any():
                filled[row] = np.interp(log_height, log_height[there], self.radial_ms[row][there])
        return filled

    @cached_property
    def _bridged(self) -> Floats:
        """1 at a gate that was measured or lies between two that were, else 0."""
        there = np.isfinite(self.radial_ms)
        there[..., 1:-1] |= there[..., :-2] & there[..., 2:]
        return there.astype(np.float64)

    @cached_property
    def _half_curvature(self) -> Floats:
        """The quadratic term of each channel's profile in log height."""
        powers = np.vander(np.log(self.height_m / np.median(self.height_m)), 3)
        design = np.isfinite(self.radial_ms)[..., None] * powers
        return np.asarray((np.linalg.pinv(design) @ self._filled[..., None])[..., 0, 0])


def _sample(profiles: Floats, gate: Floats) -> Floats:
    """Interpolate (periods, channels, gates) at fractional gates (trials, periods, channels, :)."""
    first = profiles.shape[-1] * np.arange(profiles[..., 0].size).reshape(*profiles.shape[:2], 1)
    below, above = (profiles.take(first + edge(gate).astype(int)) for edge in (np.floor, np.ceil))
    return np.asarray(below + (above - below) * (gate - np.floor(gate)))
