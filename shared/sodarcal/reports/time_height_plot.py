"""The time-height plot: speed and direction as images, whose size does not grow with the record."""

import numpy as np
from matplotlib.axes import Axes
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


@svg_figure(height_in=3.4, full_width=True)
def time_height(figure: Figure, profiles: Profiles, stretches: list[RecordedSpan]) -> None:
    """Speed and direction against time and height, with a panel for each recorded stretch."""
    spans_s = np.array([max((one.end - one.start).total_seconds(), 1) for one in stretches])
    shares = np.maximum(spans_s / spans_s.max(), MIN_PANEL_SHARE)
    shares /= shares.sum()
    panels = figure.subplots(
        2, len(stretches), sharex="col", sharey=True, squeeze=False, width_ratios=shares
    )
    figure.subplots_adjust(left=0.07, right=0.9, bottom=0.14, top=0.98, hspace=0.1, wspace=0.1)

    grids, reported = find_grids(profiles), np.isfinite(profiles.gates("speed_ms"))
    ceiling_m = max(g.top_m[reported[g.periods].any(axis=0)].max(initial=1.0) for g in grids)
    rows_m = (np.arange(ROWS) + 0.5) / ROWS * ceiling_m
    speeds_ms = profiles.gates("speed_ms")[profiles.usable]
    fastest_ms = max(np.ceil(np.quantile(speeds_ms, 0.995)), 1) if speeds_ms.size else 10

    last = 0
    for stretch, share, (upper, lower) in zip(stretches, shares, panels.T, strict=True):
        periods = slice(last, last := last + stretch.periods)
        part = profiles.select(periods)
        bands = [(grid.periods[periods], grid.spans(rows_m)) for grid in grids]
        speed_ms, direction_deg, flagged = _images(part, bands, int(share * COLUMNS))
        start, end = date2num([stretch.start, stretch.end])  # type: ignore[no-untyped-call]
        style = {
            "extent": (start, max(end, start + 1 / 86400), 0, ceiling_m),
            "origin": "lower",
            "aspect": "auto",
            "interpolation": "none",
        }
        for axes in (upper, lower):
            axes.grid(False)
            axes.imshow(flagged, cmap=ListedColormap([FLAGGED_COLOUR]), **style)
        speeds = upper.imshow(speed_ms, cmap="viridis", vmin=0, vmax=fastest_ms, **style)
        directions = lower.imshow(direction_deg, cmap=_compass(), vmin=0, vmax=360, **style)
        _dates(lower, stretch, share)
    for axes in panels[:, 0]:
        axes.set_ylabel("Height (m)")
    bars = [
        figure.colorbar(image, axes.inset_axes((1 + 0.015 / shares[-1], 0, 0.018 / shares[-1], 1)))
        for image, axes in zip((speeds, directions), panels[:, -1], strict=True)
    ]
    bars[0].set_label("Speed (m/s)")
    bars[1].set_label("Wind from")
    bars[1].set_ticks([0, 90, 180, 270, 360], labels=list("NESWN"))


def _compass() -> ListedColormap:
    """A circle of colours with no white or grey, which stand for missing and flagged."""
    corners = [(40, 60, 140), (40, 165, 160), (240, 200, 70), (200, 70, 70), (40, 60, 140)]
    channels, steps = np.transpose(corners) / 255, np.linspace(0, 4, 72)
    return ListedColormap(np.transpose([np.interp(steps, range(5), one) for one in channels]))


def _images(
    part: Profiles, bands: list[tuple[NDArray[np.bool_], Floats]], columns: int
) -> tuple[Floats, Floats, Floats]:
    """Mean speed and direction of the usable gates in each pixel, and where flagged ones lie."""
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

    usable, speed_ms = part.usable, part.gates("speed_ms")
    bearing = np.radians(part.gates("direction_deg"))
    has_direction = usable & np.isfinite(bearing)
    count = total(usable.astype(float))
    east, north = (total(np.where(has_direction, turn(bearing), 0)) for turn in (np.sin, np.cos))
    mean_ms = total(np.where(usable, speed_ms, 0)) / np.where(count, count, np.nan)
    mean_deg = np.degrees(np.arctan2(east, north)) % 360
    mean_deg[total(has_direction.astype(float)) == 0] = np.nan
    flagged = total((np.isfinite(speed_ms) & ~usable).astype(float))
    return mean_ms, mean_deg, np.where(flagged, 1.0, np.nan)


def _dates(axes: Axes, stretch: RecordedSpan, share: float) -> None:
    """A narrow panel has no room for ticks, and is labelled with its two ends."""
    if share < MIN_SHARE_FOR_TICKS:
        axes.set_xticks([])
        one_day = stretch.start.date() == stretch.end.date()
        label = "{0:%Y-%m-%d}\n{0:%H:%M}–{1:%H:%M}" if one_day else "{0:%Y-%m-%d}\nto {1:%Y-%m-%d}"
        axes.set_xlabel(label.format(stretch.start, stretch.end), color=GREY, fontsize=7)
        return
    locator = AutoDateLocator(minticks=3, maxticks=max(6, int(13 * share)))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    days = dict.fromkeys(f"{time:%Y-%m-%d}" for time in (stretch.start, stretch.end))
    axes.set_xlabel(" to ".join(days) + " (UTC)", color=GREY)
