"""Runs a simulated station under a narrator, for `simulate` and `demo`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from rich.console import Console

from sodarcal.contract.messages import Message
from sodarcal.contract.topics import SERVICES
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.runner import Watchdog, stop_signals
from sodarcal_station.cli.progress import TOPICS, ProgressPrinter
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.station import SimulatedStation, simulated_station


@dataclass(frozen=True)
class RunningSimulation:
    station: SimulatedStation
    link: MqttLink
    progress: ProgressPrinter
    stopping: Callable[[], bool]

    def messages(self) -> Iterator[Message | None]:
        """What the station says, and None ten times a second, until SIGINT or SIGTERM."""
        services, watchdog = self.station.services, Watchdog()
        while not self.stopping():
            watchdog.feed()
            for name in services.restart_dead():
                self.progress.say(
                    name, f"restarted: see {services.log_folder / name}.log", "yellow"
                )
            yield from map(self.progress.hear, self.link.receive(0.1))
            yield None


@contextmanager
def run_simulation(
    scenario: Scenario,
    console: Console,
    broker: tuple[str, int] | None = None,
    influx_url: str | None = None,
    services: Sequence[str] = SERVICES,
) -> Iterator[RunningSimulation]:
    progress = ProgressPrinter(console)
    with (
        stop_signals() as stopping,
        simulated_station(scenario, services, broker, influx_url) as station,
        closing(MqttLink(station.config.mqtt, scenario.station, TOPICS)) as link,
    ):
        mqtt = station.config.mqtt
        progress.say("simulator", f"a period of {scenario.period_s} s stands for ten minutes")
        progress.say("broker", f"{mqtt.host}:{mqtt.port}")
        yield RunningSimulation(station, link, progress, stopping)
