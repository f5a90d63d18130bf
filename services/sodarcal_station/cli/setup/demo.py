"""`sodarcal demo`: one calibration of a simulated station, commanded over MQTT."""

from __future__ import annotations

import json
import shutil
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sodarcal.contract.topics import SERVICES, Packet
from sodarcal.errors import NoResultError
from sodarcal_station.cli.output import print_calibration, print_json
from sodarcal_station.cli.setup.simulate import Seed, TrueZenith

if TYPE_CHECKING:
    from sodarcal.contract.messages import Result
    from sodarcal_station.cli.setup.simulation import RunningSimulation

PERIOD_S = 2
COMMAND = {"id": "demo", "cycles": 1, "hold_periods": 3, "target_sigma_deg": 0.35}
"""One cycle of the default angles: 16 periods, of which 12 are held."""
PATIENCE_S = 180.0
"""Several times what the demo takes."""


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the files it leaves.")] = Path(
        "out/demo"
    ),
    seed: Seed = 1,
    true_zenith: TrueZenith = 17.4,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Calibrate a simulated SODAR, and show the result beside the truth.

    It leaves the certificate, and a wind.dat and tilt.csv on which to try the other commands.

    Example: sodarcal demo --true-zenith 18.6
    """
    from rich.console import Console

    from sodarcal.contract.results import CalibrationFigures
    from sodarcal.storage.ram_disk import ram_folder
    from sodarcal_station.cli.setup.simulation import run_simulation
    from sodarcal_station.simulator.scenario import Scenario
    from sodarcal_station.simulator.sodar import VirtualAntenna

    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sodarcal-demo-") as folder, ExitStack() as stack:
        stack.callback(shutil.rmtree, ram_folder(Path(folder)), ignore_errors=True)
        scenario = Scenario(Path(folder), "demo", PERIOD_S, seed, VirtualAntenna(true_zenith))
        try:
            with run_simulation(scenario, Console(stderr=as_json, highlight=False)) as watch:
                result = _calibrate(watch)
        except NoResultError as error:
            logs = shutil.copytree(scenario.folder / "logs", out / "logs", dirs_exist_ok=True)
            raise NoResultError(f"{error}. The services' logs are in {logs}") from None
        certificate = Path(result.certificate)
        shutil.copytree(certificate.parent, out, dirs_exist_ok=True)
        days = sorted((scenario.folder / "sodar").glob("*.dat"))
        (out / "wind.dat").write_bytes(b"".join(day.read_bytes() for day in days))
    path, figures = out.absolute() / certificate.name, result.model_extra or {}
    if as_json:
        print_json({**figures, "true_zenith_deg": true_zenith, "certificate": str(path)})
    else:
        print()
        print_calibration(CalibrationFigures(**figures), true_zenith)
        print(f"\nCertificate: {path}")


def _calibrate(watch: RunningSimulation) -> Result:
    from sodarcal.contract.messages import Reply, Result

    deadline_s, commanded = time.monotonic() + PATIENCE_S, False
    result, done = None, False
    for message in watch.messages():
        if not commanded and watch.progress.online >= set(SERVICES):
            commanded = True
            watch.progress.say("command", f"calibrate {json.dumps(COMMAND)}", "bold")
            watch.link.send(Packet("command/calibrate", json.dumps(COMMAND).encode()))
        match message:
            case Result():
                result = message
            case Reply(state="done"):
                done = True
            case Reply(state="refused" | "failed" | "aborted"):
                raise NoResultError(f"the calibration {message.state}: {message.reason}")
        if result and done:
            return result
        if time.monotonic() > deadline_s:
            raise NoResultError(f"the calibration did not end within {PATIENCE_S:g} s")
    raise KeyboardInterrupt
