"""Data availability: over time, by height, by flag and against ambient noise."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import grey_opening

from sodarcal.analysis.climate.ancillary import AmbientNoise
from sodarcal.analysis.climate.layers import mean_by
from sodarcal.errors import NoResultError
from sodarcal.profiles import ADVISORY, Flag, Floats, Mask, Profiles, to_datetime

MIN_RUN = 5  # a coarser step in fewer periods is due to missing gates, not a new grid
MIN_GATES = 3  # a period with fewer does not show its step, and keeps the previous one
LONE_GATE_DEPTH_M = 10.0
MAX_STEP_RATIO = 2.5
"""A step this many times that on a gate's other side is a hole in the data."""


@dataclass(frozen=True)
class HeightGrid:
    """The periods that use one set of gates, and the bottom and top of each gate."""

    periods: Mask
    bottom_m: Floats
    top_m: Floats

    def spans(self, height_m: Floats) -> Floats:
        """1 where a gate (row) spans a height (column)."""
        inside = (self.bottom_m[:, None] <= height_m) & (height_m < self.top_m[:, None])
        return inside.astype(float)


def find_grids(profiles: Profiles) -> list[HeightGrid]:
    """The height grids that the record uses."""
    reported = np.isfinite(profiles.gates("speed_ms"))
    steps_m = _finest_steps_m(profiles.height_m, reported)
    return [_grid(profiles.height_m, reported, steps_m == m, m) for m in np.unique(steps_m)]


def spanned(profiles: Profiles, gates: Mask) -> Mask:
    """The heights that any of `gates` spans, by period. On one grid, these are `gates`."""
    result = gates.copy()
    for grid in find_grids(profiles):
        result[grid.periods] |= gates[grid.periods] @ grid.spans(profiles.height_m) > 0
    return result


def _finest_steps_m(height_m: Floats, reported: Mask) -> Floats:
    shown = np.flatnonzero(reported.sum(axis=1) >= MIN_GATES)
    if not len(shown):
        return np.zeros(len(reported))
    reached_m = np.fmax.accumulate(np.where(reported[shown], height_m, np.nan), axis=1)
    rises_m = np.diff(reached_m, axis=1)
    finest_m = np.where(rises_m > 0, rises_m, np.inf).min(axis=1)
    run = MIN_RUN  # one at either end of the record may have gone on beyond it
    steps_m = grey_opening(np.pad(finest_m, run, "edge"), run)[run:-run]
    latest = np.searchsorted(shown, np.arange(len(reported)), "right") - 1
    return np.asarray(np.floor(steps_m[np.maximum(latest, 0)]))


def _grid(height_m: Floats, reported: Mask, periods: Mask, step_m: float) -> HeightGrid:
    """Each gate reaches half-way to its neighbours, including gates that never have a value."""
    seen = reported[periods].astype(np.float32)
    rise_m = height_m - height_m[:, None]
    neighbours = (seen.T @ seen > 0) | (~seen.any(axis=0) & (np.abs(rise_m) >= step_m))
    up_m = np.where(neighbours & (rise_m > 0), rise_m, np.inf).min(axis=1)
    down_m = np.where(neighbours & (rise_m < 0), -rise_m, np.inf).min(axis=1)
    nearest_m = np.nan_to_num(np.minimum(up_m, down_m), posinf=LONE_GATE_DEPTH_M)
    up_m, down_m = (np.where(m <= MAX_STEP_RATIO * nearest_m, m, nearest_m) for m in (up_m, down_m))
    return HeightGrid(periods, height_m - down_m / 2, height_m + up_m / 2)


MIN_BREAK = np.timedelta64(1, "D")
MAX_STRETCHES = 6
NOISE_BINS, PERIODS_PER_BIN = 8, 6
NOISE_UNITS = {"mv": "mV", "db": "dB", "dba": "dB(A)"}


@dataclass(frozen=True)
class RecordedSpan:
    """A part of the record without a long gap."""

    start: datetime
    end: datetime
    periods: int


@dataclass(frozen=True)
class FlagCount:
    """How many gates carry one flag."""

    flag: str
    gates: int
    percent: float  # of the gates with a speed
    left_out: bool


@dataclass(frozen=True)
class Availability:
    """How much of the time was recorded, and how much of that is usable at each height."""

    stretches: list[RecordedSpan]
    periods: int
    recorded_h: float
    recorded_percent: float  # of the time within the stretches
    height_m: Floats
    reported_percent: Floats  # of the recorded periods, as is usable_percent
    usable_percent: Floats
    grid_changes: bool
    flagged: list[FlagCount]


@dataclass(frozen=True)
class AvailabilityByNoise:
    """Availability in bins of noise level that hold about equally many periods."""

    source: str
    unit: str
    level: Floats
    periods: NDArray[np.intp]
    top_m: Floats  # the mean of each period's highest usable gate, or of zero if it has none
    usable_percent: Floats  # shaped (bins, heights)


def count_availability(profiles: Profiles) -> Availability:
    """Count the recorded time, the usable gates and the flags."""
    reported = np.isfinite(profiles.gates("speed_ms"))
    stretches = _stretches(profiles)
    ends = np.minimum(profiles.end, np.append(profiles.start[1:], profiles.end[-1]))
    recorded_s = float(((ends - profiles.start) / np.timedelta64(1, "s")).sum())
    spanned_s = sum((stretch.end - stretch.start).total_seconds() for stretch in stretches)
    reached = spanned(profiles, reported)
    flags = profiles.flags[reported]
    return Availability(
        stretches=stretches,
        periods=len(profiles),
        recorded_h=recorded_s / 3600,
        recorded_percent=100 * recorded_s / spanned_s if spanned_s else np.nan,
        height_m=profiles.height_m,
        reported_percent=100 * reached.mean(axis=0),
        usable_percent=100 * spanned(profiles, profiles.usable).mean(axis=0),
        grid_changes=bool((reached != reported).any()),
        flagged=[
            FlagCount(flag.text, gates, 100 * gates / flags.size, flag not in ADVISORY)
            for flag in Flag
            if (gates := int(np.count_nonzero(flags & flag.value)))
        ],
    )


def _stretches(profiles: Profiles) -> list[RecordedSpan]:
    """The record, cut at gaps longer than all of its data, such as a reset clock leaves."""
    gaps = profiles.start[1:] - profiles.end[:-1]
    long = max(MIN_BREAK, (profiles.end - profiles.start).sum())
    cuts = sorted(int(i) + 1 for i in np.argsort(-gaps)[: MAX_STRETCHES - 1] if gaps[i] > long)
    return [
        RecordedSpan(to_datetime(profiles.start[a]), to_datetime(profiles.end[a:b].max()), b - a)
        for a, b in zip([0, *cuts], [*cuts, len(profiles)], strict=True)
    ]


def top_height_m(profiles: Profiles) -> Floats:
    """The highest usable gate of each period; zero if it has none."""
    return np.asarray(np.where(profiles.usable, profiles.height_m, 0).max(axis=1))


def own_noise(profiles: Profiles) -> AmbientNoise | None:
    """The mean of the beams' noise levels, if the SODAR logs them."""
    for suffix, unit in NOISE_UNITS.items():
        ending = f"_{suffix}"
        names = [n for n in profiles.by_period if n.startswith("noise") and n.endswith(ending)]
        levels = np.ma.masked_invalid([profiles.by_period[name] for name in names])
        if levels.count():
            return AmbientNoise(levels.mean(axis=0).filled(np.nan), unit, "the SODAR's own measure")
    return None


def against_noise(profiles: Profiles, noise: AmbientNoise | None) -> AvailabilityByNoise:
    """Availability by noise level. `noise` defaults to the SODAR's own measure."""
    if (noise := noise or own_noise(profiles)) is None:
        raise NoResultError("The files hold no noise level, and no noise log was given.")
    known = np.isfinite(noise.level)
    if not known.any():
        raise NoResultError("The noise log covers none of the SODAR's periods with a valid clock.")
    level = noise.level[known]
    if len(level) < (needed := 2 * PERIODS_PER_BIN):
        raise NoResultError(f"This needs {needed} periods with a noise level, not {len(level)}.")
    count = min(NOISE_BINS, len(level) // PERIODS_PER_BIN)
    edges = np.quantile(level, np.arange(1, count) / count)
    ranks = np.searchsorted(edges, level)
    _, bins, periods = np.unique(ranks, return_inverse=True, return_counts=True)
    if len(periods) < 2:
        raise NoResultError("The noise level hardly varies.")
    usable = np.where(spanned(profiles, profiles.usable)[known], 100.0, 0.0)
    return AvailabilityByNoise(
        source=noise.source,
        unit=noise.unit,
        level=mean_by(bins, level, len(periods)),
        periods=periods,
        top_m=mean_by(bins, top_height_m(profiles)[known], len(periods)),
        usable_percent=mean_by(bins, usable, len(periods)),
    )
