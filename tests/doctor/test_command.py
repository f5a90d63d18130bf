"""`sodarcal doctor` as a whole."""

import json
import os
import pty
import re
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer

import sodarcal_station
from sodarcal.errors import InputError
from sodarcal_station.cli.setup.doctor import doctor
from sodarcal_station.doctor import runner
from sodarcal_station.doctor.findings import REMEDIES, ok
from sodarcal_station.sodar.quality import FAULT_FLAGS
from tests.doctor.rig import SyncedMachine, configure, real_time_trailer
from tests.live.servers import SODARCAL, Mosquitto, Operator, running
from tests.waiting import wait_for


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


def test_a_check_that_hangs_keeps_its_earlier_findings(monkeypatch):
    hangs, may_end = threading.Event(), threading.Event()

    class TimesOutOnceHung(threading.Thread):
        def join(self, _):
            assert hangs.wait(30)

    def check():
        yield ok("so far")
        hangs.set()
        may_end.wait()

    monkeypatch.setattr(runner, "threading", SimpleNamespace(Thread=TimesOutOnceHung))
    found = runner.run_check("test", check())
    may_end.set()
    assert [one.text for _, one in found] == ["so far", "the check did not finish in 40 s"]


def test_a_check_that_raises_keeps_its_earlier_findings():
    check = (ok(str(1 / number)) for number in (1, 0))
    assert [one.verdict for _, one in runner.run_check("test", check)] == ["ok", "fault"]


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


def test_a_healthy_station_passes_and_is_nudged_once_yes_is_typed(
    tmp_path, machine, trailer, mosquitto, monkeypatch, capsys
):
    config, moved_before = configure(tmp_path, port=mosquitto.port), {}
    for file in (tmp_path / "sodar").iterdir():  # as if written when its period ended
        os.utime(file, (0, machine.now().timestamp() // 600 * 600))
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"no\n")  # typed ahead

    def answer(prompt):
        if "Type yes" in prompt:
            moved_before[prompt.rpartition("\n")[2][:14]] = any(trailer.angles_deg)
            os.write(keyboard, b"yes\n")

    with os.fdopen(terminal) as stdin, monkeypatch.context() as patch:
        patch.setattr("sodarcal.runtime.machine.Machine", lambda: machine)
        patch.setattr(sys, "stdin", stdin)
        patch.setattr(sys, "stderr", SimpleNamespace(write=answer, flush=lambda: None))
        with pytest.raises(typer.Exit) as stop:
            doctor(tmp_path / "station.toml", as_json=True, nudge=True)
    os.close(keyboard)
    findings = json.loads(capsys.readouterr().out)["findings"]
    assert stop.value.exit_code == 0, findings
    assert moved_before == {"Type yes to mo": False, "Type yes or no": True}
    passed = {one["check"] for one in findings if one["verdict"] == "ok"}
    assert len(devices := runner.fitted_devices(config)) == 6
    assert passed >= {"broker", "disk", "SODAR files", "nudge", *devices}


@pytest.mark.processes
def test_the_devices_of_a_running_service_are_checked_from_its_messages(tmp_path, mosquitto):
    def findings():
        report = runner.run_checks(tmp_path / "station.toml", SyncedMachine())
        return "\n".join(f"{check} {one.verdict} {one.text}" for check, one in report)

    only_tilt = {"transponder": None, "slm": None, "weather": None}
    configure(tmp_path, only_tilt | {"tilt.inclinometer.silent_s": 2}, mosquitto.port)
    service = [*SODARCAL, "run", "tilt", "--config", tmp_path / "station.toml"]
    with (
        real_time_trailer(tmp_path) as trailer,
        Operator(mosquitto.port, "trailer-1") as operator,
        running(service, tmp_path / "log"),
    ):
        wait_for(lambda: operator.newest("live/tilt").get("level"))
        assert "inclinometer ok the tilt service reads" in findings()
        trailer.inclinometer.silent = trailer.platform.emergency_stop = True
        wait_for(lambda: len(operator.newest("status/tilt").get("problems", ())) == 2)
        report = findings()
    assert "services fault tilt/fault: the emergency stop was pressed" in report
    assert "inclinometer fault the inclinometer is silent" in report


def test_every_problem_that_a_service_can_have_has_a_remedy_and_a_row_in_the_manual():
    codes = {"disk", "outbox", "unsafe-wind", *(f"sodar/{flag.text}" for flag in FAULT_FLAGS)}
    package = Path(sodarcal_station.__file__).parent
    for file in package.glob("*/*.py"):
        text = file.read_text()
        for body in re.findall(r"def _?problems\(self\).*?(?=\n    def |\Z)", text, re.S):
            found = re.findall(r'"([a-z_-]+)"(?:\] =|:)', body)
            codes |= {code if code in codes else f"{file.parent.name}/{code}" for code in found}
    assert codes == set(REMEDIES)
    manual = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text()
    assert codes <= set(re.findall(r"^\| `(.*?)` \|", manual, re.M))
