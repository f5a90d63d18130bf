"""The wind report: its HTML page, its plots, and the same figures as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from sodarcal.analysis.climate import WindClimate
from sodarcal.analysis.climate.availability import Availability, AvailabilityByNoise
from sodarcal.analysis.climate.distribution import SpeedDistribution, Turbulence
from sodarcal.analysis.climate.roughness import Roughness
from sodarcal.analysis.climate.shear import TARGET, Shear
from sodarcal.analysis.climate.stability import Stability
from sodarcal.analysis.climate.wind import DiurnalCycle, MeanProfile, WindRose
from sodarcal.analysis.quality.neighbours import CALM_MS
from sodarcal.physics.surface_layer import CLASSES, wind_speed
from sodarcal.profiles import Floats, Profiles
from sodarcal.reports import climate_wording
from sodarcal.reports.certificate import document, render
from sodarcal.reports.figures import BLUE, GREY, INK, ORANGE, legend_above, svg_axes, svg_figure
from sodarcal.reports.provenance import Provenance
from sodarcal.reports.time_height_plot import time_height
from sodarcal.reports.wording import count

MIN_PERIODS_IN_SECTOR = 6
GREEN, PURPLE = "#1d8a5b", "#8a4fa0"
SERIES: list[dict[str, Any]] = [
    {"color": colour, "marker": marker}
    for colour, marker in zip((BLUE, ORANGE, GREEN, PURPLE), "os^D", strict=True)
]
CLASS_COLOURS = dict(zip(CLASSES, ("#a8321a", "#e09040", GREY, "#5aa0d0", "#123f78"), strict=True))
HOURS = np.arange(24) + 0.5


def summary(
    climate: WindClimate, provenance: Provenance, damaged: Sequence[object]
) -> dict[str, Any]:
    """The report's figures, warnings and provenance, in JSON's types."""
    warnings = climate_wording.warnings(climate, len(damaged))
    problems = [str(problem) for problem in damaged]
    return document("report", provenance, warnings=warnings, **asdict(climate), damaged=problems)


def page(climate: WindClimate, profiles: Profiles, summary: Mapping[str, Any]) -> str:
    """The report's HTML page."""
    plots = time_height, by_height, against_noise, mean_profile, wind_rose, diurnal_cycle
    more_plots = shear_progress, shear_by_hour, log_law, similarity, weibull, turbulence
    offset_h = climate.settings.utc_offset_h
    return render(
        "climate.html",
        **summary,
        climate=climate,
        profiles=profiles,
        clock=f"UTC{offset_h:+g}".replace("-", "−") if offset_h else "UTC",
        figures={plot.__name__: plot for plot in (*plots, *more_plots)},
        words=climate_wording,
    )


_plot = partial(svg_axes, left=0.16, right=0.97, bottom=0.18, top=0.88)


def _from_zero(axes: Axes) -> None:
    axes.update_datalim([(0, 0)])
    axes.set(xlim=(0, None), ylim=(0, None))


@_plot(height_in=2.2)
def by_height(axes: Axes, found: Availability) -> None:
    """The share of periods that are reported, and usable, at each height."""
    axes.set(xlabel="Share of the recorded periods (%)", ylabel="Height (m)")
    height_m = found.height_m
    axes.plot(found.reported_percent, height_m, ".--", color=GREY, label="Reported", clip_on=False)
    axes.plot(found.usable_percent, height_m, "o-", ms=2.5, c=BLUE, label="Usable", clip_on=False)
    axes.set(xlim=(0, 100), ylim=(min(0, height_m[0]), None))
    legend_above(axes, 2)


@_plot(height_in=2.2)
def against_noise(axes: Axes, noise: AvailabilityByNoise, found: Availability) -> None:
    """Availability against noise, at heights where it has begun to fall and has fallen far."""
    axes.set(xlabel=f"Noise ({noise.unit})", ylabel="Usable (%)")
    best = found.usable_percent.max()
    tops = {np.flatnonzero(found.usable_percent >= share * best)[-1] for share in (0.9, 0.6, 0.3)}
    gates = tops if len(tops) == 3 else tops | {min(tops) // 2}
    for gate, style in zip(sorted(gates), SERIES, strict=False):
        label = f"{found.height_m[gate]:g} m"
        axes.plot(noise.level, noise.usable_percent[:, gate], label=label, clip_on=False, **style)
    axes.set_ylim(0, 100)
    legend_above(axes, 3)


@_plot(height_in=2.9, top=0.83)
def mean_profile(axes: Axes, profile: MeanProfile, heights_m: Floats) -> None:
    """Mean speed against height, for all directions and by sector."""
    axes.set(xlabel="Mean speed (m/s)", ylabel="Height (m)")
    label = f"All ({profile.periods:,})"
    axes.plot(profile.speed_ms, profile.height_m, color=INK, lw=2.2, label=label, zorder=3)
    for one, style in zip(profile.sectors, cycle(SERIES)):
        if MIN_PERIODS_IN_SECTOR <= one.periods < profile.periods:
            label = f"{one.sector} ({one.periods:,})"
            axes.plot(one.speed_ms, profile.height_m, ms=2, lw=0.8, label=label, **style)
    near = heights_m <= 1.5 * profile.height_m[-1]
    axes.plot(profile.own_speed_ms[near], heights_m[near], "+", color=GREY, label="Own periods")
    _from_zero(axes)
    legend_above(axes, 2)


@svg_axes(height_in=2.9, polar=True, left=0.06, right=0.7, bottom=0.1, top=0.9)
def wind_rose(axes: Axes, rose: WindRose) -> None:
    """The share of periods in each direction and speed class, on polar axes."""
    axes.set(theta_offset=np.pi / 2, theta_direction=-1)
    bearings, width = np.linspace(0, 2 * np.pi, len(rose.percent), endpoint=False, retstep=True)
    names = [f"{a:g}–{b:g}" for a, b in zip(rose.from_ms, rose.from_ms[1:], strict=False)]
    names.append(f"≥ {rose.from_ms[-1]:g}")
    inner = np.zeros(len(bearings))
    colours = colormaps["viridis"](np.linspace(0, 1, len(names)))
    for name, percent, colour in zip(names, rose.percent.T, colours, strict=True):
        axes.bar(bearings, percent, 0.88 * width, bottom=inner, color=colour, label=name)
        inner = inner + percent
    axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"), color=INK)
    axes.tick_params(pad=-2)
    axes.tick_params("y", labelsize=7)
    axes.yaxis.set_major_locator(MaxNLocator(4, prune="lower"))
    axes.yaxis.set_major_formatter("{x:g} %")
    quietest = np.argmin(inner + np.roll(inner, -1))
    axes.set_rlabel_position(np.degrees(bearings[quietest] + width / 2))  # type: ignore[attr-defined]
    axes.spines["polar"].set(color=GREY, alpha=0.2)
    axes.legend(loc="center left", bbox_to_anchor=(1.1, 0.5), title="m/s", reverse=True)


@_plot(height_in=2.2)
def weibull(axes: Axes, found: SpeedDistribution) -> None:
    """The histogram of speeds, and the Weibull density scaled to the periods that are not calm."""
    axes.set(xlabel="Speed (m/s)", ylabel="Share of periods (%)")
    fit, bins = found.main, np.arange(len(found.percent))
    axes.bar(bins + 0.5, found.percent, 0.92, color=BLUE, alpha=0.6, label="Measured")
    speed_ms, k = np.linspace(CALM_MS, len(bins) + 1, 200), fit.shape
    z = (speed_ms / fit.scale_ms) ** k
    percent = (100 - fit.calm_percent) * k * z / speed_ms * np.exp(z[0] - z)
    axes.plot(speed_ms, percent, color=ORANGE, label=f"A = {fit.scale_ms:.2f} m/s, k = {k:.2f}")
    _from_zero(axes)
    legend_above(axes, 2)


@_plot(height_in=2.2)
def turbulence(axes: Axes, found: Turbulence) -> None:
    """Turbulence intensity against speed."""
    axes.set(xlabel="Speed (m/s)", ylabel="Intensity (%)")
    axes.plot(found.speed_ms, 100 * found.mean, ms=3, label="Mean", **SERIES[0])
    axes.plot(found.speed_ms, 100 * found.percentile_90, ms=3, label="90th percentile", **SERIES[1])
    _from_zero(axes)
    legend_above(axes, 2)


def _hours(axes: Axes) -> None:
    axes.set(xlim=(0, 24), xticks=range(0, 25, 6))


def _cycle(axes: Axes, height_m: Floats, speed_ms: Floats, size: float) -> None:
    for height, speed, style in zip(height_m, speed_ms.T, SERIES, strict=False):
        axes.plot(HOURS, speed, ms=size, label=f"{height:g} m", **style)
    _hours(axes)


@svg_figure(height_in=2.6, full_width=True)
def diurnal_cycle(figure: Figure, diurnal: DiurnalCycle, clock: str) -> None:
    """Mean speed against the hour of the day, for all directions and by sector."""
    columns = (len(diurnal.sectors) + 1) // 2
    figure.subplots_adjust(left=0.07, right=0.44, bottom=0.16, top=0.9)
    whole = figure.add_subplot(xlabel=f"Hour ({clock})", ylabel="Mean speed (m/s)")
    grid = figure.add_gridspec(2, columns, left=0.51, right=0.99, hspace=0.35, wspace=0.12)
    _cycle(whole, diurnal.height_m, diurnal.speed_ms, 3)
    legend_above(whole, 3)
    for index, one in enumerate(diurnal.sectors):
        row, column = divmod(index, columns)
        axes = figure.add_subplot(grid[row, column], sharey=whole)
        axes.set_title(f"{one.sector} ({count(one.periods, 'period')})", fontsize=8, pad=3)
        _cycle(axes, diurnal.height_m, one.speed_ms, 2)
        lowest = index + columns >= len(diurnal.sectors)
        axes.tick_params(labelbottom=lowest, labelleft=column == 0)
        axes.set_xlabel(f"Hour ({clock})" if lowest else "")
    whole.set_ylim(bottom=0)
    whole.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


@_plot(height_in=2.2)
def shear_progress(axes: Axes, shear: Shear) -> None:
    """The mean shear exponent and its bounds as the record grows."""
    axes.set(xlabel="Periods so far", ylabel="Mean exponent α")
    periods, mean, width = np.transpose([(p.periods, p.mean, p.half_width) for p in shear.progress])
    low, high = mean - width, mean + width
    axes.fill_between(periods, low, high, color=BLUE, alpha=0.2, lw=0, label="95 % bounds")
    axes.plot(periods, mean, ".-", ms=2, color=BLUE, label="Mean")
    for sign, label in ((-1, f"±{TARGET:g}"), (1, None)):
        axes.axhline(mean[-1] + sign * TARGET, color=ORANGE, lw=0.8, ls="--", label=label)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    reach = 2.5 * max(TARGET, width[-1])
    axes.set(xlim=(0, None), ylim=(mean[-1] - reach, mean[-1] + reach))
    legend_above(axes, 3)


@_plot(height_in=2.2)
def shear_by_hour(axes: Axes, shear: Shear, clock: str) -> None:
    """The mean shear exponent against the hour of the day."""
    axes.set(xlabel=f"Hour ({clock})", ylabel="Mean exponent α")
    axes.plot(HOURS, shear.by_hour, "o-", ms=3, color=BLUE)
    axes.axhline(0, color=GREY, lw=0.6)
    _hours(axes)


@_plot(height_in=2.3)
def log_law(axes: Axes, found: Roughness) -> None:
    """The measured profile and the log laws fitted to it."""
    axes.set(xlabel="Mean speed (m/s)", ylabel="Height (m)")
    height_m = np.geomspace(found.height_m[0], found.height_m[-1], 40)
    axes.plot(found.speed_ms, found.height_m, "o", color=INK, ms=3, label="Measured", zorder=3)
    laws = (found.plain, "d = 0", "--", ORANGE), (found.displaced, "d fitted", "-", BLUE)
    for law, label, style, colour in laws:
        if law:
            speed_ms = wind_speed(height_m - law.displacement_m, law.friction_ms, law.roughness_m)
            axes.plot(speed_ms, height_m, style, color=colour, label=label)
    axes.set_yscale("log")
    axes.yaxis.set(
        major_locator=MaxNLocator(5), major_formatter=ScalarFormatter(), minor_locator=NullLocator()
    )
    legend_above(axes, 3)


@_plot(height_in=2.6, top=0.85)
def similarity(axes: Axes, found: Stability) -> None:
    """Measured and Monin-Obukhov profiles for each stability class."""
    axes.set(xlabel="Mean speed (m/s)", ylabel="Height (m)")
    for one in found.classes:
        colour = CLASS_COLOURS[one.name]
        axes.plot(one.predicted_ms, found.height_m, color=colour)
        marker = "v<o>^"[CLASSES.index(one.name)]
        axes.plot(one.measured_ms, found.height_m, marker, ms=3, color=colour, label=one.name)
    _from_zero(axes)
    legend_above(axes, 3)
