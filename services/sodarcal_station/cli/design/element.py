"""`sodarcal element`: a loudspeaker's effective diameter."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from sodarcal_station.cli.design import acoustics as shared
from sodarcal_station.cli.options import AsJson


def element(
    file: Annotated[Path, typer.Argument(metavar="CSV", help="The pattern: angle_deg,level_db.")],
    frequency: shared.Frequency,
    sound_speed: shared.SoundSpeed = shared.DRY_AIR_AT_15_C_MS,
    as_json: AsJson = False,
    plot: shared.Plot = None,
) -> None:
    """Fit a loudspeaker's effective diameter to its measured pattern.

    Example:
      sodarcal element horn.csv --frequency 4500 --plot horn.png
    """
    from sodarcal.analysis.acoustics.element import fit_element
    from sodarcal.formats.acoustic_tables import read_element_pattern

    fit = fit_element(read_element_pattern(file), frequency, sound_speed)
    summary = fit.summary()
    if plot:
        from sodarcal.reports.acoustic_figures import plot_element

        plot_element(fit, plot)
    shared.show(summary, _rows(summary), as_json, plot)


def _rows(fit: Mapping[str, Any]) -> shared.Rows:
    diameter = f"{fit['diameter_m']:.4f} ± {fit['sigma_m']:.4f} m"
    yield "Effective diameter", f"{diameter}  (one standard deviation)"
    yield "Axis", f"at {fit['axis_deg']:+.1f}°"
    yield "Misfit", f"{fit['rms_db']:.2f} dB rms"
    yield "Levels used", f"{fit['points_used']} of {fit['points']}, on the main lobe"
