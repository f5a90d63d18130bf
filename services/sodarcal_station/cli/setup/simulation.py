"""Runs a simulated station and prints its progress, for `simulate` and `demo`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from rich.console import Console

from sodarcal.contract.messages import decode
from sodarcal.contract.topics import SERVICES, Packet, prefix
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.runner import Watchdog, stop_signals
from sodarcal_station.cli.progress import MODELS, ProgressPrinter
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.station import SimulatedStation, simulated_station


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


@contextmanager
def run_simulation(
    scenario: Scenario,
    console: Console,
    broker: tuple[str, int] | None = None,
    influx_url: str | None = None,
    services: Sequence[str] = SERVICES,
) -> Iterator[RunningSimulation]:
    """Start the simulated hardware and `services`, with an embedded broker unless one is given."""
    progress, topics = ProgressPrinter(console), [model.topic for model in MODELS]
    with (
        stop_signals() as stopping,
        simulated_station(scenario, services, broker, influx_url) as station,
        closing(MqttLink(station.config.mqtt, scenario.station, topics)) as link,
    ):
        mqtt = station.config.mqtt
        progress.show("simulator", f"a period of {scenario.period_s} s stands for ten minutes")
        progress.show("broker", f"{mqtt.host}:{mqtt.port}")
        yield RunningSimulation(station, link, progress, stopping, Watchdog())
