"""The options and the printing that the commands of the acoustic model share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.options import option
from sodarcal_station.cli.output import print_json, print_stderr, print_table

if TYPE_CHECKING:
    from sodarcal.physics.arrays import Array

Rows = Iterator[tuple[str, str]]
DRY_AIR_AT_15_C_MS = 340.0
LOBES_SHOWN = 4
RING_PEAKS = 12
"""More equal lobes than this are a ring, as around a single piston: no lattice has so many."""


def _plot_file(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("must end in .png, .svg or .pdf")
    return path


LAYOUTS = "square:N, rectangle:NxM, diamond:12, staggered:12, or a file of x_m,y_m"
Layout = Annotated[str, option("NAME|CSV", f"The elements' layout: {LAYOUTS}.")]
Spacing = Annotated[float | None, option("M", "The elements' centre spacing, in a named layout.")]
Diameter = Annotated[float, option("M", "An element's diameter, as a piston; 0 for a point.")]
Element = Annotated[
    Path | None, option("CSV", "An element's measured angle_deg,level_db, to replace the piston.")
]
Frequency = Annotated[float, option("HZ", "The frequency of the sound.")]
SoundSpeed = Annotated[float, option("M/S", "The speed of sound.")]
Plot = Annotated[
    Path | None,
    option("FILE", "A plot to write: PNG, SVG or PDF.", dir_okay=False, callback=_plot_file),
]


def build_array(
    name: str,
    spacing_m: float | None,
    diameter_m: float,
    frequency_hz: float,
    sound_speed_ms: float,
    steer_deg: float,
    azimuth_deg: float,
    element: Path | None,
) -> Array:
    """The array that the options describe. `name` is a named layout or a file of positions."""
    from sodarcal.formats.acoustic_tables import read_element_pattern, read_positions
    from sodarcal.physics.arrays import Array, layout

    if Path(name).exists() or any(mark in name for mark in "./"):
        positions_m = read_positions(name)
        if spacing_m is not None:
            print_stderr("Note", ["The file's positions are in metres, so --spacing is not used."])
    elif spacing_m is None:
        raise InputError(f"{name[:60]!r} is not a file, and a named layout needs --spacing")
    else:
        positions_m = layout(name, spacing_m)
    pattern = read_element_pattern(element) if element else None
    return Array(
        positions_m, diameter_m, frequency_hz, sound_speed_ms, steer_deg, azimuth_deg, pattern
    )


def show(summary: Mapping[str, Any], rows: Rows, as_json: bool, plot: Path | None) -> None:
    """Print the summary as JSON, or else its rows as a table."""
    if as_json:
        print_stderr("Warning", summary["warnings"])
        print_json({**summary, "plot": plot})
        return
    warnings = [("Warning", warning) for warning in summary["warnings"]]
    print_table([*rows, *warnings], {"Warning": "yellow"})
    if plot:
        print(f"\nPlot: {plot}")


def figure(value: float, spec: str, unit: str) -> str:
    """A number with its unit, or "none" for NaN."""
    return "none" if isnan(value) else f"{value:{spec}}{unit}"


def degrees(angles_deg: Iterable[float]) -> str:
    """A sorted list of bearings in whole degrees, without repeats."""
    return ", ".join(f"{angle}°" for angle in sorted({round(a) % 360 for a in angles_deg}))


def beam_rows(summary: Mapping[str, Any]) -> Rows:
    """The table rows for a beam's width, peak and side lobes."""
    x, y = (figure(summary[f"fwhm_{axis}_deg"], ".2f", "°") for axis in "xy")
    yield "Beam width", f"{x} in x, {y} in y  (at half pressure)"
    peak = f"{summary['peak_zenith_deg']:.2f}° from the vertical"
    if round(summary["peak_zenith_deg"], 2):
        peak += f", at azimuth {degrees([summary['peak_azimuth_deg']])}"
    yield "Peak", peak
    alike: dict[str, list[float]] = {}
    for lobe in summary["side_lobes"]:
        kind = f"{lobe['level_db']:+.1f} dB at {lobe['zenith_deg']:.1f}°"
        alike.setdefault(kind, []).append(lobe["azimuth_deg"])
    lobes = [
        f"{kind}, all round"
        if len(azimuths) > RING_PEAKS
        else f"{kind}, azimuth {degrees(azimuths)}"
        for kind, azimuths in alike.items()
    ]
    yield "Side lobes", "\n".join(lobes[:LOBES_SHOWN]) or "none"
