"""`sodarcal beam-scan`: the beam scan's analysis, offline."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.analyse.certificate_options import (
    Instrument,
    Out,
    Settings,
    Simulated,
    Site,
    stated_provenance,
)
from sodarcal_station.cli.options import AsJson, option
from sodarcal_station.cli.output import print_beam_scan, print_json, print_stderr

MODEL = "The array, to show its model beside the scan"


def beam_scan(
    file: Annotated[
        Path, typer.Argument(metavar="CSV", help="A row of angle_deg,beam,level_db for each pulse.")
    ],
    distance: Annotated[float, option("M", "The horizontal distance from hinge to microphone.")],
    height: Annotated[float, option("M", "The microphone's height above the hinge.")],
    arm: Annotated[
        float, option("M", "The distance from the hinge to the array's centre, away from the mast.")
    ],
    as_json: AsJson = False,
    layout: Annotated[
        str | None, option("NAME", "The layout, such as square:4; x lies along the tilt.", MODEL)
    ] = None,
    spacing: Annotated[float | None, option("M", "The spacing of the elements.", MODEL)] = None,
    diameter: Annotated[float | None, option("M", "An element's diameter.", MODEL)] = None,
    frequency: Annotated[float | None, option("HZ", "The pulses' frequency.", MODEL)] = None,
    steer: Annotated[
        float | None, option("DEG", "The tilted beam's steering angle.", MODEL)
    ] = None,
    sound_speed: Annotated[float, option("M/S", "The speed of sound.", MODEL)] = 340.0,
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
    from sodarcal.analysis.beam_scan import ScanGeometry, analyse
    from sodarcal.contract.results import BeamScanFigures
    from sodarcal.formats.scan_table import read_scan
    from sodarcal.physics import arrays

    geometry, model = ScanGeometry(distance, height, arm), None
    if (
        layout is not None
        and spacing is not None
        and diameter is not None
        and frequency is not None
        and steer is not None
    ):
        positions_m = arrays.layout(layout, spacing)
        model = arrays.Array(positions_m, diameter, frequency, sound_speed, steer_deg=steer)
    elif any(value is not None for value in (layout, spacing, diameter, frequency, steer)):
        raise InputError(
            "the model needs all of --layout, --spacing, --diameter, --frequency and --steer"
        )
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
        print_beam_scan(BeamScanFigures(**scan.summary()))
        if certificate:
            print(f"\nCertificate: {certificate}")
    print_stderr("Warning", scan.warnings)
