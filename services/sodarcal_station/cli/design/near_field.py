"""`sodarcal near-field`: the far field from a plane of measurements."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.design import acoustics as shared
from sodarcal_station.cli.options import AsJson, option, switch


def near_field(
    file: Annotated[
        Path,
        typer.Argument(metavar="CSV", help="Rows of x_m,y_m with level_db,phase_deg or real,imag."),
    ],
    frequency: shared.Frequency,
    sound_speed: shared.SoundSpeed = shared.DRY_AIR_AT_15_C_MS,
    distance: Annotated[float | None, option("M", "The distance from source to plane.")] = None,
    source_width: Annotated[
        float | None, option("M", "The source's width. With --distance, it gives the valid angle.")
    ] = None,
    phase_lag: Annotated[bool, switch("--phase-lag", "The file's phase grows with delay.")] = False,
    as_json: AsJson = False,
    plot: shared.Plot = None,
) -> None:
    """Find the far-field pattern from a plane of near-field measurements.

    Phase is taken to fall with delay, as in an FFT. The wrong sign mirrors a steered beam.

    Example:
      sodarcal near-field plane.csv --frequency 2100 --distance 0.1 --source-width 0.8
    """
    from sodarcal.analysis.acoustics.near_field import PressurePlane
    from sodarcal.formats.acoustic_tables import read_near_field

    if (distance is None) != (source_width is None):
        raise InputError("give both --distance and --source-width, or neither")
    positions_m, pressures = read_near_field(file)
    pressures = pressures.conj() if phase_lag else pressures
    plane = PressurePlane.from_points(positions_m, pressures, frequency, sound_speed)
    valid_deg = None
    if distance is not None and source_width is not None:
        valid_deg = plane.valid_zenith_deg(distance, source_width)
    summary = plane.summary(valid_deg)
    if plot:
        from sodarcal.reports.acoustic_figures import plot_near_field

        plot_near_field(plane, valid_deg, plot)
    shared.show(summary, _rows(summary), as_json, plot)


def _rows(summary: Mapping[str, Any]) -> shared.Rows:
    yield from shared.beam_rows(summary)
    along_x, along_y = summary["grid"]
    yield "Grid", f"{along_x} × {along_y} points, {summary['step_m']:.4g} m apart"
    yield "Grid's frequency limit", f"{summary['max_frequency_hz']:,.0f} Hz"
    yield "Level at the rim", f"{summary['rim_db']:.0f} dB re the loudest point"
    if summary["valid_zenith_deg"]:
        yield "Valid", f"out to {summary['valid_zenith_deg']:.0f}° from the vertical"
