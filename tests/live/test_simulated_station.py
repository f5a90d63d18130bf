"""The real processes, on the real clock."""

import json
import os
import signal
import subprocess
import tomllib
from pathlib import Path

import pytest

from sodarcal.contract.topics import SERVICES
from tests.contract.traffic import BEYOND_A_CALIBRATION, overheard
from tests.live.servers import SODARCAL, Operator, running
from tests.waiting import wait_for


def simulate(folder, *options):
    command = [*SODARCAL, "simulate", "--out", folder / "sim", "--period", "2", *options]
    return running(command, folder / "simulate.log")


def test_mosquitto_pub_ends_in_a_result_and_the_data_are_in_influxdb(tmp_path, mosquitto, influxdb):
    options = ["--station", "t1", "--true-zenith", "18.9", "--influx", influxdb.url]
    with (
        overheard(mosquitto.port) as traffic,
        Operator(mosquitto.port, "t1") as operator,
        simulate(tmp_path, "--broker", f"127.0.0.1:{mosquitto.port}", *options) as process,
    ):
        operator.await_online(*SERVICES)
        operator.command("move", "--retain", id="retained", angle_deg=20)
        assert "retained" in operator.outcome("retained")["reason"]

        operator.command("calibrate", id="job", angles_deg=[-28, 8], cycles=3)
        assert operator.outcome("job", 120)["state"] == "done"
        result, truth = operator.newest("result/calibration"), operator.newest("live/truth")
        assert abs(result["zenith_deg"] - 18.9) < 4 * result["sigma_deg"] < 2.5
        assert abs(truth["angle_deg"]) < 0.5
        assert not truth["motor_on"]
        assert "imulated" in Path(result["certificate"]).read_text()

        (stored,) = wait_for(lambda: influxdb.rows("SELECT * FROM result"))
        assert (stored["zenith_deg"], stored["station"]) == (result["zenith_deg"], "t1")
        starts = {profile["start"] for profile in operator.messages("record/profile")}
        query = "SELECT * FROM wind WHERE station = 't1' AND height_m = '50'"
        wait_for(lambda: starts <= {row["time"] for row in influxdb.rows(query)})
        flags = [row["flags"] or "" for row in influxdb.rows(query)]
        assert flags.count("tilted") >= 6
        assert flags[0] == ""
        assert influxdb.rows("SELECT temperature_c FROM weather")

        first = operator.newest("status/tilt")["pid"]
        os.kill(first, signal.SIGKILL)
        wait_for(lambda: operator.newest("status/tilt")["pid"] != first)
        assert any(not status["online"] for status in operator.messages("status/tilt"))

        pids = [operator.newest(f"status/{name}")["pid"] for name in SERVICES]
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 0
        assert not any(Path(f"/proc/{pid}").exists() for pid in pids)
        wait_for(lambda: not any(operator.newest(f"status/{name}")["online"] for name in SERVICES))

    assert traffic.faults == {"command.move: retain is True"}  # which this test sent
    assert traffic.unseen <= BEYOND_A_CALIBRATION


def test_an_audit_ends_in_a_result_and_its_periods_are_flagged(tmp_path, mosquitto, influxdb):
    options = ["--broker", f"127.0.0.1:{mosquitto.port}", "--influx", influxdb.url]
    with (
        overheard(mosquitto.port) as traffic,
        Operator(mosquitto.port, "trailer-1") as operator,
        simulate(tmp_path, *options, "--fault", "gain"),
    ):
        operator.await_online(*SERVICES)
        operator.command("audit", id="job", tests=["speeds"])
        assert operator.outcome("job", 150)["state"] == "done"
        result = operator.newest("result/audit")
        assert result["slope"] == pytest.approx(1.03, abs=0.01)
        assert result["doppler_equation"] == "two-way"
        assert not result["passed"]
        assert "An imaginary, endless plain" in Path(result["certificate"]).read_text()
        assert "imulated" in Path(result["certificate"]).read_text()
        wait_for(lambda: influxdb.rows("SELECT * FROM result"))
        fast = influxdb.rows(
            "SELECT speed_ms, flags FROM wind WHERE speed_ms > 28 AND height_m = '50'"
        )
        assert {row["flags"] for row in fast} == {"transponder"}
    assert not traffic.faults


def test_a_beam_scan_ends_in_a_result_with_the_platform_parked(tmp_path, mosquitto):
    options = ["--broker", f"127.0.0.1:{mosquitto.port}", "--true-zenith", "16.5"]
    with Operator(mosquitto.port, "trailer-1") as operator, simulate(tmp_path, *options):
        operator.await_online(*SERVICES)
        operator.command("beam-scan", id="job", step_deg=2, pulses=5)
        assert operator.outcome("job", 200)["state"] == "done"
        result, truth = operator.newest("result/beam-scan"), operator.newest("live/truth")
        assert result["beams"]["tilted"]["zenith_deg"] == pytest.approx(16.5, abs=1)
        assert result["beams"]["vertical"]["zenith_deg"] == pytest.approx(0, abs=0.5)
        assert "imulated" in Path(result["certificate"]).read_text()
        assert abs(truth["angle_deg"]) < 0.5
        assert not truth["motor_on"]


def test_the_embedded_broker_serves_an_outside_operator_and_refuses_retained_commands(tmp_path):
    config = tmp_path / "sim" / "station.toml"
    with simulate(tmp_path):
        port = wait_for(lambda: config.exists() and tomllib.loads(config.read_text()))["mqtt"][
            "port"
        ]
        with Operator(port, "trailer-1") as operator:
            operator.await_online(*SERVICES)
            operator.command("move", "--retain", id=1, angle_deg=-20)
            assert "retained" in operator.outcome(1)["reason"]
            wait_for(lambda: operator.newest("live/tilt").get("unsafe", "unheard") is None)
            operator.command("move", id=2, angle_deg=10)
            assert operator.outcome(2)["state"] == "done"
            wait_for(lambda: abs(operator.newest("live/truth")["angle_deg"] - 10) < 0.4)
            assert min(truth["angle_deg"] for truth in operator.messages("live/truth")) > -0.1


def test_the_demo_finds_the_true_angle_and_leaves_a_certificate(tmp_path):
    command = [
        *SODARCAL,
        "demo",
        "--out",
        tmp_path,
        "--true-zenith",
        "16.8",
        "--seed",
        "3",
        "--json",
    ]
    demo = subprocess.run(command, capture_output=True, text=True, check=False)
    assert demo.returncode == 0, demo.stderr
    result = json.loads(demo.stdout)
    assert abs(result["zenith_deg"] - 16.8) < 3 * result["sigma_deg"] <= 0.9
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
