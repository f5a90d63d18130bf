"""Compares a SODAR with a mast: the statistics, pass marks and warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.comparison import bins, selection
from sodarcal.analysis.comparison.bins import MIN_PAIRS, StatedUncertainty
from sodarcal.analysis.comparison.clock import ClockOffset, check_clock
from sodarcal.analysis.comparison.regression import jackknife, regress
from sodarcal.analysis.comparison.selection import PairCriteria, Pairs, Reference
from sodarcal.analysis.periods import AveragingPeriods
from sodarcal.errors import NoResultError
from sodarcal.profiles import Profiles

STEADY_DIRECTION_MS = 3.0  # in lighter wind a vane wanders or sticks
MAX_SPEED_RATIO = 1.5  # no SODAR is off by this factor, and the nearest other unit, the knot, is
OUTLIER_SIGMAS, OUTLIER_MS = 6.0, 2.0


@dataclass(frozen=True)
class ComparisonPassMarks:
    """Pass marks that are customary in the wind industry, and not from a standard."""

    slope_tolerance: float = 0.03
    min_r2: float = 0.97
    max_direction_offset_deg: float = 10.0
    min_pairs: int = 600


@dataclass(frozen=True, eq=False)
class Comparison:
    """The concurrent pairs, the clock offset and the statistics of a comparison."""

    pairs: Pairs
    clock: ClockOffset
    summary: Mapping[str, Any]  # in the form of `sodarcal compare --json`


def compare(
    profiles: Profiles,
    reference: Reference,
    height_m: float,
    criteria: PairCriteria | None = None,
    marks: ComparisonPassMarks | None = None,
    error_ratio: float = 1.0,
    stated: StatedUncertainty | None = None,
) -> Comparison:
    """Compare the SODAR's wind at `height_m` with the reference's. Needs three concurrent pairs."""
    criteria, gates = criteria or PairCriteria(), selection.bracketing_gates(profiles, height_m)
    sodar, mast = AveragingPeriods.of(profiles.start, profiles.end), reference.periods()
    pairs = selection.pair(profiles, gates, reference, criteria)
    turning_ms = np.where(reference.stuck(), np.nan, reference.speed_ms())
    clock = check_clock(sodar, gates.speed_ms(profiles), mast, turning_ms)
    if len(pairs.start_s) < MIN_PAIRS:
        counts = ", ".join(f"{reason} {count:,}" for reason, count in pairs.left_out.items())
        raise NoResultError(
            f"{len(pairs.start_s) or 'no'} concurrent pairs at {height_m:g} m, and a line needs "
            f"{MIN_PAIRS}. The SODAR runs {_span(sodar)}, the reference {_span(mast)}."
            + (f" Periods left out: {counts}." if counts else "")
            + (f" {_clock_warning(clock.offset_min, reference, mast)}" if clock.offset_min else "")
        )

    stated = stated or StatedUncertainty()
    line = regress(pairs.reference_ms, pairs.sodar_ms, error_ratio)
    summary: dict[str, Any] = {
        "pairs": len(pairs.start_s),
        **asdict(line),
        "clock_offset_min": clock.offset_min,
        "clock_offset_sigma_min": clock.sigma_min,
        "clock_offset_applied_min": reference.clock_ahead_min,
        **_direction(pairs),
        "height_m": height_m,
        "gates_m": profiles.height_m[np.union1d(gates.below, gates.above)].tolist(),
        "column": reference.series.find(reference.speed),
        "start": _time(pairs.start_s[0]),
        "end": _time(pairs.start_s[-1] + pairs.period_s),
        "period_s": pairs.period_s,
        "sodar_period_s": sodar.length_s,
        "reference_period_s": mast.length_s,
        "mean_sodar_ms": float(pairs.sodar_ms.mean()),
        "mean_reference_ms": float(pairs.reference_ms.mean()),
        "error_ratio": error_ratio,
        "vane_offset_deg": reference.vane_offset_deg,
        "scalar_factor": pairs.scalar_factor,
        "selection": asdict(criteria),
        "left_out": pairs.left_out,
        "stated_uncertainty": asdict(stated),
        "by_speed": list(bins.by_speed(pairs, line, stated, height_m, criteria)),
        "by_sector": list(bins.by_sector(pairs)),
        "lacking": bins.lacking(pairs),
    }
    checks = list(_checks(summary, marks or ComparisonPassMarks()))
    summary |= {"checks": checks, "passed": all(check["passed"] for check in checks)}
    summary["warnings"] = list(_warnings(summary, pairs, reference, mast))
    return Comparison(pairs, clock, summary)


def summarise(comparisons: Sequence[Comparison]) -> dict[str, Any]:
    """The first height's summary, with the verdict and warnings of all, and each in `heights`."""
    heights = [comparison.summary for comparison in comparisons]
    at = "At {height_m:g} m: " if len(heights) > 1 else ""
    return {
        **heights[0],
        "passed": all(one["passed"] for one in heights),
        "warnings": [at.format(**one) + text for one in heights for text in one["warnings"]],
        "heights_lacking": max(bins.MIN_HEIGHTS - len({one["height_m"] for one in heights}), 0),
        "heights": heights,
    }


def _direction(pairs: Pairs) -> dict[str, Any]:
    """The circular mean of SODAR minus vane."""
    turns = np.radians(pairs.sodar_deg - pairs.reference_deg)
    turns = turns[np.isfinite(turns) & (pairs.reference_ms >= STEADY_DIRECTION_MS)]
    offset_deg = sigma_deg = None
    if len(turns) >= MIN_PAIRS:
        mean = np.angle(np.exp(1j * turns).mean())
        offset_deg = float(np.degrees(mean))
        sigma = jackknife(lambda some: np.angle(np.exp(1j * some).mean()), turns - mean)
        sigma_deg = float(np.degrees(sigma))
    return {
        "direction_pairs": len(turns),
        "direction_offset_deg": offset_deg,
        "direction_offset_sigma_deg": sigma_deg,
    }


def _checks(summary: Mapping[str, Any], marks: ComparisonPassMarks) -> Iterator[dict[str, Any]]:
    limits: dict[str, tuple[float, float | None]] = {
        "pairs": (marks.min_pairs, None),
        "slope_through_origin": (1 - marks.slope_tolerance, 1 + marks.slope_tolerance),
        "r2": (marks.min_r2, None),
        "direction_offset_deg": (-marks.max_direction_offset_deg, marks.max_direction_offset_deg),
        "clock_offset_min": (0, 0),
    }
    for name, (low, high) in limits.items():
        if (value := summary[name]) is not None:
            passed = low <= value and (high is None or value <= high)
            yield {"name": name, "value": value, "min": low, "max": high, "passed": passed}


def _warnings(
    summary: Mapping[str, Any], pairs: Pairs, reference: Reference, mast: AveragingPeriods
) -> Iterator[str]:
    if offset_min := summary["clock_offset_min"]:
        yield _clock_warning(offset_min, reference, mast)
    elif offset_min is None:
        yield "The clocks could not be compared: too few speeds, or no time shift makes them agree."
    if pairs.straddled:
        yield (
            "The two instruments' periods do not begin together, so one's were shared out by "
            "their overlap. That smooths its speeds."
        )
    if (unit := reference.unit()[0]) != "m/s":
        yield f"The reference's speeds were converted from {unit} to m/s."
    if not 1 / MAX_SPEED_RATIO < (ratio := summary["slope_through_origin"]) < MAX_SPEED_RATIO:
        yield (
            f"The SODAR reads {ratio:.2f} times the reference. If the reference is not in {unit}, "
            "put its unit in its column's name, as in 'Speed (km/h)'."
        )
    if reference.direction and summary["direction_offset_deg"] is None:
        yield f"Too few pairs above {STEADY_DIRECTION_MS:g} m/s have both directions."
    residuals = pairs.sodar_ms - summary["slope"] * pairs.reference_ms
    residuals = np.abs(residuals - np.median(residuals))
    limit_ms = max(OUTLIER_SIGMAS * float(robust.scatter(residuals)), OUTLIER_MS)
    if not offset_min and (count := int(np.sum(residuals > limit_ms))):
        yield (
            f"Pairs more than {limit_ms:.1f} m/s from the line: {count:,}. They were kept; "
            "look for an iced cup, a wake, rain or a fixed echo."
        )


def _clock_warning(offset_min: float, reference: Reference, mast: AveragingPeriods) -> str:
    warning = (
        f"The reference's clock appears to run {abs(offset_min):g} min "
        f"{'ahead of' if offset_min > 0 else 'behind'} the SODAR's. This offset was not applied; "
        f"--clock-offset {offset_min + reference.clock_ahead_min:g} applies it."
    )
    if abs(offset_min) * 60 == mast.length_s:
        return f"{warning} It is one period, so check --reference-stamp first."
    if offset_min % 30 == 0:
        return f"{warning} It may be a time zone: see --timezone and --reference-timezone."
    return warning


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds), UTC)


def _span(periods: AveragingPeriods) -> str:
    first, last = _time(periods.start_s[0]), _time(periods.end_s[-1])
    return f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
