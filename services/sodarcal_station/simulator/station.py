"""Runs a simulated station on the real clock: trailer, broker, and a process for each service."""

import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

import tomli_w

from sodarcal.contract.config import Config, parse_config
from sodarcal.errors import InputError
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.storage.run_files import lock_files
from sodarcal_station.simulator.acoustic_path import CardServer
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.supervisor import Supervisor, Unit
from sodarcal_station.simulator.trailer import Trailer

LOOPBACK = "127.0.0.1"
BROKER_START_S = 20.0
TRUTH_EVERY_S = 0.1
TILT_WATCHDOG_S = 3.0


@dataclass(frozen=True)
class SimulatedStation:
    """The parts of a running simulation."""

    config: Config
    services: Supervisor
    trailer: Trailer


@contextmanager
def simulated_station(
    scenario: Scenario,
    services: Sequence[str],
    broker: tuple[str, int] | None = None,
    influx_url: str | None = None,
) -> Iterator[SimulatedStation]:
    """Run `services` on a virtual trailer. Without a `broker`, an embedded one is started."""
    folder, address = scenario.folder, broker or (LOOPBACK, free_port())
    config_file = folder / "station.toml"
    text = tomli_w.dumps(scenario.settings(address, influx_url))
    config = parse_config(text, config_file)
    with ExitStack() as stack:
        stack.enter_context(lock_files([folder / "simulator.lock"], f"a simulation in {folder}"))
        header = "# Written by the simulator, anew at every start.\n"
        if config_file.exists() and not config_file.read_bytes().startswith(header.encode()):
            raise InputError(f"{config_file} is not the simulator's: choose another folder")
        config_file.write_text(header + text, encoding="utf-8")
        if broker is None:
            embedded = stack.enter_context(closing(Supervisor(folder / "logs")))
            embedded.start("broker", Unit(["sodarcal_station.simulator.broker", str(address[1])]))
        _await_broker(address, BROKER_START_S if broker is None else 3.0)
        trailer = stack.enter_context(closing(Trailer(scenario, datetime.now(UTC))))
        link = stack.enter_context(closing(MqttLink(config.mqtt, scenario.station, [])))
        stack.enter_context(closing(CardServer(trailer.acoustic_path, scenario.sound_card)))
        stop = threading.Event()
        thread = threading.Thread(target=_run_trailer, args=(trailer, link, scenario.frame_s, stop))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        supervisor = stack.enter_context(closing(Supervisor(folder / "logs")))
        for name in services:
            arguments = ["sodarcal_station", "run", name, "--config", str(config_file)]
            guarded = Unit(arguments, TILT_WATCHDOG_S, trailer.platform.release_pins)
            supervisor.start(name, guarded if name == "tilt" else Unit(arguments))
        yield SimulatedStation(config, supervisor, trailer)


def free_port() -> int:
    """A TCP port on loopback that is free now."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def _await_broker(address: tuple[str, int], timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    while True:
        try:
            socket.create_connection(address, timeout=timeout_s).close()
            return
        except OSError as error:
            if time.monotonic() > deadline_s:
                raise InputError(f"no MQTT broker at {address[0]}:{address[1]}: {error}") from None
            time.sleep(0.05)


def _run_trailer(trailer: Trailer, link: MqttLink, frame_s: float, stop: threading.Event) -> None:
    last_sent = 0.0
    while not stop.wait(frame_s - time.time() % frame_s):
        trailer.step(datetime.now(UTC))
        link.receive(0)
        if (tenth := time.time() // TRUTH_EVERY_S) != last_sent:
            last_sent = tenth
            link.send(trailer.truth.packet())
