"""The report of a comparison with a mast, and its plots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sodarcal.analysis.comparison import Comparison, summarise
from sodarcal.profiles import Floats
from sodarcal.reports import certificate, comparison_wording
from sodarcal.reports.figures import BLUE, GREY, INK, ORANGE, legend_above, svg_axes, time_axis
from sodarcal.reports.provenance import Provenance

MAX_VECTOR_POINTS = 1500
"""More than these are drawn as an image, to keep the page small."""
BEARINGS = range(0, 361, 90)


def write_report(comparisons: Sequence[Comparison], provenance: Provenance, out: Path) -> Path:
    """Write the page alone if `out` names an HTML file, else the page and its JSON in a folder."""
    plots = speeds, bias_by_speed, bias_by_sector, directions, history, clock
    figures = {plot.__name__: plot for plot in plots}  # the template calls those that it shows
    context = {"comparisons": comparisons, "figures": figures, "words": comparison_wording}
    body = {"result": summarise(comparisons)}
    return certificate.write("comparison", provenance, out, body, **context)


@svg_axes(height_in=3.0)
def speeds(axes: Axes, comparison: Comparison) -> None:
    """The SODAR's speed against the reference's, with the fitted line."""
    pairs, summary = comparison.pairs, comparison.summary
    ends = np.array([0, 1.05 * max(pairs.reference_ms.max(), pairs.sodar_ms.max())])
    _points(axes, pairs.reference_ms, pairs.sodar_ms)
    axes.plot(ends, summary["slope"] * ends + summary["offset_ms"], color=ORANGE, label="Fit")
    axes.plot(ends, ends, "--", color=INK, linewidth=0.7, label="Equal speeds")
    axes.set(xlim=ends, ylim=ends, xlabel="Reference (m/s)", ylabel="SODAR (m/s)")
    legend_above(axes, 2)


@svg_axes(height_in=3.0)
def bias_by_speed(axes: Axes, comparison: Comparison) -> None:
    """The difference in speed against the reference's speed."""
    _bias(axes, comparison, comparison.pairs.reference_ms, "by_speed", "speed_ms")
    axes.set_xlabel("Reference (m/s)")


@svg_axes(height_in=2.4)
def bias_by_sector(axes: Axes, comparison: Comparison) -> None:
    """The difference in speed against wind direction, with excluded sectors shaded."""
    _bias(axes, comparison, comparison.pairs.bearing_deg, "by_sector", "direction_deg")
    for first, last in comparison.summary["selection"]["excluded_sectors_deg"]:
        for span in [(first, last)] if first < last else [(first, 360), (0, last)]:
            axes.axvspan(*span, color=GREY, alpha=0.15, linewidth=0)
    axes.set(xlim=(-8, 360), xticks=BEARINGS, xlabel="Wind direction (°)")


@svg_axes(height_in=2.4)
def directions(axes: Axes, comparison: Comparison) -> None:
    """The difference in direction against the vane's direction."""
    pairs = comparison.pairs
    offset_deg = comparison.summary["direction_offset_deg"]
    turns_deg = (pairs.sodar_deg - pairs.reference_deg - offset_deg + 180) % 360 - 180 + offset_deg
    _points(axes, pairs.reference_deg, turns_deg)
    axes.axhline(offset_deg, color=ORANGE, label="Mean offset")
    axes.set(xlim=(0, 360), xticks=BEARINGS, xlabel="Vane (°)", ylabel="SODAR − vane (°)")
    legend_above(axes, 1)


@svg_axes(height_in=2.0, full_width=True)
def history(axes: Axes, comparison: Comparison) -> None:
    """Both speeds against time, with the lines broken at gaps."""
    pairs = comparison.pairs
    gaps = np.flatnonzero(np.diff(pairs.start_s) > 1.5 * pairs.period_s) + 1
    times = np.insert(pairs.start_s, gaps, pairs.start_s[gaps]).astype("datetime64[s]")
    many = len(times) > MAX_VECTOR_POINTS
    series = ("Reference", pairs.reference_ms, ORANGE), ("SODAR", pairs.sodar_ms, BLUE)
    for label, speeds_ms, colour in series:
        broken = np.insert(speeds_ms, gaps, np.nan)
        axes.plot(times, broken, ".-", color=colour, lw=0.6, ms=0.8, label=label, rasterized=many)
    axes.set(ylim=(0, None), ylabel="Speed (m/s)")
    time_axis(axes)
    legend_above(axes, 2)


@svg_axes(height_in=1.6, full_width=True)
def clock(axes: Axes, comparison: Comparison) -> None:
    """The correlation of the two speeds against a shift in time."""
    found = comparison.clock
    axes.plot(found.shifts_min / 60, found.correlations, color=BLUE)
    if found.offset_min is not None:
        axes.axvline(found.offset_min / 60, color=ORANGE, linewidth=0.8)
    axes.set(ylim=(None, 1.05), xlabel="Reference's clock ahead by (h)", ylabel="Correlation")


def _points(axes: Axes, x: Floats, y: Floats) -> None:
    many, alpha = len(x) > MAX_VECTOR_POINTS, float(np.clip(12 / np.sqrt(len(x)), 0.08, 0.7))
    axes.plot(x, y, ".", color=BLUE, markeredgewidth=0, alpha=alpha, rasterized=many)


def _bias(axes: Axes, comparison: Comparison, x: Floats, table: str, key: str) -> None:
    pairs = comparison.pairs
    bins = [row for row in comparison.summary[table] if row["bias_sigma_ms"] is not None]
    centres, means, sigmas = ([row[k] for row in bins] for k in (key, "bias_ms", "bias_sigma_ms"))
    _points(axes, x, pairs.sodar_ms - pairs.reference_ms)
    axes.axhline(0, color=INK, linewidth=0.7, linestyle="--")
    axes.errorbar(centres, means, sigmas, fmt="o", ms=3, color=ORANGE, label="Mean of a bin")
    axes.set_ylabel("SODAR − reference (m/s)")
    legend_above(axes, 1)
