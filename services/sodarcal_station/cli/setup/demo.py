"""`sodarcal demo`: calibrates a simulated station, and compares the result with the truth."""

from __future__ import annotations

import json
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sodarcal.contract.topics import SERVICES
from sodarcal.errors import NoResultError
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_calibration, print_json
from sodarcal_station.cli.setup.simulate import Seed, TrueZenith

if TYPE_CHECKING:
    from sodarcal.contract.messages import Result
    from sodarcal_station.cli.setup.simulation import RunningSimulation

PERIOD_S = 2
ARGUMENTS = {"cycles": 1, "hold_periods": 3, "target_sigma_deg": 0.35}
"""One cycle of the default angles: 16 periods, of which 12 are held."""
TIMEOUT_S = 180.0
"""Several times what the demo takes."""


def demo(
    out: Annotated[Path, option("DIR", "The folder for the demo's files.")] = Path("out/demo"),
    seed: Seed = 1,
    true_zenith: TrueZenith = 17.4,
    as_json: Annotated[bool, switch("--json", "Print the result as JSON.")] = False,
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
            with run_simulation(scenario, Console(stderr=as_json, highlight=False)) as simulation:
                result = _calibrate(simulation)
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


def _calibrate(simulation: RunningSimulation) -> Result:
    from sodarcal.client.station import StationClient
    from sodarcal.client.tracker import CommandTracker

    config, progress = simulation.station.config, simulation.progress
    client = StationClient(config.mqtt, config.station.name, connect=lambda *_: simulation)
    tracker = CommandTracker(client)
    client.listen(TIMEOUT_S, lambda: progress.online >= set(SERVICES))
    if missing := sorted(set(SERVICES) - progress.online):
        raise NoResultError(f"{', '.join(missing)} did not start within {TIMEOUT_S:g} s")
    progress.show("command", f"calibrate {json.dumps(ARGUMENTS)}", "bold")
    tracker.send("calibrate", ARGUMENTS)
    command = tracker.command
    client.listen(TIMEOUT_S, lambda: command.reply and command.reply.state != "accepted")
    if result := tracker.result():
        return result
    if command.reply and command.reply.state in ("refused", "failed", "aborted"):
        raise NoResultError(f"the calibration {command.reply.state}: {command.reply.reason}")
    raise NoResultError(f"the calibration gave no result within {TIMEOUT_S:g} s")
