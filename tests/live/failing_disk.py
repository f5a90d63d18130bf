"""Real service processes on a disk that fails on demand, beside a simulated trailer."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.station import simulated_station
from tests.live.servers import SODARCAL, Operator, program
from tests.waiting import TIMEOUT_S

PERIOD_S = 160
"""With it the platform moves at a real 1°/s, and its inclinometer is read ten times a second."""


class Rig:
    """Starts services with failing_disk.c preloaded, and sends them commands."""

    def __init__(self, folder, trailer, operator):
        self.folder, self.platform, self.operator = folder, trailer.platform, operator
        self.processes, self._ids = {}, count()
        self._old_pids, self._hung = set(), folder.with_suffix(".hung")
        self._fault, library = folder.with_suffix(".fault"), folder.with_suffix(".so")
        source = Path(__file__).with_suffix(".c")
        subprocess.run(
            [program("gcc", "gcc"), "-shared", "-fPIC", source, "-o", library], check=True
        )
        self._variables = os.environ | {
            "LD_PRELOAD": str(library),
            "DISK_FOLDER": str(folder),
            "DISK_FAULT": str(self._fault),
            "DISK_HUNG": str(self._hung),
            "SODARCAL_RAM_DIR": str(folder.parent),
            "SODARCAL_CONFIG": str(folder / "station.toml"),
        }

    def set_fault(self, fault):
        """Set it to "slow", "hung", "full", "read-only" or None."""
        self._fault.unlink(missing_ok=True)
        if fault:
            self._fault.symlink_to(fault)

    def has_hung(self):
        """Whether a flush has had to wait for a hung disk."""
        return self._hung.exists()

    def sodarcal(self, *arguments, healthy_disk=False):
        variables = self._variables | ({"LD_PRELOAD": ""} if healthy_disk else {})
        with (self.folder / "logs" / "all.log").open("ab") as log:
            return subprocess.Popen([*SODARCAL, *arguments], env=variables, stderr=log)

    def start(self, *services, healthy_disk=(), may_tilt=True):
        """Start services and wait until they are ready. Those in `healthy_disk` see no fault."""
        for name in services:
            self.processes[name] = self.sodarcal("run", name, healthy_disk=name in healthy_disk)
        self.operator.wait_until_ready(*services, old_pids=self._old_pids, may_tilt=may_tilt)

    def kill_all(self):
        while self.processes:
            _, process = self.processes.popitem()
            process.kill()
            process.wait()
            self._old_pids.add(process.pid)

    def send(self, name, **arguments):
        command_id = f"{name}-{next(self._ids)}"
        self.operator.publish(f"command/{name}", {"id": command_id, **arguments})
        return command_id

    def do(self, name, **arguments):
        return self.operator.outcome(self.send(name, **arguments))

    def await_motor(self, is_on):
        """Wait until the motor is on or off, and return the time to a millisecond or two."""
        end_s = time.monotonic() + TIMEOUT_S
        while self.platform.motor_on != is_on:
            assert time.monotonic() < end_s, self.operator.messages("reply")[-3:]
            time.sleep(0.001)
        return time.monotonic()


@contextmanager
def rig(folder, port, period_s=PERIOD_S):
    """A `Rig` on the broker at `port`, with no service started yet."""
    scenario = Scenario(folder, folder.name, period_s)
    with ExitStack() as stack:
        station = stack.enter_context(simulated_station(scenario, [], ("127.0.0.1", port)))
        made = Rig(folder, station.trailer, stack.enter_context(Operator(port, folder.name)))
        stack.callback(made.kill_all)
        yield made
