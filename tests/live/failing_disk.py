"""Real service processes on a disk that fails on demand, with the simulated trailer in reach."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.station import simulated_station
from tests.live.servers import SODARCAL, Operator, program
from tests.waiting import wait_for

PERIOD_S = 160
"""With it the platform moves at a real 1°/s, and its inclinometer speaks ten times a second."""


class Rig:
    def __init__(self, folder, trailer, operator):
        self.folder, self.platform, self.operator = folder, trailer.platform, operator
        self.processes, self._ids = {}, count()
        self._fault, library = folder.with_suffix(".fault"), folder.with_suffix(".so")
        source = Path(__file__).with_suffix(".c")
        subprocess.run(
            [program("gcc", "gcc"), "-shared", "-fPIC", source, "-o", library], check=True
        )
        self._variables = os.environ | {
            "LD_PRELOAD": str(library),
            "DISK_FOLDER": str(folder),
            "DISK_FAULT": str(self._fault),
            "SODARCAL_RAM_DIR": str(folder.parent),
            "SODARCAL_CONFIG": str(folder / "station.toml"),
        }

    def set_fault(self, fault):
        """To "slow", "full", "read-only" or None."""
        self._fault.unlink(missing_ok=True)
        if fault:
            self._fault.symlink_to(fault)

    def sodarcal(self, *arguments):
        with (self.folder / "logs" / "all.log").open("ab") as log:
            return subprocess.Popen([*SODARCAL, *arguments], env=self._variables, stderr=log)

    def start(self, *services):
        self.processes |= {name: self.sodarcal("run", name) for name in services}
        for name in services:
            wanted = {"online": True, "pid": self.processes[name].pid}.items()
            wait_for(lambda n=name, w=wanted: w <= self.operator.newest(f"status/{n}").items(), 120)

    def kill_all(self):
        while self.processes:
            _, process = self.processes.popitem()
            process.kill()
            process.wait()

    def send(self, name, **arguments):
        command_id = f"{name}-{next(self._ids)}"
        self.operator.publish(f"command/{name}", {"id": command_id, **arguments})
        return command_id

    def do(self, name, **arguments):
        return self.operator.outcome(self.send(name, **arguments), 90)

    def await_motor(self, is_on):
        """The time, to a millisecond or two, at which the pins were found so."""
        end_s = time.monotonic() + 90
        while self.platform.motor_on != is_on:
            assert time.monotonic() < end_s, self.operator.messages("reply")[-3:]
            time.sleep(0.001)
        return time.monotonic()


@contextmanager
def rig(folder, port, period_s=PERIOD_S):
    scenario = Scenario(folder, folder.name, period_s)
    with ExitStack() as stack:
        station = stack.enter_context(simulated_station(scenario, [], ("127.0.0.1", port)))
        made = Rig(folder, station.trailer, stack.enter_context(Operator(port, folder.name)))
        stack.callback(made.kill_all)
        yield made
