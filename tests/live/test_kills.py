"""Real processes are killed and suspended, and the simulator's supervisor starts them again."""

import os
import re
import signal
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from sodarcal.contract.topics import SERVICES
from sodarcal_station.simulator import platform
from sodarcal_station.simulator.pins import open_levels
from tests.live.servers import SODARCAL, Operator, running
from tests.waiting import wait_for

SLOW_PERIOD_S = 160
"""With it the platform moves at a real 1°/s, so that no machine is too busy to catch a move."""


@contextmanager
def station(folder, mosquitto, period_s, *options):
    broker = f"127.0.0.1:{mosquitto.port}"
    command = [*SODARCAL, "simulate", "--out", folder, "--period", str(period_s), *options]
    with (
        Operator(mosquitto.port, "trailer-1") as operator,
        running([*command, "--broker", broker], folder.with_suffix(".log")),
    ):
        operator.await_online(*SERVICES)
        yield operator


def kill(operator, service):
    """Returns once another process has taken its place."""
    pid = operator.newest(f"status/{service}")["pid"]
    os.kill(pid, signal.SIGKILL)
    wait_for(lambda: operator.newest(f"status/{service}")["pid"] != pid, 60)


def motor_is_on(folder):
    levels = open_levels(folder / "devices" / "pins")
    return any(levels[pin] for pin in (platform.ENABLE, platform.RAISE, platform.LOWER))


def written_starts(folder):
    text = "".join(file.read_text() for file in (folder / "sodar").iterdir())
    stamps = re.findall(r"^SIMULATED (\S+ \S+) TO", text, re.MULTILINE)
    return [f"{datetime.strptime(f'{s}Z', '%m/%d/%Y %H:%M:%S%z'):%FT%TZ}" for s in stamps]


def test_a_calibration_outlives_the_death_of_every_process(tmp_path, mosquitto, influxdb):
    folder = tmp_path / "sim"
    with station(folder, mosquitto, 2, "--influx", influxdb.url) as operator:
        operator.command("calibrate", id="job", angles_deg=[-20, 20], cycles=7)
        wait_for(lambda: operator.newest("live/progress").get("step"), 60)
        for service in SERVICES:
            kill(operator, service)
        influxdb.stop()
        mosquitto.stop()
        periods = len(written_starts(folder))
        wait_for(lambda: len(written_starts(folder)) > periods)
        assert [reply["state"] for reply in operator.messages("reply")][-1] == "accepted"
        mosquitto.start()
        influxdb.start()

        outcome = operator.outcome("job", 150)
        assert outcome["state"] == "done", outcome
        assert operator.newest("live/progress")["step"] == 14
        assert abs(operator.newest("live/truth")["angle_deg"]) < 0.5
        assert not motor_is_on(folder)

        written = written_starts(folder)
        query = "SELECT flags FROM wind WHERE height_m = '50'"
        wait_for(
            lambda: [row["time"] for row in influxdb.rows(query)][: len(written)] == written, 90
        )
        assert sum("tilted" in (row["flags"] or "") for row in influxdb.rows(query)) >= 14
        (stored,) = wait_for(lambda: influxdb.rows("SELECT zenith_deg FROM result"))
        assert stored["zenith_deg"] == operator.newest("result/calibration")["zenith_deg"]


def interrupt_a_move(folder, mosquitto, how):
    with station(folder, mosquitto, SLOW_PERIOD_S) as operator:
        wait_for(lambda: operator.newest("live/tilt").get("unsafe", "unheard") is None)
        operator.command("move", id="move", angle_deg=35)
        wait_for(lambda: operator.newest("live/truth")["angle_deg"] > 2)
        assert motor_is_on(folder)
        pid = operator.newest("status/tilt")["pid"]
        os.kill(pid, how)
        wait_for(lambda: not motor_is_on(folder))
        assert not Path(f"/proc/{pid}").exists()

        def rests_until(condition):
            def check():
                assert not motor_is_on(folder)
                return condition()

            wait_for(check, 60)

        rests_until(lambda: "left-tilted" in operator.newest("status/tilt")["problems"])
        assert operator.outcome("move")["state"] == "failed"
        heard = len(operator.messages("live/tilt"))
        rests_until(lambda: len(operator.messages("live/tilt")) > heard + 3)
        assert operator.newest("live/truth")["angle_deg"] < 25


def test_the_motor_stops_and_stays_stopped_when_tilt_is_killed_in_mid_move(tmp_path, mosquitto):
    interrupt_a_move(tmp_path / "sim", mosquitto, signal.SIGKILL)


def test_the_watchdog_ends_a_tilt_service_that_hangs_in_mid_move(tmp_path, mosquitto):
    interrupt_a_move(tmp_path / "sim", mosquitto, signal.SIGSTOP)
