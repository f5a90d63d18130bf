"""Real processes, and SQLite's real errors, on a slow, full or read-only disk."""

from pathlib import Path

import pytest

from sodarcal.contract.topics import SERVICES
from sodarcal_station.simulator.platform import ENABLE, RAISE
from tests.live.failing_disk import rig
from tests.waiting import wait_for

MOVERS = ("sodar", "tilt", "conductor")


def test_a_stop_is_obeyed_while_the_tilt_service_waits_for_a_flush(tmp_path, mosquitto):
    with rig(tmp_path / "a", mosquitto.port) as station:
        station.start(*MOVERS)
        station.send("move", angle_deg=30)
        station.await_motor(is_on=True)
        station.do("stop")
        station.set_fault("slow")
        station.send("move", angle_deg=30)
        station.await_motor(is_on=True)  # the run's start is now being stored
        told = len(station.operator.messages("live/tilt"))
        station.send("stop")
        station.await_motor(is_on=False)
        assert not any(one["motor_on"] for one in station.operator.messages("live/tilt")[told:])


@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_a_stopped_run_stays_stopped_and_the_station_parks_and_recovers(tmp_path, mosquitto, fault):
    with rig(tmp_path / "a", mosquitto.port, period_s=4) as station:
        operator, platform = station.operator, station.platform
        station.start(*MOVERS)
        job = station.send("calibrate", angles_deg=[-20, 20], cycles=9, hold_periods=9)
        wait_for(lambda: operator.newest("live/progress").get("doing") == "holding -20°", 60)
        station.set_fault(fault)
        assert station.do("stop")["state"] == "done"
        station.kill_all()

        platform.levels[ENABLE] = platform.levels[RAISE] = 1e-6
        assert station.sodarcal("motor-off").wait() == 0
        assert not platform.motor_on

        station.start(*SERVICES)
        wait_for(lambda: "disk" in operator.newest("status/tilt")["problems"])
        assert operator.newest("status/conductor")["procedure"] is None
        assert operator.outcome(job)["state"] == "aborted"
        assert platform.angle_deg < -5
        assert "disk" in station.do("move", angle_deg=5)["reason"]
        assert station.do("park")["state"] == "done"

        station.set_fault(None)
        statuses = [f"status/{name}" for name in SERVICES]
        wait_for(
            lambda: not any("disk" in operator.newest(one)["problems"] for one in statuses), 60
        )
        assert station.do("move", angle_deg=5)["state"] == "done"
        assert all(process.poll() is None for process in station.processes.values())


def test_a_huge_command_never_reaches_the_tilt_service(tmp_path, mosquitto):
    def peak_kib():
        status = Path(f"/proc/{station.processes['tilt'].pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0])

    with rig(tmp_path / "a", mosquitto.port) as station:
        station.start("tilt")
        before_kib = peak_kib()
        for name in ("move", "stop"):
            station.operator.publish(f"command/{name}", {"id": "huge", "pad": "x" * 30_000_000})
        for _ in range(25):  # more than a broker has in flight at once
            station.operator.command("stop", id="large", pad="x" * 70_000)
        station.operator.command("stop", id="small")
        wait_for(lambda: "small" in str(station.operator.newest("live/tilt").get("last_stop")))
        assert peak_kib() - before_kib < 15_000  # half of one such command
