"""Beam layouts, and the true wind from a tilted SODAR's radial speeds for any trial beam angle.

A gate is a range, not a height. Tilting lowers each beam's gates by a different share, into
slower air, so the beams are brought to the same true heights before they are combined.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.result import TiltToward
from sodarcal.analysis.tilt.schedule import Indices, by_sample
from sodarcal.physics.beams import direction, lean
from sodarcal.profiles import Beams, Floats, Mask

TILT_AZIMUTH_DEG: dict[TiltToward, float] = {"v": 0, "u": 90, "-v": 180, "-u": 270}


@dataclass(frozen=True, eq=False)
class Antenna:
    """A SODAR's beams, and the three channels that can be rebuilt from its U, V and W.

    With three beams each channel is a beam's radial speed. Five beams cannot be separated again:
    two of their channels are half the difference between opposite beams.
    """

    azimuth_deg: Floats  # of each beam, clockwise from +V; NaN for a vertical one
    channels: Floats  # each beam's share in each channel, shaped (3, beams)

    @classmethod
    def of(cls, beams: Beams, first_azimuth_deg: float) -> Self:
        match beams:
            case "three":
                return cls(np.array([90, 0, np.nan]), np.eye(3))
            case "three-leaning":
                return cls(first_azimuth_deg + np.array([0.0, 120, 240]), np.eye(3))
            case "five":
                opposite = np.array([[1, -1, 0, 0, 0], [0, 0, 1, -1, 0], [0, 0, 0, 0, 2]]) / 2
                return cls(np.array([90, 270, 0, 180, np.nan]), opposite)

    def directions(self, zenith_deg: Floats, ahead_deg: float = 0) -> Floats:
        """Unit vectors (..., beams, 3) for zeniths (..., 2) of U and V, facing `ahead_deg`."""
        azimuth_deg = np.nan_to_num(self.azimuth_deg)
        toward_u = np.sin(np.radians(azimuth_deg)) ** 2
        leaning_deg = zenith_deg @ np.array([toward_u, 1 - toward_u])
        return direction(leaning_deg * np.isfinite(self.azimuth_deg), azimuth_deg - ahead_deg)

    def radials(self, wind_ms: Floats, reported_zenith_deg: Floats) -> Floats:
        """Convert reported wind (periods, UVW, gates) to radials (periods, channels, gates)."""
        return self.channels @ self.directions(reported_zenith_deg) @ wind_ms


TRIAL_ZENITH_DEG = np.arange(7, 35.1, 0.5)  # SODARs are built with 12° to 30°
MAX_GAP_M = 40.0  # between good gates; a longer gap may hide the nose of a jet
TYPICAL_CHANGE = 0.15  # of the wind speed, from one period to the next
BATCH_VALUES = 15_000  # keeps the work in the processor's cache
GRAZING = 0.05  # floor on a beam's upward part, for trial angles that would point it at the ground


@dataclass(frozen=True, eq=False)
class Campaign:
    """The periods of a calibration, as radial speeds independent of the SODAR's assumed angle."""

    antenna: Antenna
    tilt_toward: TiltToward
    height_m: Floats
    """The gates' labels, which also serve as the true heights to bring the beams to."""
    time: Floats  # of each period's middle, in tens of minutes
    duration: Floats  # in tens of minutes
    angle_deg: Floats
    assumed_deg: Floats  # the SODAR's own zenith angles toward U and V, shaped (periods, 2)
    reported_deg: float
    """Their mean. A trial angle is the true one at a time when the SODAR assumes this."""
    radial_ms: Floats  # shaped (periods, channels, gates); NaN at gates that are left out
    breaks: tuple[float, ...] = ()  # a time between each run and the next

    @property
    def run(self) -> Indices:
        """The run of each period, counted from 0."""
        return np.searchsorted(self.breaks, self.time)

    @property
    def runs(self) -> list[Mask]:
        """A mask for each run that has periods."""
        return [self.run == number for number in np.unique(self.run)]

    def select(self, periods: Mask) -> Self:
        by_period = ("time", "duration", "angle_deg", "assumed_deg", "radial_ms")
        return replace(self, **{name: getattr(self, name)[periods] for name in by_period})

    def without(self, gates: Mask) -> Self:
        """A copy with the gates of this mask, shaped (periods, gates), left out."""
        return replace(self, radial_ms=np.where(gates[:, None], np.nan, self.radial_ms))

    def averaged(self, sample: Indices) -> Self:
        """A copy with a row for each sample, given the sample number of each period."""
        names = ("time", "angle_deg", "assumed_deg", "radial_ms")
        means: dict[str, Any] = {name: by_sample(getattr(self, name), sample) for name in names}
        duration = np.bincount(sample + 1, self.duration)[1:].astype(float)
        return replace(self, duration=duration, **means)

    def uncorrected(self) -> Self:
        """The radial speeds of a three-beam SODAR that gives U = r / sin θ, leaving W in it."""
        shares = np.column_stack([np.cos(np.radians(self.assumed_deg)), np.zeros(len(self.time))])
        return replace(self, radial_ms=self.radial_ms - shares[..., None] * self.radial_ms[:, 2:])

    @property
    def reported_ms(self) -> Floats:
        """The SODAR's own wind across the tilt, along it and upward: (periods, 3, gates)."""
        assumed = self.antenna.directions(self.assumed_deg, TILT_AZIMUTH_DEG[self.tilt_toward])
        return np.linalg.solve(self.antenna.channels @ assumed, self.radial_ms).astype(float)

    @property
    def apparent_deg(self) -> Floats:
        """The tilt that would turn a horizontal wind into each period's U and W."""
        _, along_ms, up_ms = self.reported_ms.swapaxes(0, 1)
        return robust.median(np.degrees(np.arctan(robust.ratio(up_ms, along_ms))))

    @property
    def log_steadiness(self) -> float:
        """The log likelihood of the changes in the wind vector's length, which no tilt alters."""
        length_ms = robust.median(np.linalg.norm(self.reported_ms, axis=1))
        changes = np.diff(np.log(np.maximum(length_ms, 1))) / TYPICAL_CHANGE
        return -2 * float(np.nansum(np.log1p(changes**2 / 3)))  # Student's t

    @property
    def along(self) -> int:
        """The index of the axis along the tilt: 0 for U, 1 for V."""
        return "uv".index(self.tilt_toward[-1])

    def speed_factor(self, zenith_deg: Floats | float) -> Floats:
        return np.asarray(np.sin(np.radians(self.reported_deg)) / np.sin(np.radians(zenith_deg)))

    def wind(self, zenith_deg: float) -> Floats:
        """Wind across the tilt, along it and upward: (3, periods, heights), NaN out of reach."""
        wind = self._level(np.array([zenith_deg]), self._bridged, outside=np.nan)
        return wind.squeeze(0).swapaxes(0, 1)

    def trial_w(self, average: Callable[[Floats], Floats]) -> Floats:
        """Each period's vertical wind at every trial angle, shaped (trials, periods).

        `average` takes (..., periods, heights) to (..., periods). The values that it is given
        have no gaps, so that the same heights count at every trial angle.
        """
        at_once = max(1, BATCH_VALUES // self.radial_ms.size)
        batches = np.split(TRIAL_ZENITH_DEG, range(at_once, len(TRIAL_ZENITH_DEG), at_once))
        return np.concatenate([average(self._level(b, self._filled)[:, :, 2]) for b in batches])

    def w_ms(self, zenith_deg: float, average: Callable[[Floats], Floats]) -> Floats:
        """Like `trial_w`, at one angle."""
        return average(self._level(np.array([zenith_deg]), self._filled)[0, :, 2])

    def beams(self, zenith_deg: float) -> Floats:
        """Where the beams point, shaped (periods, beams, 3): across the tilt, along it and up."""
        return np.asarray(self._beams(np.array([zenith_deg]))[0])

    def lean_deg(self, zenith_deg: float) -> Floats:
        """Each beam's angle from the true vertical, shaped (periods, beams)."""
        return np.asarray(np.degrees(np.arccos(np.minimum(self.beams(zenith_deg)[..., 2], 1))))

    def upward_gain(self, zenith_deg: float) -> Floats:
        """Each channel's factor in the levelled vertical wind, shaped (periods, channels)."""
        return np.asarray(np.linalg.inv(self.antenna.channels @ self.beams(zenith_deg))[:, 2])

    def trial_w_gain(self, zenith_deg: float) -> Floats:
        """The share of a vertical wind at this angle that each trial finds: (trials, periods)."""
        channels = self.antenna.channels
        upward_gain = np.linalg.inv(channels @ self._beams(TRIAL_ZENITH_DEG))[..., 2, :]
        return np.asarray(np.sum(upward_gain * (channels @ self.beams(zenith_deg))[..., 2], -1))

    def _beams(self, zenith_deg: Floats) -> Floats:
        """Where the beams really point, shaped (trials, periods, beams, 3).

        A phased array's angle moves with the temperature, and the SODAR's own figure with it.
        The speed factor stays constant, so that is what a trial angle fixes.
        """
        sine = np.sin(np.radians(self.assumed_deg)) / self.speed_factor(zenith_deg)[:, None, None]
        true_deg = np.degrees(np.arcsin(np.minimum(sine, 1 - GRAZING)))
        level = self.antenna.directions(true_deg, TILT_AZIMUTH_DEG[self.tilt_toward])
        return lean(level, self.angle_deg[:, None])

    def _level(self, zenith_deg: Floats, radial_ms: Floats, outside: float | None = None) -> Floats:
        """The wind at the true heights, shaped (trials, periods, 3, heights)."""
        beams, channels = self._beams(zenith_deg), self.antenna.channels
        assumed_up = self.antenna.directions(self.assumed_deg)[..., 2]
        by_beam = np.log(np.maximum(beams[..., 2], GRAZING) / assumed_up)  # ln(height / label)
        by_channel = by_beam @ np.abs(channels).T

        def radials(log_scale: Floats) -> Floats:
            return _interpolate(radial_ms, np.log(self.height_m), log_scale, outside)

        pair = np.flatnonzero(channels[self.along])
        if len(pair) == 1:
            return np.linalg.inv(channels @ beams) @ radials(by_channel)

        # With five beams, the opposite two along the tilt are reported as one blend of two heights,
        # which cannot be undone. Blending the other channels likewise is as good, in any profile.
        share = channels[self.along, pair] * beams[..., pair, 1]
        share /= share.sum(axis=-1, keepdims=True)
        centre = np.sum(share * by_beam[..., pair], axis=-1, keepdims=True)
        blend = np.zeros((len(zenith_deg), *radial_ms.shape))
        for side, beam in enumerate(pair):
            log_scale = by_channel + centre - by_beam[..., [beam]]
            log_scale[..., [self.along]] = centre
            blend += share[..., side, None, None] * radials(log_scale)
        return np.linalg.inv(channels @ beams) @ blend

    @cached_property
    def _filled(self) -> Floats:
        """The radial speeds with every gap filled."""
        log_height, filled = np.log(self.height_m), np.zeros_like(self.radial_ms)
        for row in np.ndindex(filled.shape[:2]):
            if (there := np.isfinite(self.radial_ms[row])).any():
                filled[row] = np.interp(log_height, log_height[there], self.radial_ms[row][there])
        return filled

    @cached_property
    def _bridged(self) -> Floats:
        """The radial speeds with only the short gaps filled."""
        measured_m = np.where(np.isfinite(self.radial_ms), self.height_m, np.nan)
        below_m = np.fmax.accumulate(measured_m, axis=-1)
        above_m = np.fmin.accumulate(measured_m[..., ::-1], axis=-1)[..., ::-1]
        return np.where(above_m - below_m <= MAX_GAP_M, self._filled, np.nan)


def _interpolate(
    values: Floats, log_label: Floats, log_scale: Floats, outside: float | None
) -> Floats:
    """Profiles (..., gates) whose true heights are their labels times a scale, at those labels."""
    gates = np.arange(len(log_label))
    wanted = log_label - np.round(log_scale, 9)[..., None]  # rounding keeps a level end gate inside
    gate = np.interp(wanted, log_label, gates, outside, outside)
    whole = np.nan_to_num(gate).astype(int)
    fraction = gate - whole
    below = whole + np.arange(0, values.size, len(gates)).reshape(*values.shape[:-1], 1)
    lower, upper = values.take(below), values.take(below + (fraction > 0))
    return np.asarray((1 - fraction) * lower + fraction * upper)
