"""The simulator's trailer on a virtual clock, and settings that a test can make wrong."""

import threading
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import tomli_w

from sodarcal.client.connection import BrokerConnection
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.runner import load_config
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.trailer import Trailer
from tests.live.servers import reserve_port
from tests.station.virtual import Cable


class FastScenario(Scenario):
    speed_deg_s, inertia_s, frame_s = 10.0, 0.01, 0.01


class SyncedMachine(Machine):
    def synced(self):
        return True


class VirtualMachine(SyncedMachine):
    """A computer wired to a simulated trailer. Time passes only in `sleep`."""

    def __init__(self, folder):
        self.scenario = FastScenario(folder, period_s=600)
        self._start = datetime.fromtimestamp(time.time() // 600 * 600 + 1, UTC)
        self._seconds, self._unplayed_s = 0.0, 0.0
        self._cables, self._timers, self._card = {}, {}, None
        self.trailer = trailer = Trailer(self.scenario, self._start, self._add_cable)
        trailer.on_step, trailer.angles_deg = lambda: None, []
        trailer.platform.step(0)

    def now(self):
        return self._start + timedelta(seconds=self._seconds)

    def monotonic(self):
        return 1000 + self._seconds

    def sleep(self, seconds):
        trailer, step_s = self.trailer, self.scenario.frame_s
        for _ in range(round(seconds / step_s)):
            self._seconds += step_s
            trailer.step(self.now())
            trailer.angles_deg.append(trailer.platform.angle_deg)
            trailer.on_step()
            for action in [a for a, due_s in self._timers.items() if due_s <= self._seconds]:
                del self._timers[action]
                action()
            blocks, self._unplayed_s = divmod(
                self._unplayed_s + step_s, trailer.acoustic_path.block_s
            )
            for _ in range(int(blocks) if self._card else 0):
                trailer.acoustic_path.play_block(self._exchange)

    def timer(self, seconds, action):
        """A stand-in for `threading.Timer`."""
        return SimpleNamespace(
            start=lambda: self._timers.update({action: self._seconds + seconds}),
            cancel=lambda: self._timers.pop(action, None),
        )

    def open_serial(self, port, baud):
        if port not in self._cables:
            return super().open_serial(port, baud)
        self._cables[port].other.read()  # opening a real port discards what is waiting
        return self._cables[port].other

    def open_card(self, settings, inputs, outputs, callback):
        if settings.device != self.scenario.sound_card:
            return super().open_card(settings, inputs, outputs, callback)
        self._card = callback
        return SimpleNamespace(close=lambda: setattr(self, "_card", None))

    def _add_cable(self, path):
        return self._cables.setdefault(str(path), Cable())

    def _exchange(self, recorded):
        played = np.ones_like(recorded)
        self._card(recorded, played, False)
        return played


def configure(folder, changes=(), port=None):
    """`changes` are by dotted key, and None removes one."""
    settings = FastScenario(folder, period_s=600).settings(("127.0.0.1", port or reserve_port()))
    quick = {"tilt.settle_s": 0.05, "tilt.actuator.dead_time_s": 0.05, "station.archive_mb": 1}
    for key, value in (quick | {"tilt.inclinometer.silent_s": 0.3} | dict(changes)).items():
        *sections, name = key.split(".")
        table = settings
        for section in sections:
            table = table.setdefault(section, {})
        table.pop(name, None) if value is None else table.update({name: value})
    (folder / "station.toml").write_text(tomli_w.dumps(settings))
    return load_config(folder / "station.toml")


def no_messages(config):
    """A broker check that has received nothing."""
    return BrokerCheck(config, BrokerConnection, Machine())


@contextmanager
def real_time_trailer(folder):
    """The trailer on real pseudo-terminals, for a service in another process."""
    scenario, stop = FastScenario(folder, period_s=600), threading.Event()
    trailer = Trailer(scenario, datetime.now(UTC))
    trailer.platform.step(0)

    def run():
        while not stop.wait(scenario.frame_s):
            trailer.step(datetime.now(UTC))

    thread = threading.Thread(target=run)
    with closing(trailer):
        thread.start()
        try:
            yield trailer
        finally:
            stop.set()
            thread.join()


def problems(findings):
    """The warnings and faults, as text."""
    return [
        f"{one.verdict}: {one.text} -> {one.remedy}"
        for one in findings
        if one.verdict in ("warning", "fault")
    ]


def only_problem(findings):
    """The only warning or fault, so that a test cannot match another by accident."""
    found = problems(findings)
    assert len(found) == 1, found
    return found[0]
