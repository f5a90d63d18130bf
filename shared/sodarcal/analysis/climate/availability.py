"""Data availability: over time, by height, by flag and against ambient noise."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.climate.ancillary import AmbientNoise
from sodarcal.analysis.climate.grids import spanned
from sodarcal.analysis.climate.layers import mean_by
from sodarcal.errors import NoResultError
from sodarcal.profiles import ADVISORY, Flag, Floats, Profiles, to_datetime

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
    count = min(NOISE_BINS, len(level) // PERIODS_PER_BIN)
    if count < 2:
        raise NoResultError(
            f"This needs {2 * PERIODS_PER_BIN} periods with a noise level, not {len(level)}."
        )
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
