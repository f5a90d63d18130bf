"""Runs one service as a process, until SIGINT or SIGTERM."""

import fcntl
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

from sodarcal.contract.config import Config, parse_config
from sodarcal.errors import InputError
from sodarcal.formats.text import read_text
from sodarcal.runtime.host import Host, offline
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.service import Context, Service
from sodarcal.runtime.watchdog import Watchdog

LONGEST_WAIT_S = 1.0
"""So that a signal is obeyed promptly."""
LARGEST_CONFIG = 2**20


def load_config(path: Path) -> Config:
    return parse_config(read_text(path, max_bytes=LARGEST_CONFIG, names_count=True), path)


def run_service(name: str, build: Callable[[Context], Service], config: Config) -> None:
    with sole_service(name, config), stop_signals() as stopping:
        host = Host(Context(name, config, Machine()), build)
        link = MqttLink(config.mqtt, config.station.name, host.subscriptions, offline(name))
        with closing(link), closing(host):  # the host first: a motor must not wait for the network
            wait_s, watchdog = 0.0, Watchdog()
            while not stopping():
                wait_s = host.step(
                    link.receive(min(wait_s, LONGEST_WAIT_S, watchdog.every_s)), link
                )
                watchdog.feed()


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether the process has been told to end."""
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda received, _: caught.append(received))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    try:
        yield lambda: bool(caught)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def sole_service(name: str, config: Config) -> AbstractContextManager[None]:
    return sole_user(config.station.data_dir / "services" / f"{name}.lock", f"the {name} service")


@contextmanager
def sole_user(lock: Path, what: str) -> Iterator[None]:
    """Refuses a second copy, which would fight the first over a motor or a database."""
    lock.parent.mkdir(parents=True, exist_ok=True)
    with lock.open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{what} is already running: it holds {lock}") from None
        yield
