"""The simulator's trailer on real pseudo-terminals, with settings that a test can spoil."""

import threading
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import tomli_w

from sodarcal.client.connection import BrokerConnection
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.runner import load_config
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.simulator.acoustic_path import CardServer
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.station import free_port
from sodarcal_station.simulator.trailer import Trailer


class Brisk(Scenario):
    speed_deg_s, inertia_s, frame_s = 10.0, 0.01, 0.01


class SetClock(Machine):
    def synced(self):
        return True


def configure(folder, changes=(), port=None):
    """`changes` are by dotted key, and None removes one."""
    settings = Brisk(folder, period_s=600).settings(("127.0.0.1", port or free_port()))
    quick = {"tilt.settle_s": 0.05, "tilt.actuator.dead_time_s": 0.05, "station.archive_mb": 1}
    for key, value in (quick | {"tilt.inclinometer.silent_s": 0.3} | dict(changes)).items():
        *sections, name = key.split(".")
        table = settings
        for section in sections:
            table = table.setdefault(section, {})
        table.pop(name, None) if value is None else table.update({name: value})
    (folder / "station.toml").write_text(tomli_w.dumps(settings))
    return load_config(folder / "station.toml")


def unheard(config):
    return BrokerCheck(config, BrokerConnection)


@contextmanager
def running_trailer(folder):
    scenario = Brisk(folder, period_s=600)
    trailer, stop = Trailer(scenario, datetime.now(UTC)), threading.Event()
    trailer.stage.block_s = 0.001
    trailer.on_step, trailer.angles_deg = lambda: None, []
    trailer.platform.step(0)

    def run():
        while not stop.wait(scenario.frame_s / 2):
            trailer.step(datetime.now(UTC))
            trailer.angles_deg.append(trailer.platform.angle_deg)
            trailer.on_step()

    thread = threading.Thread(target=run)
    with closing(trailer), closing(CardServer(trailer.stage, scenario.sound_card)):
        thread.start()
        try:
            yield trailer
        finally:
            stop.set()
            thread.join()


def troubles(findings):
    return [
        f"{one.verdict}: {one.text} -> {one.remedy}"
        for one in findings
        if one.verdict in ("warning", "fault")
    ]


def the_trouble(findings):
    """The only one, so that a planted fault is not named by accident among many."""
    found = troubles(findings)
    assert len(found) == 1, found
    return found[0]
