"""Averages usable gates into longer periods, aligned to whole multiples of UTC time."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis import robust
from sodarcal.errors import InputError, NoResultError
from sodarcal.profiles import ADVISORY, NOT_WIND, Floats, Profiles

MIN_COVERAGE = 0.75
"""The share of a longer period needed for a mean: 3 of 4 quarter-hours, or 5 of 6 ten minutes."""
JITTER = 0.03
"""A period this close to whole minutes is rounded: SODARs overrun to finish a cycle of pulses."""
STRAY_SHARE = 0.05
"""A period length rarer than this comes from a restart, and is not a setting of the SODAR."""
OVERLAPPING = 0.9
"""A period overlaps the next if that begins within this share of its length."""
CANCELLED_MS = 1e-6  # a shorter mean vector has no direction

MEASURED = re.compile(
    r"_(ms|deg|m|c|k|mv|hz|db|dba|hpa|percent|per_s|m2s2|m2s3|k2m23)$"
    r"|^(snr|echo_strength|battery_v|power_w)|backscatter"
)
"""The names of quantities that can be averaged. Any other may be a code, which has no mean."""


@dataclass(frozen=True)
class _Windows:
    """The longer periods, and the share of its own that each value covers: 0 if it is unusable."""

    first: NDArray[np.intp]
    index: NDArray[np.intp]
    share: Floats
    min_coverage: float

    def reduce(self, how: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        return how.reduceat(values, self.first, axis=0)

    def counted(self, values: Floats) -> Floats:
        return np.where(self.share > 0, values, np.nan)

    def if_covered(self, values: Floats, result: Floats) -> Floats:
        coverage = np.round(self.reduce(np.add, self.share * np.isfinite(values)), 9)
        return np.where((coverage >= self.min_coverage) & (coverage > 0), result, np.nan)

    def mean(self, values: Floats) -> Floats:
        weights = self.share * np.isfinite(values)
        total = self.reduce(np.add, weights * np.where(weights > 0, values, 0))
        return self.if_covered(values, robust.ratio(total, self.reduce(np.add, weights)))

    def vector(self, length: Floats | float, bearing_deg: Floats) -> tuple[Floats, Floats]:
        """The length and the bearing of the mean vector."""
        east = self.mean(length * np.sin(np.radians(bearing_deg)))
        north = self.mean(length * np.cos(np.radians(bearing_deg)))
        mean_length = np.hypot(east, north)
        mean_deg = np.round(np.degrees(np.arctan2(east, north)), 2) % 360
        return mean_length, np.where(mean_length > CANCELLED_MS, mean_deg, np.nan)

    def pooled(self, sigma: Floats, means: Floats) -> Floats:
        """The law of total variance: the mean of the variances, and the variance of the means."""
        means = np.where(np.isfinite(sigma), means, np.nan)
        return np.sqrt(self.mean(sigma**2 + (means - self.mean(means)[self.index]) ** 2))


def average(profiles: Profiles, minutes: int, min_coverage: float = MIN_COVERAGE) -> Profiles:
    """Average to `minutes`. A period counts, by its length, in the window that holds its middle.

    `speed_ms` is the scalar mean of the speeds; `vector_speed_ms` and `direction_deg` are of the
    mean wind vector. A mean keeps the advisory flags of what went into it, and a gate with too
    little `coverage_percent` for a mean has all the flags of its time.
    """
    length_s = nominal_length_s(profiles)
    _refuse_unless_multiple(60 * minutes, length_s)
    middle = profiles.start + (profiles.end - profiles.start) // 2
    if np.any(middle[1:] < middle[:-1]):
        raise InputError("some periods lie inside others, so the files cannot be averaged together")
    window = middle.astype(f"datetime64[{minutes}m]")
    starts, first, index = np.unique(window, return_index=True, return_inverse=True)
    # Some SODARs give a running mean more often than its length. No minute may count twice.
    until_next_s = np.append(np.diff(profiles.start) / np.timedelta64(1, "s"), np.inf)
    own_s = np.where(until_next_s < OVERLAPPING * length_s, until_next_s, length_s)
    share, usable = own_s / (60 * minutes), profiles.usable
    gates = _Windows(first, index, share[:, None] * usable, min_coverage)
    by_gate = _by_gate(profiles, gates)
    has_mean = np.isfinite(by_gate["speed_ms"])
    if not has_mean.any():
        raise NoResultError(
            f"at no height do usable values cover {min_coverage:.0%} of {minutes} minutes; "
            f"the most is {by_gate['coverage_percent'].max():.0f}%"
        )
    # The antenna's angles and noise in a calibration are not those of the wind that was averaged.
    in_calibration = profiles.flags & NOT_WIND.value > 0
    periods = _Windows(first, index, share * ~in_calibration.any(axis=1), min_coverage=0)
    by_period = {
        name: _rounded(_combine(name, values, periods))
        for name, values in profiles.by_period.items()
    }
    advisory = gates.reduce(np.bitwise_or, profiles.flags * usable & ADVISORY.value)
    flags = np.where(has_mean, advisory, gates.reduce(np.bitwise_or, profiles.flags))
    start = starts.astype("datetime64[ms]")
    end = start + np.timedelta64(minutes, "m")
    return replace(
        profiles, start=start, end=end, by_gate=by_gate, by_period=by_period, flags=flags
    )


def nominal_length_s(profiles: Profiles) -> Floats:
    """Each period's length as the SODAR was set, without the seconds by which it ran over."""
    length_s = (profiles.end - profiles.start) / np.timedelta64(1, "s")
    whole_minutes_s = 60 * np.round(length_s / 60)
    is_whole = np.abs(length_s - whole_minutes_s) <= JITTER * whole_minutes_s
    return np.where(is_whole, whole_minutes_s, np.maximum(np.round(length_s), 1))


def _refuse_unless_multiple(period_s: int, length_s: Floats) -> None:
    lengths_s, counts = np.unique(length_s, return_counts=True)
    for own_s, count in zip(lengths_s, counts, strict=True):
        is_setting = count >= min(STRAY_SHARE * len(length_s), counts.max())
        if own_s > period_s or (is_setting and period_s % own_s):
            fault = "shorter than" if own_s > period_s else "no multiple of"
            raise InputError(
                f"cannot average to {period_s // 60} minutes, which is {fault} "
                f"the data's period of {own_s / 60:.4g} minutes"
            )


def _by_gate(profiles: Profiles, windows: _Windows) -> dict[str, Floats]:
    speed, direction = profiles.gates("speed_ms"), profiles.gates("direction_deg")
    length = profiles.by_gate.get("vector_speed_ms", speed)
    vector_speed, mean_direction = windows.vector(length, direction)
    veer_deg = (direction - mean_direction[windows.index] + 180) % 360 - 180
    means_of = {f"sigma_{name}": values for name, values in profiles.by_gate.items()} | {
        "sigma_direction_deg": veer_deg,
        "sigma_theta_deg": veer_deg,
        "sigma_along_ms": length * np.cos(np.radians(veer_deg)),
        "sigma_across_ms": length * np.sin(np.radians(veer_deg)),
    }
    own_percent = np.nan_to_num(profiles.gates("coverage_percent"), nan=100)
    by_gate = {
        "speed_ms": windows.mean(speed),
        "direction_deg": mean_direction,
        "vector_speed_ms": vector_speed,
        "coverage_percent": np.minimum(windows.reduce(np.add, windows.share * own_percent), 100),
    }
    for name, values in profiles.by_gate.items():
        if name in by_gate:
            continue
        if name in means_of:
            by_gate[name] = windows.pooled(values, means_of[name])
        elif name == "turbulence_intensity":
            with np.errstate(invalid="ignore", divide="ignore"):
                by_gate[name] = windows.pooled(values * speed, speed) / by_gate["speed_ms"]
        elif name == "gust_direction_deg":
            gust = windows.counted(profiles.gates("gust_speed_ms"))
            is_peak = gust == windows.reduce(np.fmax, gust)[windows.index]
            at_peak = windows.reduce(np.fmax, np.where(is_peak, values, np.nan))
            by_gate[name] = windows.if_covered(gust, at_peak)
        else:
            by_gate[name] = _combine(name, values, windows)
    return {name: _rounded(values) for name, values in by_gate.items()}


def _combine(name: str, values: Floats, windows: _Windows) -> Floats:
    """Combine one quantity over each window, by a rule chosen from its name."""
    if name.startswith("sigma_"):
        return np.sqrt(windows.mean(values**2))
    if name.endswith(("direction_deg", "azimuth_deg", "compass_deg")):
        return windows.vector(1, values)[1]
    if name.startswith("samples"):
        total = windows.reduce(np.add, np.nan_to_num(windows.counted(values)))
        return windows.if_covered(values, total)
    if name != "gust_speed_ms" and MEASURED.search(name):
        return windows.mean(values)
    counted = windows.counted(values)
    highest = windows.if_covered(values, windows.reduce(np.fmax, counted))
    if name == "gust_speed_ms":
        return highest
    return np.where(highest == windows.reduce(np.fmin, counted), highest, np.nan)


def _rounded(values: Floats) -> Floats:
    """Round to four decimals, or to four significant digits if that keeps more."""
    with np.errstate(all="ignore"):
        scale = 10 ** np.clip(3 - np.floor(np.log10(np.abs(values))), 4, 15)
        return np.where(np.isfinite(values), np.round(values * scale) / scale, np.nan)
