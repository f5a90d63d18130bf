"""The commands on files, where POSIX modules are missing and the console has few characters."""

import json
import re
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tomli_w

from benchmarks import _receiver as rx
from sodarcal import atomic_write
from sodarcal.errors import InputError
from sodarcal.formats.logs import write_scan
from tests.acoustics.test_acoustic_commands import csv, horn_db, near_field
from tests.beam_scan.virtual import simulated
from tests.cli.test_offline_commands import sodarcal  # noqa: F401

pytestmark = pytest.mark.slow

ARRAY = "--layout square:4 --spacing 0.1 --diameter 0.1 --frequency 4500"
WIND = "run/sodar/*.dat"
ON_FILES = [
    "by-hand run --practice --hold-minutes 30",
    "by-hand paper --timetable 08:00",
    "--help",
    f"calibrate {WIND} --tilt-log run/tilt.csv --timezone Europe/London",
    "verify run/certificate",
    "calibrate --help",
    f"read {WIND}",
    f"report {WIND} --out report.html",
    f"correct {WIND} --certificate run/certificate --level --out wind.csv",
    "compare wind.csv --reference mast.csv --column speed --height 80",
    "export wind.csv --out wind.nc",
    "plan --wind 12 --target-sigma 2 --hold 2",
    "beam-scan scan.csv --distance 2.6 --height 7 --arm 0.6",
    f"siting site.csv {ARRAY} --azimuth 0",
    f"array {ARRAY}",
    "element horn.csv --frequency 3600",
    "near-field plane.csv --frequency 2400",
    "echo in.wav out.wav --scenario wind.toml",
]
ON_A_STATION = ["run tilt --config s.toml", "motor-off", "doctor", "demo", "simulate"]
THROUGH_A_BROKER = ["status", "start calibration", "follow", "finish", "move 5", "stop", "park"]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, angles_deg = tmp_path_factory.mktemp("windows"), np.arange(0, 360, 5)
    points, pressure = near_field(15, half_m=0.8)
    texts = {
        "mast.csv": "time,speed\n" + "".join(f"2025-05-17 09:{n}0,{9 + n}\n" for n in range(6)),
        "scan.csv": write_scan(simulated(2)[2]),
        "site.csv": "name,bearing_deg,distance_m,height_m\nbarn,180,80,8\n",
        "horn.csv": csv("angle_deg,level_db", angles_deg, horn_db(angles_deg)),
        "plane.csv": csv("x_m,y_m,real,imag", points, pressure.real, pressure.imag),
        "wind.toml": tomli_w.dumps(rx.settings(pulse_s=0.2, interval_s=1.4)),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    soundfile.write(folder / "in.wav", rx.record(rx.train(3, taper=0.5), 16000, 1), 16000)
    python = [sys.executable, "-X", "warn_default_encoding"]
    command = [*python, Path(__file__).with_name("as_on_windows.py"), *ON_FILES, *ON_A_STATION]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        broker = f" --broker 127.0.0.1:{closed.getsockname()[1]}"
        command += [line + broker for line in THROUGH_A_BROKER]
        run = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
    return {line.removesuffix(broker): one for line, one in json.loads(run.stdout).items()}


@pytest.mark.parametrize("line", ON_FILES)
def test_a_command_on_files_works_and_loses_no_sign(outcomes, line):
    status, text = outcomes[line]
    assert status == 0, text
    assert not re.search(r"\?(?! \(yes)|\r\r", text), text


def test_signs_are_spelt_out(outcomes):
    assert "Budget of sigma" in outcomes[ON_FILES[0]][1]
    assert " deg" in outcomes[f"array {ARRAY}"][1]


@pytest.mark.parametrize("line", ON_A_STATION)
def test_a_station_s_command_says_that_it_needs_linux(outcomes, line):
    assert outcomes[line][0] == 2 and "needs Linux" in outcomes[line][1]


@pytest.mark.parametrize("line", THROUGH_A_BROKER)
def test_an_operator_s_command_gets_as_far_as_the_broker(outcomes, line):
    assert outcomes[line][0] == 2 and "127.0.0.1" in outcomes[line][1], outcomes[line]


def test_a_mac_can_write_a_station_s_settings_but_not_run_it(sodarcal, monkeypatch, tmp_path):  # noqa: F811
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "needs Linux" in sodarcal("demo").err
    assert sodarcal("init", tmp_path / "station.toml").status == 0


def test_no_time_is_formatted_with_a_code_that_windows_lacks():
    root = Path(__file__).parents[2]
    files = [*root.glob("s*/**/*.py"), *root.glob("shared/**/*.html")]
    code = re.compile(r"""(?:\{[^{}\s]*:|strftime\()[^{}()]*%(?:[-_][a-zA-Z]|[klPs]\b)""")
    assert code.search("{time:%H %-d}") and files
    assert [file.name for file in files if code.search(file.read_text())] == []


def test_on_windows_a_file_that_is_open_elsewhere_stops_all_writing(tmp_path, monkeypatch):
    def open_unless_locked(path, *arguments, open_file=Path.open, **options):
        if path.name == "locked.csv":
            raise PermissionError(13, "Permission denied")
        return open_file(path, *arguments, **options)

    (tmp_path / "locked.csv").write_text("old")
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(Path, "open", open_unless_locked)
    writers = {tmp_path / name: atomic_write.data(b"new") for name in ("locked.csv", "other.csv")}
    with pytest.raises(InputError, match="another program has it open"):
        atomic_write.write_all(writers)
    assert [path.name for path in tmp_path.iterdir()] == ["locked.csv"]
