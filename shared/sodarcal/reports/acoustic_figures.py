"""The plots of `sodarcal array`, `element`, `near-field` and `siting`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from sodarcal.analysis.acoustics.element import ElementFit
from sodarcal.analysis.acoustics.near_field import PressurePlane
from sodarcal.analysis.acoustics.performance import Performance
from sodarcal.analysis.acoustics.siting import AZIMUTHS_DEG, STRONG_DB, SitingModel
from sodarcal.atomic_write import atomic_file
from sodarcal.physics.radiator import HARMLESS_DB, Radiator, X, Y, decibels
from sodarcal.reports.figures import BLUE, GREY, INK, ORANGE, PALE, STYLE, legend_above

SKY_LEVELS_DB = (HARMLESS_DB, -30, STRONG_DB, -13, -6, 0)
BEAM_STYLES = ((GREY, "-"), (BLUE, "-"), (ORANGE, "-"), (BLUE, "--"), (ORANGE, "--"))
MAX_LABELS = 30


@contextmanager
def _figure(path: Path, title: str, width_in: float, height_in: float) -> Iterator[Figure]:
    with mpl.rc_context(STYLE | {"text.parse_math": False, "axes.titlesize": 9}):
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        figure.suptitle(title, fontweight="bold", fontsize=10)
        yield figure
        with atomic_file(path) as draft:
            figure.savefig(draft, dpi=150, format=path.suffix[1:].lower())


def plot_array(performance: Performance, path: Path) -> None:
    """Write a plot of an array's layout, pattern, rotor coverage and signal over noise."""
    array = performance.array
    title = f"{len(array.positions_m)} elements at {array.frequency_hz:,g} Hz"
    title += f", steered to {array.steer_deg:g}°" if array.steer_deg else ""
    with _figure(path, title, 11, 6.8) as figure:
        axes = figure.subplot_mosaic("LSC;RNN")
        for x, y in array.positions_m:
            axes["L"].add_patch(Circle((x, y), array.diameter_m / 2, fc=PALE, ec=BLUE, lw=0.6))
        axes["L"].plot(*array.positions_m.T, ".", color=BLUE, markersize=2)
        axes["L"].set(xlabel="x (m)", ylabel="y (m)", title="Layout")
        axes["L"].set_aspect("equal", adjustable="datalim")
        _sky(axes["S"], array)
        _cuts(axes["C"], array)

        speeds_ms = np.linspace(3, 25, 45)
        axes["R"].plot(speeds_ms, [100 * performance.rotor_share(v) for v in speeds_ms], color=BLUE)
        axes["R"].set(xlabel="Wind speed (m/s)", ylabel="Share measured (%)", ylim=(0, None))
        axes["R"].set_title(f"Of the air through a rotor {performance.rotor.diameter_m:g} m across")
        _signal_over_noise(axes["N"], performance)


def _signal_over_noise(axes: Axes, performance: Performance) -> None:
    frequencies_hz, heights_m, ratios_db = performance.reach
    grid, levels = (frequencies_hz, heights_m, ratios_db.T), np.arange(-30, 41, 10)
    colours = mpl.colormaps["RdBu"](np.linspace(0.24, 0.84, len(levels) + 1))
    axes.contourf(*grid, levels, colors=colours, extend="both")
    axes.clabel(axes.contour(*grid, levels, colors=INK, linewidths=0.5), fmt="%+d dB")
    axes.plot(performance.array.frequency_hz, performance.height_m, "o", color=INK)
    air = performance.conditions
    axes.set(xlabel="Frequency (Hz)", ylabel="Height (m)")
    axes.set_title(
        f"Signal over noise of one pulse, at {air.temperature_c:g} °C and "
        f"{air.humidity_percent:g} % humidity"
    )


def _sky(axes: Axes, beam: Radiator) -> None:
    sines, pressure = beam.sky
    levels_db = decibels(pressure / beam.pressure(beam.axis)).clip(max=0)
    colours = mpl.colormaps["Blues"](np.linspace(0.1, 1, len(SKY_LEVELS_DB) - 1))
    filled = axes.contourf(sines, sines, levels_db.T, SKY_LEVELS_DB, colors=colours)
    axes.figure.colorbar(filled, ax=axes, label="dB re the peak", shrink=0.8)
    for zenith_deg in (30, 60, 90):
        radius = np.sin(np.radians(zenith_deg))
        axes.add_patch(Circle((0, 0), radius, fill=False, ec=GREY, lw=0.5, clip_on=False))
    ticks_deg = [-90, -30, 0, 30, 90]
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(np.sin(np.radians(ticks_deg)).tolist(), [f"{tick}°" for tick in ticks_deg])
    axes.set(aspect="equal", xlabel="Toward x", ylabel="Toward y", title="The sky, from above")


def _cuts(axes: Axes, beam: Radiator) -> None:
    angles_deg = np.linspace(-90, 90, 1441)
    for name, toward, colour, style in (("x", X, BLUE, "-"), ("y", Y, ORANGE, "--")):
        directions, width_deg = beam.off_axis(toward, angles_deg), beam.width_deg(toward)
        levels_db = np.where(directions[:, 2] > 0, beam.level_db(directions), np.nan)
        label = name + ("" if np.isnan(width_deg) else f": {width_deg:.1f}° wide")
        axes.plot(angles_deg, levels_db, style, color=colour, label=label)
    axes.axhline(-6.02, color=GREY, lw=0.5)
    axes.set(xlabel="Angle from the beam's axis (°)", ylabel="dB re the peak")
    axes.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    axes.set_ylim(HARMLESS_DB, axes.dataLim.ymax + 2)
    legend_above(axes, 2)


def plot_element(fit: ElementFit, path: Path) -> None:
    """Write a plot of a loudspeaker's measured pattern and the piston fitted to it."""
    title = f"Effective diameter {1000 * fit.diameter_m:.1f} ± {1000 * fit.sigma_m:.1f} mm"
    with _figure(path, title, 6.5, 4) as figure:
        axes, angles_deg = figure.subplots(), np.linspace(-90, 90, 721)
        measured = np.array([fit.pattern.angles_deg, fit.pattern.levels_db])
        axes.plot(angles_deg, fit.level_db(angles_deg), color=ORANGE, label="Piston")
        axes.plot(*measured[:, fit.used], "o", color=BLUE, label="Measured and fitted")
        axes.plot(*measured[:, ~fit.used], "o", color=GREY, mfc="none", label="Outside the lobe")
        axes.set(xlabel="Angle (°)", ylabel="Level (dB)", xticks=range(-90, 91, 30))
        axes.set_ylim(max(axes.get_ylim()[0], fit.peak_db - 45), measured[1].max() + 2)
        legend_above(axes, 3)


def plot_near_field(plane: PressurePlane, valid_zenith_deg: float | None, path: Path) -> None:
    """Write a plot of a measured plane and the far field computed from it."""
    with _figure(path, f"Near field to far field at {plane.frequency_hz:,g} Hz", 11, 3.6) as figure:
        near, sky, cuts = figure.subplots(1, 3)
        mesh = near.pcolormesh(plane.x_m, plane.y_m, plane.levels_db.T, vmin=-40, cmap="Blues")
        mesh.set_rasterized(True)
        figure.colorbar(mesh, ax=near, label="dB re the loudest point", shrink=0.8)
        near.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="The measured plane")
        _sky(sky, plane)
        if valid_zenith_deg:
            radius = np.sin(np.radians(valid_zenith_deg))
            sky.add_patch(Circle((0, 0), radius, fill=False, ec=ORANGE, ls="--"))
            sky.set_title("The sky: valid inside the dashes")
        _cuts(cuts, plane)


def plot_site(site: SitingModel, summary: Mapping[str, Any], path: Path) -> None:
    """Write a map of the obstacles, with the side lobes and the echoes at each orientation."""
    azimuth_deg = summary["azimuth_deg"]
    with _figure(path, f"The antenna's +V axis at {azimuth_deg:g}° true", 11, 6) as figure:
        grid = figure.add_gridspec(2, 2, width_ratios=(1.15, 1))
        _map(figure.add_subplot(grid[:, 0], projection="polar"), site, summary)
        edge, turned = figure.add_subplot(grid[0, 1]), figure.add_subplot(grid[1, 1])
        curves = zip(site.beams, site.edge_db(), BEAM_STYLES, strict=False)
        for name, levels_db, (colour, style) in curves:
            true_db = np.roll(levels_db, round(azimuth_deg))
            edge.plot(AZIMUTHS_DEG, true_db, style, color=colour, label=name)
        for obstacle in site.obstacles:
            for bearing_deg in obstacle.bearing_deg % 360 + np.array([-360, 0, 360]):
                half_deg = max(obstacle.width_deg, 2) / 2
                edge.axvspan(bearing_deg - half_deg, bearing_deg + half_deg, color=PALE, zorder=0)
        edge.set(xlabel="Bearing (°), with obstacles shaded", ylim=(HARMLESS_DB, 0))
        edge.set_ylabel("At the baffle's edge (dB re the peak)")
        legend_above(edge, 5)
        turned.plot(AZIMUTHS_DEG, site.echo_db - site.echo_db.min(), color=BLUE)
        turned.plot(azimuth_deg, summary["above_best_db"], "o", color=ORANGE, clip_on=False)
        turned.set(xlabel="Orientation (°)", ylabel="Fixed echoes (dB above the least)")
        for axes in (edge, turned):
            axes.set(xlim=(0, 360), xticks=range(0, 361, 45))


def _map(axes: Any, site: SitingModel, summary: Mapping[str, Any]) -> None:
    """Obstacles beyond the rim are drawn on it."""
    rim_m = 1.25 * site.last_gate_m
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, rim_m))
    axes.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    axes.yaxis.set_major_formatter("{x:g} m")
    axes.spines["polar"].set_color(PALE)
    for lobe in summary["edge_lobes"]:
        weight = 0.5 + (lobe["level_db"] - STRONG_DB) / 10
        axes.plot(np.radians([lobe["bearing_deg"]] * 2), [0, rim_m], "--", color=ORANGE, lw=weight)
    for name, beam in site.beams.items():
        if beam.steer_deg:
            bearing = np.radians(summary["azimuth_deg"] + beam.steer_azimuth_deg)
            arrow = {"arrowstyle": "<-", "color": BLUE, "lw": 1.5}
            axes.annotate("", (0, 0), (bearing, 0.2 * rim_m), arrowprops=arrow)
            axes.text(bearing, 0.25 * rim_m, name, color=BLUE, ha="center", va="center")
    for obstacle in summary["obstacles"]:
        likely = any(echo["risk"] == "likely" for echo in obstacle["echoes"])
        arc = np.radians(obstacle["bearing_deg"] + obstacle["width_deg"] * np.linspace(-0.5, 0.5))
        radius_m, colour = min(obstacle["distance_m"], rim_m), ORANGE if likely else INK
        axes.plot(arc, np.full_like(arc, radius_m), color=colour, lw=3)
        axes.plot(arc.mean(), radius_m, "^" if likely else "s", color=colour, ms=7, clip_on=False)
        if len(site.obstacles) <= MAX_LABELS:
            label = f"{obstacle['name'][:30]}, {obstacle['height_m']:g} m"
            axes.annotate(label, (arc.mean(), radius_m), (6, 6), textcoords="offset points")
    axes.plot([], [], "--", color=ORANGE, label=f"Lobe above {STRONG_DB:g} dB at the edge")
    axes.plot([], [], "^", color=ORANGE, label="Echo likely")
    axes.plot([], [], "s", color=INK, label="Other obstacle, with its height")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=3)
