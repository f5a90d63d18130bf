"""How soon the pins are off while every flush takes 3 s: `python -m benchmarks.halts [TRIES]`.

Real sodar, tilt and conductor processes drive the simulated platform, on several stations at once.
"""

import random
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from sodarcal_station.simulator.platform import EMERGENCY_STOP
from tests.live.failing_disk import rig
from tests.live.servers import Mosquitto

STATIONS = 20
LIMIT_S = 0.2


def begin_move(station, distance_deg):
    """Toward level. The tilt service stores the motor's start, so a flush begins with it."""
    angle_deg = station.platform.angle_deg
    target_deg = round(angle_deg - np.copysign(distance_deg, angle_deg), 2)
    move = station.send("move", angle_deg=target_deg)
    station.await_motor(is_on=True)
    return move, target_deg


def stop(station, chance):
    begin_move(station, 8)
    time.sleep(chance.uniform(0.1, 2.5))
    asked_s, command = time.monotonic(), station.send("stop")
    late_s = station.await_motor(is_on=False) - asked_s
    station.operator.outcome(command, 90)
    return late_s


def emergency_stop(station, chance):
    """Timed from when its pin opens."""
    move, _ = begin_move(station, 8)
    time.sleep(chance.uniform(0.1, 2.5))
    station.platform.emergency_stop = True
    while not station.platform.levels[EMERGENCY_STOP]:
        time.sleep(0.001)
    pressed_s = time.monotonic()
    late_s = station.await_motor(is_on=False) - pressed_s
    station.operator.outcome(move, 90)
    station.platform.emergency_stop = False
    while not station.operator.newest("live/tilt")["fault"]:
        time.sleep(0.1)
    assert station.do("reset")["state"] == "done"
    return late_s


def target(station, chance):
    """Zero if the pins were off before the platform got there, as they should be, for it coasts."""
    move, target_deg = begin_move(station, chance.uniform(0.8, 1.8))
    way, reached_s = np.sign(target_deg - station.platform.angle_deg), None
    while station.platform.motor_on:
        if reached_s is None and way * (station.platform.angle_deg - target_deg) >= 0:
            reached_s = time.monotonic()
        time.sleep(0.001)
    late_s = time.monotonic() - reached_s if reached_s else 0.0
    assert station.operator.outcome(move, 90)["state"] == "done"
    return late_s


def on_one_station(folder, port, tries):
    chance = random.Random(folder.name)
    with rig(folder, port) as station:
        station.start("sodar", "tilt", "conductor")
        assert station.do("move", angle_deg=1.5)["state"] == "done"
        station.set_fault("slow")
        return [[trial(station, chance) for trial in TRIALS] for _ in range(tries)]


TRIALS = (stop, emergency_stop, target)


def main(tries=100):
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name, "broker")) as broker,
        ThreadPoolExecutor(STATIONS) as pool,
    ):
        runs = [
            pool.submit(on_one_station, Path(name, f"s{n:02}"), broker.port, -(-tries // STATIONS))
            for n in range(STATIONS)
        ]
        late_s = np.concatenate([run.result() for run in runs])
    print(f"| pins off after | within {LIMIT_S:g} s | median | slowest |\n|---|---|---|---|")
    for trial, times_s in zip(TRIALS, late_s.T, strict=True):
        name, in_time = trial.__name__.replace("_", " "), np.sum(times_s <= LIMIT_S)
        print(
            f"| {name} | {in_time} of {len(times_s)} "
            f"| {1000 * np.median(times_s):.0f} ms | {1000 * times_s.max():.0f} ms |"
        )
    sys.exit(bool(late_s.max() > LIMIT_S))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
