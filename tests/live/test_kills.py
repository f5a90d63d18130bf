"""Real processes are killed or suspended, and the simulator's supervisor starts them again."""

import os
import re
import signal
from datetime import datetime
from pathlib import Path

import pytest

from sodarcal.contract.topics import SERVICES
from sodarcal_station.simulator.platform import ENABLE, LOWER, RAISE
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.station import simulated_station
from tests.contract.traffic import BEYOND_A_CALIBRATION, Traffic
from tests.live.servers import SODARCAL, Operator, running
from tests.waiting import TIMEOUT_S, wait_for

pytestmark = pytest.mark.processes

SLOW_PERIOD_S = 160
"""With it the platform moves at a real 1°/s, so that no machine is too busy to catch a move."""


def written_starts(folder):
    """The start of each period in the simulated SODAR's files, as InfluxDB gives it."""
    text = "".join(file.read_text() for file in sorted((folder / "sodar").iterdir()))
    stamps = re.findall(r"^SIMULATED (\S+ \S+) TO", text, re.MULTILINE)
    return [f"{datetime.strptime(f'{s}Z', '%m/%d/%Y %H:%M:%S%z'):%FT%TZ}" for s in stamps]


def test_a_calibration_survives_the_death_of_every_server_and_service(
    tmp_path, mosquitto, influxdb
):
    folder = tmp_path / "sim"
    command = [*SODARCAL, "simulate", "--out", folder, "--period", "2", "--station", "t1"]
    command += ["--broker", f"127.0.0.1:{mosquitto.port}", "--influx", influxdb.url]
    command += ["--true-zenith", "18.9"]
    with (
        Operator(mosquitto.port, "t1", mqtt_5=True) as operator,
        running(command, tmp_path / "simulate.log") as simulator,
    ):
        operator.wait_until_ready(*SERVICES)
        operator.command("move", "--retain", id="retained", angle_deg=20)
        assert "retained" in operator.outcome("retained")["reason"]

        pids = [operator.pid(name) for name in SERVICES]
        os.kill(operator.pid("analyzer"), signal.SIGSTOP)  # so that the run cannot end too soon
        operator.command("calibrate", id="job", angles_deg=[-20, 20], cycles=2)
        wait_for(lambda: operator.newest("live/progress").get("step"), what=operator.last_events)
        influxdb.stop()
        mosquitto.stop()
        periods = len(written_starts(folder))
        wait_for(lambda: len(written_starts(folder)) > periods)
        mosquitto.start()
        influxdb.start()
        operator.wait_until_ready("conductor")  # it has reconnected by itself
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        operator.wait_until_ready(*SERVICES, old_pids=pids)

        outcome = operator.outcome("job")
        assert outcome["state"] == "done", outcome
        assert operator.newest("live/progress")["step"] == 4
        result = wait_for(lambda: operator.newest("result/calibration"))
        assert "imulated" in Path(result["certificate"]).read_text()
        wait_for(lambda: abs(operator.newest("live/truth")["angle_deg"]) < 0.5)
        wait_for(lambda: not operator.newest("live/truth")["motor_on"])
        assert operator.newest("live/truth")["true_zenith_deg"] == 18.9

        (stored,) = wait_for(lambda: influxdb.rows("SELECT * FROM result"))
        assert (stored["zenith_deg"], stored["station"]) == (result["zenith_deg"], "t1")
        written = written_starts(folder)
        query = "SELECT flags FROM wind WHERE station = 't1' AND height_m = '50'"
        wait_for(lambda: [row["time"] for row in influxdb.rows(query)][: len(written)] == written)
        flags = [row["flags"] or "" for row in influxdb.rows(query)]
        assert flags.count("tilted") >= result["periods_used"] >= 2
        assert flags[0] == ""
        wait_for(lambda: influxdb.rows("SELECT temperature_c FROM weather"))

        pids = [operator.pid(name) for name in SERVICES]
        simulator.send_signal(signal.SIGINT)
        assert simulator.wait(TIMEOUT_S) == 0
        assert not any(Path(f"/proc/{pid}").exists() for pid in pids)
        wait_for(lambda: not any(operator.newest(f"status/{name}")["online"] for name in SERVICES))

    traffic = Traffic()
    for message in {(one.topic, one.payload, one.retain, one.qos) for one in operator.received}:
        traffic.on_message(*message)
    assert traffic.faults == {"command.move: retain is True"}  # which this test sent
    assert traffic.unseen <= BEYOND_A_CALIBRATION


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
def test_the_motor_stops_and_stays_stopped_if_tilt_fails_in_mid_move(tmp_path, mosquitto, how):
    """A hung service is killed by its watchdog."""
    scenario, services = Scenario(tmp_path, "t1", SLOW_PERIOD_S), ("sodar", "tilt", "conductor")
    with (
        Operator(mosquitto.port, "t1") as operator,
        simulated_station(scenario, services, ("127.0.0.1", mosquitto.port)) as station,
    ):
        platform = station.trailer.platform
        operator.wait_until_ready(*services)
        operator.command("move", id="move", angle_deg=35)
        wait_for(lambda: platform.angle_deg > 1.5, what=operator.last_events)
        assert platform.motor_on
        pid = operator.pid("tilt")
        os.kill(pid, how)
        assert wait_for(station.services.restart_dead) == ["tilt"]
        assert not Path(f"/proc/{pid}").exists()
        assert not any(platform.levels[pin] for pin in (ENABLE, RAISE, LOWER))
        stopped_deg = platform.angle_deg

        wait_for(lambda: any(not status["online"] for status in operator.messages("status/tilt")))
        assert operator.outcome("move")["state"] == "failed"
        wait_for(lambda: "left-tilted" in operator.newest("status/tilt")["problems"])
        operator.wait_until_ready(*services, old_pids=[pid])
        assert not platform.motor_on
        assert platform.angle_deg == pytest.approx(stopped_deg, abs=0.3)  # it coasts a little
