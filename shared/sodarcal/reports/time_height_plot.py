"""The time-height plot: speed and direction as images, whose size does not grow with the record."""

from collections.abc import Sequence
from datetime import UTC
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sodarcal.analysis.climate.availability import RecordedSpan, find_grids
from sodarcal.profiles import Floats, Profiles
from sodarcal.reports.figures import GREY, svg_figure

COLUMNS, ROWS = 1100, 300
MIN_PANEL_SHARE = 0.3
"""The narrowest panel, as a share of the widest, so that a short stretch can still be read."""
MIN_SHARE_FOR_TICKS = 0.45
FLAGGED_COLOUR = "#c3c9cf"
LABELS = {"speed_ms": "Speed (m/s)", "direction_deg": "Wind from"}


@svg_figure(height_in=3.4, full_width=True)
def time_height(figure: Figure, profiles: Profiles, stretches: list[RecordedSpan]) -> None:
    """Speed and direction against time and height, with a panel for each recorded stretch."""
    shares = _shares(stretches).tolist()
    upper, lower = figure.subplots(
        2, len(stretches), sharex="col", sharey=True, squeeze=False, width_ratios=shares
    )
    figure.subplots_adjust(left=0.07, right=0.9, bottom=0.14, top=0.98, hspace=0.1, wspace=0.1)
    draw_row(upper, profiles, stretches, "speed_ms")
    draw_row(lower, profiles, stretches, "direction_deg")
    for axes in upper:
        axes.set_xlabel("")


def _shares(stretches: list[RecordedSpan]) -> Floats:
    spans_s = np.array([max((one.end - one.start).total_seconds(), 1) for one in stretches])
    shares = np.maximum(spans_s / spans_s.max(), MIN_PANEL_SHARE)
    return np.asarray(shares / shares.sum())


def draw_row(
    panels: Sequence[Axes],
    profiles: Profiles,
    stretches: list[RecordedSpan],
    name: str,
    ticks: int = 13,
) -> None:
    """Draw the quantity `name` on a panel for each stretch, with a colour bar after the last."""
    grids, reported = find_grids(profiles), np.isfinite(profiles.gates("speed_ms"))
    ceiling_m = max(g.top_m[reported[g.periods].any(axis=0)].max(initial=1.0) for g in grids)
    rows_m = (np.arange(ROWS) + 0.5) / ROWS * ceiling_m
    known = profiles.gates(name)[profiles.usable & np.isfinite(profiles.gates(name))]
    low, high = np.quantile(known, (0.005, 0.995)) if known.size else (0, 10)
    if name == "speed_ms":
        low, high = 0, max(np.ceil(high), 1)
    is_bearing = name.endswith("direction_deg")
    colours, low, high = (_compass(), 0, 360) if is_bearing else ("viridis", low, high)

    last = 0
    for stretch, share, axes in zip(stretches, _shares(stretches), panels, strict=True):
        periods = slice(last, last := last + stretch.periods)
        bands = [(grid.periods[periods], grid.spans(rows_m)) for grid in grids]
        means, flagged = _images(profiles.select(periods), name, bands, int(share * COLUMNS))
        start, end = date2num([stretch.start, stretch.end])  # type: ignore[no-untyped-call]
        extent = start, max(end, start + 1 / 86400), 0, ceiling_m
        show = partial(axes.imshow, extent=extent, origin="lower", aspect="auto")
        axes.grid(False)
        show(flagged, ListedColormap([FLAGGED_COLOUR]), interpolation="none")
        image = show(means, colours, vmin=low, vmax=high, interpolation="none")
        _dates(axes, stretch, share, ticks)
    panels[0].set_ylabel("Height (m)")
    beside = axes.inset_axes((1 + 0.015 / share, 0, 0.018 / share, 1))
    bar = Colorbar(beside, image, label=LABELS.get(name, name))
    if is_bearing:
        bar.set_ticks([0, 90, 180, 270, 360], labels=list("NESWN"))


def _compass() -> ListedColormap:
    """A circle of colours with no white or grey, which stand for missing and flagged."""
    corners = [(40, 60, 140), (40, 165, 160), (240, 200, 70), (200, 70, 70), (40, 60, 140)]
    channels, steps = np.transpose(corners) / 255, np.linspace(0, 4, 72)
    return ListedColormap(np.transpose([np.interp(steps, range(5), one) for one in channels]))


def _images(
    part: Profiles, name: str, bands: list[tuple[NDArray[np.bool_], Floats]], columns: int
) -> tuple[Floats, Floats]:
    """A quantity's mean over the usable gates in each pixel, and where flagged ones lie."""
    span = max(part.end.max() - part.start[0], np.timedelta64(1, "s"))
    first, last = (np.rint((t - part.start[0]) / span * columns) for t in (part.start, part.end))
    first = np.minimum(first, columns - 1).astype(int)
    last = np.maximum(last, first + 1).astype(int)

    def total(values: Floats) -> Floats:
        image = np.zeros((ROWS, columns))
        for periods, spans in bands:
            steps = np.zeros((columns + 1, len(spans)))
            np.add.at(steps, first[periods], values[periods])
            np.add.at(steps, last[periods], -values[periods])
            image += (steps.cumsum(axis=0)[:-1] @ spans).T
        return image

    values = part.gates(name)
    counted = part.usable & np.isfinite(values)
    values, count = np.where(counted, values, 0), total(counted.astype(float))
    if name.endswith("direction_deg"):
        east, north = (total(turn(np.radians(values)) * counted) for turn in (np.sin, np.cos))
        means = np.degrees(np.arctan2(east, north)) % 360
    else:
        means = total(values) / np.maximum(count, 1)
    flagged = total((np.isfinite(part.gates("speed_ms")) & ~part.usable).astype(float))
    return np.where(count, means, np.nan), np.where(flagged, 1.0, np.nan)


def _dates(axes: Axes, stretch: RecordedSpan, share: float, ticks: int) -> None:
    """A narrow panel has no room for ticks, and is labelled with its two ends."""
    if share < MIN_SHARE_FOR_TICKS:
        axes.set_xticks([])
        one_day = stretch.start.date() == stretch.end.date()
        label = "{0:%Y-%m-%d}\n{0:%H:%M}–{1:%H:%M}" if one_day else "{0:%Y-%m-%d}\nto {1:%Y-%m-%d}"
        axes.set_xlabel(label.format(stretch.start, stretch.end), color=GREY, fontsize=7)
        return
    locator = AutoDateLocator(UTC, minticks=3, maxticks=max(6, int(ticks * share)))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC, show_offset=False))  # type: ignore[no-untyped-call]
    days = dict.fromkeys(f"{time:%Y-%m-%d}" for time in (stretch.start, stretch.end))
    axes.set_xlabel(" to ".join(days) + " (UTC)", color=GREY)
