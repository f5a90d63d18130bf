"""The SODAR's deviation from the reference by speed and direction, and its uncertainty by speed.

The bins, terms and amounts of data follow common practice, and were not checked against a standard.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sodarcal.analysis.comparison.regression import SpeedRegression, jackknife
from sodarcal.analysis.comparison.selection import PairCriteria, Pairs
from sodarcal.errors import InputError
from sodarcal.profiles import Floats

SPEED_BIN_MS, SECTOR_DEG = 0.5, 30.0
WANTED_BINS_MS = np.arange(4, 16.1, SPEED_BIN_MS).tolist()
MIN_PAIRS, MIN_HOURS, MIN_HEIGHTS = 3, 180, 3


@dataclass(frozen=True)
class StatedUncertainty:
    """Standard uncertainties that the data cannot show. None is not stated, which is not zero."""

    reference_percent: float | None = None
    reference_ms: float | None = None  # adds in quadrature to the percentage
    mounting_percent: float | None = None
    flow_percent: float | None = None
    distance_m: float | None = None  # to the mast; it adds 1 % for each measuring height's length

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value is not None and not 0 <= value < 1e6:
                raise InputError(f"{name} must be between 0 and a million, not {value:g}")


def by_sector(pairs: Pairs) -> Iterator[dict[str, Any]]:
    """The bias in each sector of wind direction that has pairs."""
    centres = _centres(pairs.bearing_deg, SECTOR_DEG) % 360
    for centre, reference_ms, excess_ms in _split(pairs, centres):
        yield {"direction_deg": centre, **_bias(reference_ms, excess_ms)}


def by_speed(
    pairs: Pairs,
    line: SpeedRegression,
    stated: StatedUncertainty,
    height_m: float,
    criteria: PairCriteria,
) -> Iterator[dict[str, Any]]:
    """The bias in each bin of the reference's speed, with the terms of its uncertainty.

    The reference's own noise puts pairs into the outer bins, which raises the bias at low speeds
    and lowers it at high ones. The same effect makes a least-squares slope flatter than Deming's,
    so the difference of the two slopes estimates it. A limit on speed leaves out the pairs on one
    side of the bins beside it, so those get no total.
    """
    flattening = line.slope_bounds[0] - line.slope if line.slope_bounds else 0.0
    slowest = criteria.min_speed_ms + line.scatter_ms if criteria.min_speed_ms else 0.0
    fastest = criteria.max_speed_ms - line.scatter_ms
    separation = None if stated.distance_m is None else stated.distance_m / height_m
    other = _quadrature(stated.mounting_percent, stated.flow_percent, separation)
    for centre, speeds_ms, excess_ms in _split(pairs, _centres(pairs.reference_ms, SPEED_BIN_MS)):
        row, mean_ms = _bias(speeds_ms, excess_ms), float(speeds_ms.mean())
        statistical = reference = binning = combined = advised = None
        if mean_ms:
            percent, deviation = 100 / mean_ms, row["bias_percent"]
            fixed = None if stated.reference_ms is None else percent * stated.reference_ms
            reference = _quadrature(stated.reference_percent, fixed)
            binning = percent * flattening * (mean_ms - float(pairs.reference_ms.mean()))
            if len(excess_ms) >= MIN_PAIRS:
                statistical = percent * float(excess_ms.std(ddof=1)) / math.sqrt(len(excess_ms))
            if statistical is not None and reference is not None and slowest < mean_ms < fastest:
                rest = math.hypot(statistical, reference, other or 0)
                combined = math.hypot(deviation, rest)
                low, high = sorted([deviation, deviation - binning])
                advised = low > rest or high < -rest
        yield {
            "speed_ms": centre,
            **row,
            "mean_reference_ms": mean_ms,
            "statistical_percent": statistical,
            "reference_percent": reference,
            "other_percent": other,
            "combined_percent": combined,
            "binning_bias_percent": binning,
            "correction_advised": advised,
        }


def lacking(pairs: Pairs) -> dict[str, Any]:
    """The wanted speed bins that have no or too few pairs, and the hours still needed in them."""
    counts = Counter(_centres(pairs.reference_ms, SPEED_BIN_MS).tolist())
    hours = sum(counts[centre] for centre in WANTED_BINS_MS) * pairs.period_s / 3600
    return {
        "empty_bins_ms": [centre for centre in WANTED_BINS_MS if not counts[centre]],
        "thin_bins_ms": [centre for centre in WANTED_BINS_MS if 0 < counts[centre] < MIN_PAIRS],
        "hours": max(MIN_HOURS - hours, 0.0),
    }


def _centres(values: Floats, width: float) -> Floats:
    return np.floor(values / width + 0.5) * width


def _split(pairs: Pairs, centres: Floats) -> Iterator[tuple[float, Floats, Floats]]:
    """Each bin's centre, the reference's speeds in it, and the SODAR's excess over them."""
    for centre in np.unique(centres[np.isfinite(centres)]).tolist():
        reference_ms = pairs.reference_ms[centres == centre]
        yield centre, reference_ms, pairs.sodar_ms[centres == centre] - reference_ms


def _bias(reference_ms: Floats, excess_ms: Floats) -> dict[str, Any]:
    count, total_ms = len(excess_ms), reference_ms.sum()
    return {
        "pairs": count,
        "bias_ms": float(excess_ms.mean()),
        "bias_sigma_ms": float(jackknife(np.mean, excess_ms)) if count >= MIN_PAIRS else None,
        "bias_percent": float(100 * excess_ms.sum() / total_ms) if total_ms else None,
    }


def _quadrature(*terms: float | None) -> float | None:
    """The root of the sum of squares of the stated terms; None if there is none."""
    stated = [term for term in terms if term is not None]
    return math.hypot(*stated) if stated else None
