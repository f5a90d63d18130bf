"""`sodarcal simulate` and `sodarcal demo`: every service as a process, on the real clock."""

import json
import signal
import subprocess

import pytest
import urllib3

from sodarcal.contract.topics import SERVICES
from tests.dashboard.browser import simulation
from tests.live.servers import SODARCAL, Operator
from tests.waiting import TIMEOUT_S, wait_for


def post(station, path, body, **headers):
    """Post to the dashboard as its page would."""
    origin = station.url.rstrip("/")
    response = urllib3.request(
        "POST", origin + path, json=body, headers={"Origin": origin, **headers}, timeout=TIMEOUT_S
    )
    assert response.status < 300, response.data
    return response


@pytest.mark.processes
def test_a_simulation_takes_commands_from_mqtt_and_its_page_and_drives_every_device(
    tmp_path, monkeypatch
):
    """Each procedure is only begun. The virtual station's tests run them to their results."""

    def fastest_ms():
        by_gate = operator.newest("record/profile")["by_gate"]
        speeds_ms = by_gate.get("speed_ms", ())  # absent after a period with no echo
        return max(filter(None, speeds_ms), default=0)

    monkeypatch.delenv("SODARCAL_DASHBOARD_PASSWORD", raising=False)
    with (
        simulation(tmp_path, "--period", "2", "--fault", "gain") as station,
        Operator(int(station.broker), "trailer-1") as operator,
    ):
        operator.wait_until_ready(*SERVICES)
        wait_for(lambda: operator.newest("live/truth") and operator.newest("record/profile"))
        operator.command("move", "--retain", id=1, angle_deg=-20)
        assert "retained" in operator.outcome(1)["reason"]
        operator.command("move", id=2, angle_deg=10)
        assert operator.outcome(2)["state"] == "done"
        wait_for(lambda: abs(operator.newest("live/truth")["angle_deg"] - 10) < 0.4)
        assert min(truth["angle_deg"] for truth in operator.messages("live/truth")) > -0.1

        operator.command("beam-scan", id="scan", step_deg=2, pulses=5)
        wait_for(lambda: operator.newest("record/pulses").get("pulses"), what=operator.last_events)
        login = post(station, "/api/login", {"password": station.password})
        cookie, token = login.headers["Set-Cookie"].partition(";")[0], login.json()["token"]
        sent = post(station, "/api/command/park", {}, Cookie=cookie, **{"X-CSRF-Token": token})
        assert operator.outcome(sent.json()["id"])["state"] == "done"
        assert operator.outcome("scan")["state"] == "aborted"

        operator.command("audit", id="audit", tests=["speeds"], hold_periods=9)
        wait_for(lambda: operator.newest("live/progress")["id"] == "audit")
        wait_for(lambda: fastest_ms() == pytest.approx(1.03 * 30, abs=0.3), what=fastest_ms)

        station.process.send_signal(signal.SIGINT)
        assert station.process.wait(TIMEOUT_S) == 0
    files = [path for path in (tmp_path / "sim").rglob("*") if path.is_file()]
    assert not any(station.password.encode() in path.read_bytes() for path in files)


@pytest.mark.processes
def test_the_demo_finds_the_true_angle_and_leaves_a_certificate(tmp_path):
    command = [*SODARCAL, "demo", "--out", tmp_path, "--true-zenith", "16.8", "--seed", "3"]
    demo = subprocess.run([*command, "--json"], capture_output=True, text=True, check=False)
    assert demo.returncode == 0, demo.stderr
    result = json.loads(demo.stdout)
    assert abs(result["zenith_deg"] - 16.8) < 3 * result["sigma_deg"]
    assert result["sigma_deg"] <= 0.35  # its target; timing chooses the periods, and so 0.2 to 0.3
    assert "imulated" in (tmp_path / "certificate.html").read_text()
    assert all(word in demo.stderr for word in ("online", "holding -", "estimate"))
    assert "cannot tell" not in {check["verdict"] for check in result["checks"].values()}
    again = [*SODARCAL, "calibrate", "wind.dat", "--tilt-log", "tilt.csv", "--json"]
    offline = json.loads(subprocess.check_output(again, cwd=tmp_path))
    assert offline["zenith_deg"] == pytest.approx(result["zenith_deg"], abs=result["sigma_deg"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run tilt --config none.toml", "cannot read none.toml"),
        ("run tilt", "needs a [tilt] section"),
        ("simulate --out . --broker 127.0.0.1:x", "should be HOST:PORT"),
        ("simulate --out . --period 2.5", "whole seconds"),
        ("simulate --out . --station a/b", "station.name"),
        ("simulate --out .", "is not the simulator's"),
    ],
)
def test_bad_usage_exits_with_2_and_names_the_cause(tmp_path, arguments, cause):
    (tmp_path / "station.toml").write_text(
        '[station]\nname = "a"\ndata_dir = "."\n[sodar]\nfolder = "."'
    )
    command = [*SODARCAL, *arguments.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert cause in done.stderr
