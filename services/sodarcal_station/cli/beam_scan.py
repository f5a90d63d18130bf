"""`sodarcal beam-scan`: the beam scan's analysis, offline."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sodarcal.errors import InputError
from sodarcal.reports import beam_scan_wording
from sodarcal_station.cli.certificate import (
    Instrument,
    Out,
    Settings,
    Simulated,
    Site,
    stated_provenance,
)
from sodarcal_station.cli.output import print_json, tell

MODEL = "The array, to show its model beside the scan"


def _metres(what: str) -> Any:
    return typer.Option(metavar="M", help=what)


def _of_model(metavar: str, what: str) -> Any:
    return typer.Option(metavar=metavar, help=what, rich_help_panel=MODEL)


def beam_scan(
    file: Annotated[
        Path, typer.Argument(metavar="CSV", help="A row of angle_deg,beam,level_db for each pulse.")
    ],
    distance: Annotated[float, _metres("From the hinge to the microphone, horizontally.")],
    height: Annotated[float, _metres("Of the microphone above the hinge.")],
    arm: Annotated[float, _metres("From the hinge to the array's centre, away from the mast.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    layout: Annotated[str | None, _of_model("NAME", "Such as square:4; x is the tilt.")] = None,
    spacing: Annotated[float | None, _of_model("M", "Between neighbouring elements.")] = None,
    diameter: Annotated[float | None, _of_model("M", "Of an element.")] = None,
    frequency: Annotated[float | None, _of_model("HZ", "Of the pulses.")] = None,
    steer: Annotated[float | None, _of_model("DEG", "The tilted beam's steering angle.")] = None,
    sound_speed: Annotated[float, _of_model("MS", "During the scan.")] = 340.0,
    out: Out = None,
    config: Settings = None,
    site: Site = "",
    instrument: Instrument = "",
    simulated: Simulated = False,
) -> None:
    """Find each beam's angle and width from sound levels.

    A beam is tilted or vertical. A positive platform angle leans the array toward the microphone.

    Examples:
      sodarcal beam-scan scan.csv --distance 2.6 --height 7 --arm 0.6
      sodarcal beam-scan scan.csv --distance 4 --height 7 --arm 1 --out report
    """
    from sodarcal.analysis.beam_scan import Geometry, analyse
    from sodarcal.formats.scan_table import read_scan
    from sodarcal.physics import arrays

    geometry, model = Geometry(distance, height, arm), None
    if (layout, spacing, diameter, frequency, steer).count(None) < 5:
        if (
            layout is None
            or spacing is None
            or diameter is None
            or frequency is None
            or steer is None
        ):
            raise InputError(
                "the model needs all of --layout, --spacing, --diameter, --frequency and --steer"
            )
        positions_m = arrays.layout(layout, spacing)
        model = arrays.Array(positions_m, diameter, frequency, sound_speed, steer_deg=steer)
    scan = analyse(read_scan(file), geometry, model=model)
    certificate = None
    if out:
        from sodarcal.reports.beam_scan import write_certificate
        from sodarcal.reports.provenance import hash_files

        stated = stated_provenance(config, site, instrument)
        provenance = replace(stated, simulated=simulated, inputs=hash_files([file]))
        certificate = write_certificate(scan, provenance, out)

    if as_json:
        print_json(scan.summary() | {"simulated": simulated, "certificate": certificate})
    else:
        _print_table(scan.summary())
        if certificate:
            print(f"\nCertificate: {certificate}")
    tell("Warning", scan.warnings)


def _print_table(summary: Mapping[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table

    heads = (f"{name.capitalize()} beam" for name in summary["beams"])
    table = Table("", *heads, box=None, padding=(0, 3, 0, 0), pad_edge=False)
    table.columns[0].style = "dim"
    for label, cells in beam_scan_wording.table(summary).items():
        table.add_row(label, *cells)
    Console(highlight=False).print(table, "Each ± is one standard deviation.")
