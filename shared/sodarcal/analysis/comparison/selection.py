"""Pairs the SODAR's wind with the mast's, at its height, and counts the periods left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.periods import AveragingPeriods, shared_windows
from sodarcal.analysis.quality.neighbours import STUCK_SPEED_PERIODS
from sodarcal.analysis.sectors import Sector
from sodarcal.errors import InputError, NoResultError
from sodarcal.profiles import ADVISORY, Flag, Floats, Mask, Profiles
from sodarcal.series import Series, within

SAME_HEIGHT_M = 0.05
MAX_STEP_RATIO = 1.5  # times a day's median step between gates; a wider step has a gate missing


@dataclass(frozen=True, eq=False)
class BracketingGates:
    """By period, the gates on either side of a height. They are one gate if it is at the height."""

    below: NDArray[np.intp]
    above: NDArray[np.intp]
    share: Floats  # of the gate above: linear in log height, as a neutral profile is

    def interpolate(self, gates: Floats) -> Floats:
        rows = np.arange(len(gates))
        return (1 - self.share) * gates[rows, self.below] + self.share * gates[rows, self.above]

    def speed_ms(self, profiles: Profiles) -> Floats:
        return self.interpolate(np.where(profiles.usable, profiles.gates("speed_ms"), np.nan))

    def flags(self, profiles: Profiles) -> NDArray[np.uint32]:
        rows = np.arange(len(profiles))
        return profiles.flags[rows, self.below] | profiles.flags[rows, self.above]


def bracketing_gates(profiles: Profiles, height_m: float) -> BracketingGates:
    """The gates around a height, never beyond the SODAR's range or across a missing gate."""
    heights = profiles.height_m
    if not (sides := _sides(heights, height_m)):
        raise InputError(
            f"the height {height_m:g} m is outside the SODAR's gates, "
            f"which run from {heights[0]:g} to {heights[-1]:g} m"
        )
    gates = np.tile(sides, (len(profiles), 1))

    # Files with different gates were merged onto all of their heights, so each day has its own.
    _, firsts = np.unique(profiles.start.astype("datetime64[D]"), return_index=True)
    in_use = np.logical_or.reduceat(np.isfinite(profiles.gates("speed_ms")), firsts)
    for used, of_day in zip(in_use, np.split(gates, firsts[1:]), strict=True):
        own = np.flatnonzero(used)
        if len(own) > 2 and (own_sides := _sides(heights[own], height_m)):
            pair = own[list(own_sides)]
            if np.ptp(heights[pair]) <= MAX_STEP_RATIO * np.median(np.diff(heights[own])):
                of_day[:] = pair

    low, high = np.log(np.maximum(heights[gates.T], SAME_HEIGHT_M))
    share = (np.log(height_m) - low) / np.where(high > low, high - low, np.inf)
    return BracketingGates(gates[:, 0], gates[:, 1], share)


def _sides(heights: Floats, height_m: float) -> tuple[int, int] | None:
    nearest = int(np.argmin(np.abs(heights - height_m)))
    if abs(heights[nearest] - height_m) <= SAME_HEIGHT_M:
        return nearest, nearest
    above = int(np.searchsorted(heights, height_m))
    return (above - 1, above) if 0 < above < len(heights) else None


MAX_SPEED_MS = 90.0  # above any mean wind on record, and below the codes 99.9 and 99.99
PER = r"[ _.·/]?(per[ _]|p)?"
UNITS = {
    "km/h": (rf"km{PER}h(r|our)?|kph", 1 / 3.6),
    "knots": (r"kts?|kn|knots?", 1852 / 3600),
    "mph": (rf"mph|mi(les?)?{PER}h(r|our)?", 0.44704),
    "ft/s": (rf"ft{PER}s(ec)?|fps", 0.3048),
    "cm/s": (rf"cm{PER}s(ec)?", 0.01),
    "m/s": (rf"m{PER}s(ec)?", 1.0),
}
"""Each unit's spellings and its value in m/s."""
STUCK_S = 3600
NOT_SPEEDS = r"bft|beaufort|°.*|deg.*|[cfkv%]|cel[cs]ius|volts?|hpa|mbar|millibars?|mm|db|rn"
SIGMA_V_PER_SIGMA_W = 1.92 / 1.25  # in neutral air over flat ground (Panofsky and Dutton 1984)


@dataclass(frozen=True)
class Reference:
    """A mast's series, and the names of its columns."""

    series: Series
    speed: str
    direction: str | None = None
    direction_sigma: str | None = None
    rain: str | None = None
    clock_ahead_min: float = 0.0  # subtracted from its timestamps
    vane_offset_deg: float = 0.0  # added to its directions

    def periods(self) -> AveragingPeriods:
        periods = AveragingPeriods.of(self.series.start, self.series.end)
        return periods.shifted(-60 * self.clock_ahead_min)

    def unit(self) -> tuple[str, float]:
        """The speed's unit, by its column or else by the file's title, and its value in m/s."""
        name = self.series.find(self.speed)
        unit = self.series.units.get(name, "").lower()
        if re.fullmatch(NOT_SPEEDS, unit):
            raise InputError(f"{self.series.source}: {name} is in {unit}, which is not a speed")
        title = " ".join(self.series.title_units).lower()
        for text in (unit, re.sub(r"\d ?m(?!ph)", " ", name.lower()), title):  # 80m_S names a boom
            found = [
                (known, factor)
                for known, (spellings, factor) in UNITS.items()
                if re.search(rf"(?<![a-z])({spellings})(?![a-z])", text)
            ]
            if text is title and len(found) > 1:
                raise InputError(
                    f"{self.series.source} states speeds in {' and '.join(dict(found))}; "
                    f"add the unit to the column's name, as in '{name} (m/s)'"
                )
            if found:
                return found[0]
        return "m/s", 1.0

    def speed_ms(self) -> Floats:
        return within(self.series.column(self.speed) * self.unit()[1], 0, MAX_SPEED_MS)

    def stuck(self) -> Mask:
        """The periods in a long run of one speed: the cup is iced, broken or stalled."""
        speed_ms = self.speed_ms()
        run = np.cumsum(np.append(True, speed_ms[1:] != speed_ms[:-1]))
        min_count = max(STUCK_SPEED_PERIODS, STUCK_S / self.periods().length_s)
        return np.asarray(np.bincount(run)[run] >= min_count)

    def optional(self, name: str | None, low: float, high: float) -> Floats:
        if name is None:
            return np.full(len(self.series), np.nan)
        return within(self.series.column(name), low, high)


@dataclass(frozen=True)
class PairCriteria:
    """Which pairs to keep, and whether to convert the SODAR's vector mean to a scalar one."""

    excluded_sectors_deg: Sequence[tuple[float, float]] = ()  # the edges of each `Sector`
    min_speed_ms: float = 0.0
    max_speed_ms: float = MAX_SPEED_MS
    """Both apply to the mean of a pair: a cut on one speed alone would tilt the line."""
    to_scalar: bool = False

    def __post_init__(self) -> None:
        if not self.min_speed_ms < self.max_speed_ms:
            raise InputError("min_speed_ms must be below max_speed_ms")


@dataclass(frozen=True, eq=False)
class Pairs:
    """The concurrent speeds and directions that are kept."""

    start_s: Floats
    sodar_ms: Floats
    reference_ms: Floats
    sodar_deg: Floats
    reference_deg: Floats
    bearing_deg: Floats  # the vane's direction, or the SODAR's where there is none
    period_s: int
    straddled: bool
    left_out: Mapping[str, int]
    """Counts of the windows left out while both instruments ran, each under its first reason."""
    scalar_factor: float | None


def pair(
    profiles: Profiles, gates: BracketingGates, reference: Reference, selection: PairCriteria
) -> Pairs:
    """Average both instruments over shared windows, and keep those that meet the criteria."""
    sodar, mast = AveragingPeriods.of(profiles.start, profiles.end), reference.periods()
    windows, straddled = shared_windows(sodar, mast)
    sodar, mast = (own if own is windows else own.snapped(windows) for own in (sodar, mast))

    def of_sodar(values: Floats) -> Floats:
        return sodar.averager(values)(windows)

    def of_mast(values: Floats) -> Floats:
        return mast.averager(values)(windows)

    sodar_ms, reference_ms = of_sodar(gates.speed_ms(profiles)), of_mast(reference.speed_ms())
    bearing = np.radians(profiles.gates("direction_deg"))
    vane_deg = reference.optional(reference.direction, -180, 360) + reference.vane_offset_deg
    sodar_deg = _bearing_deg(*(of_sodar(gates.interpolate(f(bearing))) for f in (np.sin, np.cos)))
    reference_deg = _bearing_deg(*(of_mast(f(np.radians(vane_deg))) for f in (np.sin, np.cos)))
    bearing_deg = np.where(np.isnan(reference_deg), sodar_deg, reference_deg)

    factor = np.ones_like(sodar_ms)
    if selection.to_scalar and reference.direction_sigma:
        # The mean of a unit vector whose direction is normally distributed is exp(-σ²/2) long.
        sigma = np.radians(reference.optional(reference.direction_sigma, 0, 104))
        factor = np.exp(of_mast(sigma**2) / 2)
    elif selection.to_scalar:
        if np.isnan(profiles.gates("sigma_w_ms")).all():
            raise NoResultError(
                "this SODAR reports no σw, so its speeds can be made scalar only with the "
                "standard deviation of a vane: name it with --direction-sigma-column"
            )
        across_ms = SIGMA_V_PER_SIGMA_W * of_sodar(gates.interpolate(profiles.gates("sigma_w_ms")))
        factor = np.hypot(1, across_ms / np.where(sodar_ms > 0, sodar_ms, np.nan))

    flags = gates.flags(profiles)
    flagged = {}
    for flag in Flag(int(np.bitwise_or.reduce(flags))) & ~ADVISORY:
        has_flag = of_sodar((flags & flag.value).astype(float)) > 0
        reason = f"SODAR flagged {flag.text.replace('_', ' ')}"
        flagged[reason] = has_flag & (np.isnan(sodar_ms) | (flag is Flag.RAIN))
    wet = reference.optional(reference.rain, 0, np.inf) > 0
    mean_ms = (factor * sodar_ms + reference_ms) / 2
    out_of_range = (mean_ms < selection.min_speed_ms) | (mean_ms > selection.max_speed_ms)
    sectors = selection.excluded_sectors_deg
    reasons = {
        "reference missing": np.isnan(reference_ms),
        "reference stuck": of_mast(reference.stuck().astype(float)) > 0,
        "rain at the mast": of_mast(wet.astype(float)) > 0,
        **flagged,
        "SODAR missing": np.isnan(sodar_ms),
        "no turbulence for the scalar speed": np.isnan(factor),
        "no direction": np.isnan(bearing_deg) & bool(sectors),
        "excluded sector": np.any([Sector(*edges).holds(bearing_deg) for edges in sectors], axis=0),
        "speed out of range": out_of_range,
    }
    middle_s = (windows.start_s + windows.end_s) / 2
    first_s, last_s = max(sodar.start_s[0], mast.start_s[0]), min(sodar.end_s[-1], mast.end_s[-1])
    kept = (first_s < middle_s) & (middle_s < last_s)
    left_out = {}
    for reason, applies in reasons.items():
        if count := int(np.sum(kept & applies)):
            left_out[reason] = count
        kept &= ~applies
    speeds = (factor * sodar_ms)[kept], reference_ms[kept]
    directions = sodar_deg[kept], reference_deg[kept], bearing_deg[kept]
    start_s, period_s = windows.start_s[kept], windows.length_s
    median_factor = float(np.median(factor[kept])) if selection.to_scalar and kept.any() else None
    return Pairs(start_s, *speeds, *directions, period_s, straddled, left_out, median_factor)


def _bearing_deg(east: Floats, north: Floats) -> Floats:
    """Rounded, so that a bearing on a sector's edge stays on it."""
    bearing_deg: Floats = np.degrees(np.arctan2(east, north))
    return bearing_deg.round(6) % 360
