"""`sodarcal doctor` as a whole."""

import json
import os
import pty
import re
import subprocess
import threading
from pathlib import Path

import pytest

import sodarcal_station
from sodarcal.client.connection import BrokerConnection
from sodarcal.errors import InputError
from sodarcal_station.cli.setup.doctor import doctor
from sodarcal_station.doctor.findings import ok, within
from sodarcal_station.doctor.remedies import REMEDIES
from sodarcal_station.doctor.runner import DEVICES, examine
from sodarcal_station.sodar.quality import AILMENTS
from tests.doctor.rig import SetClock, configure
from tests.live.servers import SODARCAL, Mosquitto, Operator, running
from tests.waiting import wait_for


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


def test_a_check_that_hangs_or_breaks_keeps_what_it_had_found():
    never = threading.Event()

    def check(then):
        yield ok("so far")
        then()

    assert [one.text for one in within(0.1, lambda: check(never.wait))] == [
        "so far",
        "the check did not finish in 0.1 s",
    ]
    never.set()
    assert [one.verdict for one in within(5, lambda: check(lambda: 1 / 0))] == ["ok", "fault"]


def test_a_file_that_does_not_load_exits_2_with_each_mistake(tmp_path):
    (tmp_path / "station.toml").write_text("[station]\nnmae = 'a'\n")
    command = [*SODARCAL, "doctor", "--json", "--config", tmp_path / "station.toml"]
    done = subprocess.run(command, capture_output=True)
    report = json.loads(done.stdout)
    assert (done.returncode, report["healthy"]) == (2, False)
    assert [one["verdict"] for one in report["findings"]] == ["fault"] * 3 + ["skipped"]


def test_a_nudge_with_nobody_to_ask_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs a terminal"):
        doctor(tmp_path / "station.toml", nudge=True)


def test_a_sound_station_passes_and_is_nudged_once_yes_is_typed(tmp_path, trailer, mosquitto):
    configure(tmp_path, port=mosquitto.port)
    for file in (tmp_path / "sodar").iterdir():  # as if written when its period ended
        os.utime(file, (0, file.stat().st_mtime // 600 * 600))
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"no\n")  # typed ahead
    command = [*SODARCAL, "doctor", "--json", "--nudge", "--config", tmp_path / "station.toml"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, stdin=terminal, **pipes) as process:
        for prompt in (b"Type yes to move it", b"Type yes or no"):
            said = b""
            while prompt not in said:
                said += (more := os.read(process.stderr.fileno(), 999))
                assert more, process.stdout.read()
            assert any(trailer.angles_deg) == (prompt == b"Type yes or no")
            os.write(keyboard, b"yes\n")
        findings = json.loads(process.stdout.read())["findings"]
    os.close(keyboard)
    os.close(terminal)
    assert process.returncode == 0, findings
    passed = {one["check"] for one in findings if one["verdict"] == "ok"}
    assert passed >= {"broker", "disk", "SODAR files", "nudge", *(one.name for one in DEVICES)}


def test_a_running_service_is_asked_about_its_devices(tmp_path, trailer, mosquitto):
    def findings():
        report = examine(tmp_path / "station.toml", SetClock(), BrokerConnection)
        return "\n".join(f"{check} {one.verdict} {one.text}" for check, one in report)

    configure(tmp_path, {"transponder": None, "slm": None, "weather": None}, mosquitto.port)
    service = [*SODARCAL, "run", "tilt", "--config", tmp_path / "station.toml"]
    with Operator(mosquitto.port, "trailer-1") as operator, running(service, tmp_path / "log"):
        wait_for(lambda: operator.newest("live/tilt").get("level"))
        assert "inclinometer ok the tilt service reads" in findings()
        trailer.inclinometer.silent = trailer.platform.emergency_stop = True
        wait_for(lambda: len(operator.newest("status/tilt")["problems"]) == 2)
        report = findings()
    assert "services fault tilt/fault: the emergency stop was pressed" in report
    assert "inclinometer fault the inclinometer is silent" in report


def test_every_problem_that_a_service_can_have_has_a_remedy_and_a_row_in_the_manual():
    codes = {"disk", "outbox", "unsafe-wind", *(f"sodar/{flag.text}" for flag in AILMENTS)}
    package = Path(sodarcal_station.__file__).parent
    for file in package.glob("*/*.py"):
        text = file.read_text()
        for body in re.findall(r"def _?problems\(self\).*?(?=\n    def |\Z)", text, re.S):
            found = re.findall(r'"([a-z_-]+)"(?:\] =|:)', body)
            codes |= {code if code in codes else f"{file.parent.name}/{code}" for code in found}
    assert codes == set(REMEDIES)
    manual = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text()
    assert codes <= set(re.findall(r"^\| `(.*?)` \|", manual, re.M))
