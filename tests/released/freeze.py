"""Stores what a station of this release keeps on disk: `python -m tests.released.freeze`.

Run it once for a release that changes a stored format, and never replace an older file.
"""

import json
import subprocess
import tarfile
import tempfile
from contextlib import chdir, closing
from pathlib import Path

from sodarcal import __version__
from sodarcal.contract.topics import SERVICES
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.live.servers import SODARCAL
from tests.station.virtual import VirtualStation

HERE = Path(__file__).parent
ANTENNA = VirtualAntenna(heights_m=range(20, 71, 10))
SETTINGS = {
    "alerts.urls": "unknown://address",
    "alerts.after_s": 1,
    "schedule.procedures": ["audit"],
}
KEPT = ["*.toml", "*.sqlite", "services/*.sqlite", "services/*.json", "certificates/*/*", "told.*"]


def live(station):
    """Every procedure and a fault; then a calibration is cut off, with full outboxes."""
    for name, arguments in {
        "calibrate": {"cycles": 3},
        "audit": {"tests": ["vertical", "speeds"]},
        "beam-scan": {"step_deg": 2, "pulses": 5},
        "stop": {},
    }.items():
        assert station.do(name, id=name, **arguments)["state"] == "done"
    station.command("calibrate", id="cut-off", cycles=3)
    station.run_periods(4)
    station.kill("recorder")
    station.run_periods(2)


def main():
    folder = Path(tempfile.gettempdir()) / "station"
    folder.mkdir()
    with closing(VirtualStation(folder, SERVICES, SETTINGS, antenna=ANTENNA)) as station:
        live(station)
    records = {
        json.loads(body)["id"] for topic, body in station.heard if topic.startswith("record/")
    }
    with chdir(folder):
        Path("station.toml").write_text(station.settings_text)
        subprocess.run([*SODARCAL, "init", "commented.toml", "--with", "tilt"], check=True)
        Path("told.csv").write_bytes(subprocess.check_output([*SODARCAL, "read", "archive.sqlite"]))
        Path("told.json").write_text(
            json.dumps({"seconds": station.seconds, "ids": sorted(records)})
        )
        with tarfile.open(HERE / f"{__version__}.tar.xz", "x:xz") as tar:
            for file in sorted(file for pattern in KEPT for file in Path().glob(pattern)):
                if file.suffix != ".html":
                    tar.add(file)
    print(f"Stored. {folder} may be deleted.")


if __name__ == "__main__":
    main()
