"""Runs a simulated station and prints its progress, for `simulate` and `demo`."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from rich.console import Console

from sodarcal.client.station import StationClient
from sodarcal.client.tracker import CommandTracker
from sodarcal.contract.messages import Result, decode
from sodarcal.contract.topics import SERVICES, Packet, prefix
from sodarcal.errors import NoResultError
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.runner import Watchdog, stop_signals
from sodarcal_station.cli.progress import MODELS, ProgressPrinter
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.station import SimulatedStation, simulated_station

TIMEOUT_S = 180.0
"""Several times what the demo takes."""


@dataclass
class RunningSimulation:
    """A simulated station. It also serves as the `Connection` of a client to that station."""

    station: SimulatedStation
    link: MqttLink
    progress: ProgressPrinter
    stopping: Callable[[], bool]
    watchdog: Watchdog
    name, is_up, delay_s = "the simulator's broker", True, 0.0
    refusal: str | None = None

    def receive(self) -> list[Packet]:
        """Restart dead services, and print what arrives. A signal raises `KeyboardInterrupt`."""
        if self.stopping():
            raise KeyboardInterrupt
        self.watchdog.feed()
        services = self.station.services
        for name in services.restart_dead():
            self.progress.show(name, f"restarted: see {services.log_folder / name}.log", "yellow")
        for packet in (packets := self.link.receive(0.1)):
            self.progress.on_message(decode(packet, MODELS))
        return packets

    def send(self, topic: str, payload: bytes) -> None:
        own_prefix = prefix(self.station.config.station.name)
        self.link.send(Packet(topic.removeprefix(own_prefix), payload))

    def close(self) -> None:
        """Do nothing: `run_simulation` closes the link."""

    def calibrate(self, arguments: dict[str, Any]) -> Result:
        """Wait for every service, then run a calibration to its end."""
        config, progress = self.station.config, self.progress
        client = StationClient(config.mqtt, config.station.name, connect=lambda *_: self)
        tracker = CommandTracker(client)
        client.listen(TIMEOUT_S, lambda: progress.online >= set(SERVICES))
        if missing := sorted(set(SERVICES) - progress.online):
            raise NoResultError(f"{', '.join(missing)} did not start within {TIMEOUT_S:g} s")
        progress.show("command", f"calibrate {json.dumps(arguments)}", "bold")
        tracker.send("calibrate", arguments)
        command = tracker.command
        client.listen(TIMEOUT_S, lambda: command.reply and command.reply.state != "accepted")
        if result := tracker.result():
            return result
        if command.reply and command.reply.state in ("refused", "failed", "aborted"):
            raise NoResultError(f"the calibration {command.reply.state}: {command.reply.reason}")
        raise NoResultError(f"the calibration gave no result within {TIMEOUT_S:g} s")


@contextmanager
def run_simulation(
    scenario: Scenario,
    broker: tuple[str, int] | None = None,
    influx_url: str | None = None,
    services: Sequence[str] = SERVICES,
    on_stderr: bool = False,
) -> Iterator[RunningSimulation]:
    """Start the simulated hardware and `services`, with an embedded broker unless one is given."""
    progress = ProgressPrinter(Console(stderr=on_stderr, highlight=False))
    topics = [model.topic for model in MODELS]
    with (
        stop_signals() as stopping,
        simulated_station(scenario, services, broker, influx_url) as station,
        closing(MqttLink(station.config.mqtt, scenario.station, topics)) as link,
    ):
        mqtt = station.config.mqtt
        progress.show("simulator", f"a period of {scenario.period_s} s stands for ten minutes")
        progress.show("broker", f"{mqtt.host}:{mqtt.port}")
        yield RunningSimulation(station, link, progress, stopping, Watchdog())
