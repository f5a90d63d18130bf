"""`sodarcal siting`: the best orientation among obstacles."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sodarcal_station.cli.analyse.calibrate import BEAMS_HELP
from sodarcal_station.cli.design import acoustics as shared
from sodarcal_station.cli.options import AsJson, option

SODAR = "The beams, the baffle and the gates"
FILE_HELP = "Obstacles: bearing_deg,distance_m,height_m, and optionally name and width_deg."


def siting(
    file: Annotated[Path, typer.Argument(metavar="CSV", help=FILE_HELP)],
    layout: shared.Layout,
    diameter: shared.Diameter,
    frequency: shared.Frequency,
    spacing: shared.Spacing = None,
    sound_speed: shared.SoundSpeed = shared.DRY_AIR_AT_15_C_MS,
    element: shared.Element = None,
    azimuth: Annotated[
        float | None, option("DEG", "A true bearing of +V to evaluate, in place of the best.")
    ] = None,
    as_json: AsJson = False,
    plot: shared.Plot = None,
    beams: Annotated[
        Literal["three", "five", "three-leaning"],
        option("LAYOUT", BEAMS_HELP, SODAR, case_sensitive=False),
    ] = "three",
    steer: Annotated[float, option("DEG", "The leaning beams' zenith angle.", SODAR)] = 15.0,
    first_beam_azimuth: Annotated[
        float, option("DEG", "The first beam's angle clockwise from +V, the layout's +y.", SODAR)
    ] = 0.0,
    baffle: Annotated[float, option("DEG", "The zenith angle of the baffle's edge.", SODAR)] = 30.0,
    first_gate: Annotated[float, option("M", "The lowest gate's height.", SODAR)] = 30.0,
    last_gate: Annotated[float, option("M", "The highest gate's height.", SODAR)] = 200.0,
    gate: Annotated[float, option("M", "The step between gates.", SODAR)] = 10.0,
) -> None:
    """Find the best orientation among obstacles, and the gates where fixed echoes will show.

    Example:
      sodarcal siting obstacles.csv --layout square:4 --spacing 0.1 --diameter 0.1 --frequency 4500
    """
    from sodarcal.analysis.acoustics.siting import SitingModel
    from sodarcal.formats.acoustic_tables import read_obstacles

    array = shared.build_array(
        layout, spacing, diameter, frequency, sound_speed, steer, first_beam_azimuth, element
    )
    site = SitingModel(array, read_obstacles(file), beams, baffle, first_gate, last_gate, gate)
    summary = site.summary(azimuth)
    if plot:
        from sodarcal.reports.acoustic_figures import plot_site

        plot_site(site, summary, plot)
    shared.show(summary, _rows(summary, gate), as_json, plot)


def _rows(summary: Mapping[str, Any], gate_m: float) -> shared.Rows:
    if (best_deg := summary["best_azimuth_deg"]) is None:
        yield "Best orientation", "any: no obstacle is at the range of a gate"
    else:
        gain = f"echoes {summary['worst_above_best_db']:.0f} dB below the worst"
        yield "Best orientation", f"+V at {best_deg:g}° true  ({gain})"
    if summary["azimuth_deg"] != best_deg:
        loss = f"  (echoes {summary['above_best_db']:.0f} dB above the best)"
        bearing = f"+V at {summary['azimuth_deg']:g}° true"
        yield "Judged here", bearing if best_deg is None else bearing + loss
    for risk in ("likely", "possible"):
        yield f"Fixed echoes {risk}", _gates(summary[f"{risk}_gates_m"], gate_m)
    lobes = [
        f"{beam}: {shared.degrees(lobe['bearing_deg'] for lobe in group)}"
        for beam, group in groupby(summary["edge_lobes"], lambda lobe: lobe["beam"])
    ]
    yield "Strong lobes' bearings", "\n".join(lobes) or "none"
    yield "", ""
    for obstacle in summary["obstacles"]:
        echoes = [
            f"{echo['beam']}: {echo['risk']} at {_gates(echo['gates_m'], gate_m)}  "
            f"({echo['level_db']:.0f} dB)"
            for echo in obstacle["echoes"]
        ]
        yield obstacle["name"], "\n".join(echoes) or "no echo in any gate"


def _gates(gates_m: Sequence[float], gate_m: float) -> str:
    """Such as "40 to 60 m, 120 m"."""
    runs = groupby(enumerate(gates_m), lambda at: round((at[1] - gates_m[0]) / gate_m) - at[0])
    spans = [[height_m for _, height_m in run] for _, run in runs]
    words = [f"{s[0]:g} m" if len(s) == 1 else f"{s[0]:g} to {s[-1]:g} m" for s in spans]
    return ", ".join(words) or "none"
