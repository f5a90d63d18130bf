"""Real processes, and SQLite's real errors, on a hung, full or read-only disk."""

from pathlib import Path

import pytest

from sodarcal.contract.topics import SERVICES
from sodarcal_station.simulator.platform import ENABLE, RAISE
from tests.live.failing_disk import rig
from tests.waiting import wait_for

pytestmark = pytest.mark.processes

NEEDED_TO_MOVE = ("sodar", "tilt", "conductor")


def peak_memory_kib(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0])


def test_neither_huge_commands_nor_a_hung_disk_keep_a_stop_from_the_motor(tmp_path, mosquitto):
    with rig(tmp_path / "a", mosquitto.port) as station:
        operator = station.operator
        station.start(*NEEDED_TO_MOVE, healthy_disk=("sodar", "conductor"))

        station.set_fault("hung")
        station.send("move", angle_deg=30)
        wait_for(lambda: station.platform.motor_on and station.has_hung())
        stop = station.send("stop")
        wait_for(lambda: not station.platform.motor_on)
        assert station.platform.angle_deg < 20  # so neither the target nor the lease stopped it
        station.set_fault(None)
        wait_for(lambda: stop in str(operator.newest("live/tilt")["last_stop"]))

        # One connection and one QoS, so that the small command arrives last.
        before_kib = peak_memory_kib(station.processes["tilt"])
        for name in ("move", "stop"):
            operator.publish(f"command/{name}", {"id": "huge", "pad": "x" * 30_000_000}, qos=1)
        for _ in range(25):  # more than a broker has in flight at once
            operator.publish("command/stop", {"id": "large", "pad": "x" * 70_000}, qos=1)
        operator.publish("command/stop", {"id": "small"}, qos=1)
        wait_for(lambda: "small" in str(operator.newest("live/tilt")["last_stop"]))
        assert peak_memory_kib(station.processes["tilt"]) - before_kib < 15_000  # half of one


@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_a_stopped_run_stays_stopped_and_the_station_parks_and_recovers(tmp_path, mosquitto, fault):
    def with_disk_problem():
        return {
            name for name in SERVICES if "disk" in operator.newest(f"status/{name}")["problems"]
        }

    with rig(tmp_path / "a", mosquitto.port, period_s=3) as station:
        operator, platform = station.operator, station.platform
        station.start(*NEEDED_TO_MOVE)
        job = station.send("calibrate", angles_deg=[-20, 20], cycles=9, hold_periods=99)
        wait_for(
            lambda: operator.newest("live/progress").get("doing") == "holding -20°",
            what=operator.last_events,
        )
        # The tilt service may notice the fault, and begin to park, before the stop arrives.
        station.set_fault(fault)
        assert station.do("stop")["state"] == "done"
        assert operator.outcome(job)["state"] == "aborted"
        station.kill_all()

        platform.levels[ENABLE] = platform.levels[RAISE] = 1e-6
        assert station.sodarcal("motor-off").wait() == 0
        assert not platform.motor_on
        wait_for(lambda: abs(platform.rate_deg_s) < 0.01)
        stopped_deg = platform.angle_deg

        station.start(*SERVICES, may_tilt=False)
        wait_for(lambda: "tilt" in with_disk_problem())
        wait_for(lambda: "disk" in str(operator.newest("live/tilt")["unsafe"]))
        assert operator.newest("status/conductor")["procedure"] is None
        assert "disk" in station.do("move", angle_deg=5)["reason"]
        assert operator.outcome(job)["state"] == "aborted"
        assert platform.angle_deg == pytest.approx(stopped_deg, abs=0.1)
        assert station.do("park")["state"] == "done"

        station.set_fault(None)
        wait_for(lambda: not with_disk_problem(), what=with_disk_problem)
        operator.wait_until_ready(*SERVICES)
        assert station.do("move", angle_deg=5)["state"] == "done"
        assert all(process.poll() is None for process in station.processes.values())
