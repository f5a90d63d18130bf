"""Runs one service as a process, until SIGINT or SIGTERM."""

import ctypes
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sodarcal.contract.config import Config, parse_config
from sodarcal.contract.topics import Packet
from sodarcal.formats.text import read_text
from sodarcal.runtime.host import ServiceHost, offline
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.service import ControlLoop, Service, ServiceContext
from sodarcal.storage.locks import sole_service


class Watchdog:
    """Does nothing unless the process was started with `NOTIFY_SOCKET`."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self.every_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 4e6 or math.inf
        self._due_s = 0.0

    def feed(self) -> None:
        if self._address and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self.every_s
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
                notifier.sendto(b"READY=1\nWATCHDOG=1", socket.MSG_DONTWAIT, self._address)


LONGEST_WAIT_S = 1.0
"""So that a signal is obeyed promptly."""
LONGEST_STALL_S = 60.0
"""Of the host beside a control loop. The watchdog is then left to end the process."""
LARGEST_CONFIG = 2**20
LOCK_PAGES_IN_USE = 1 | 4  # MCL_CURRENT | MCL_ONFAULT


def load_config(path: Path) -> Config:
    return parse_config(read_text(path, max_bytes=LARGEST_CONFIG, names_count=True), path)


def run_service(name: str, build: Callable[[ServiceContext], Service], config: Config) -> None:
    with sole_service(name, config.station.data_dir), stop_signals() as stopping:
        host = ServiceHost(ServiceContext(name, config, Machine()), build)
        if loop := host.service.control_loop:
            _run_with_control_loop(host, loop, config, stopping)
            return
        link = MqttLink(config.mqtt, config.station.name, host.subscriptions, offline(name))
        with closing(link), closing(host):
            watchdog = Watchdog()
            _serve(host, link, stopping, watchdog.feed, min(LONGEST_WAIT_S, watchdog.every_s))


def _serve(
    host: ServiceHost,
    link: MqttLink,
    stopping: Callable[[], bool],
    after_step: Callable[[], None],
    longest_wait_s: float = LONGEST_WAIT_S,
) -> None:
    wait_s = 0.0
    while not stopping():
        wait_s = host.step(link.receive(min(wait_s, longest_wait_s)), link)
        after_step()


def _run_with_control_loop(
    host: ServiceHost, loop: ControlLoop, config: Config, stopping: Callable[[], bool]
) -> None:
    """The loop has the main thread, which gets the signals. The host, with its disk, has another.

    The loop's messages come straight from the network's thread, and it waits for nothing else.
    """
    has_news, has_ended, watchdog = threading.Event(), threading.Event(), Watchdog()
    stepped_s = time.monotonic()

    def divert(packet: Packet) -> bool:
        if is_taken := loop.deliver(packet):
            has_news.set()
        return is_taken

    def note_step() -> None:
        nonlocal stepped_s
        stepped_s = time.monotonic()

    will, largest = offline(host.name), loop.largest_packet
    link = MqttLink(config.mqtt, config.station.name, host.subscriptions, will, divert, largest)
    # Code that was paged out would have to wait for the disk. This needs LimitMEMLOCK.
    ctypes.CDLL(None).mlockall(LOCK_PAGES_IN_USE)
    with closing(link), closing(host), ThreadPoolExecutor(1, "host") as pool:
        serving = pool.submit(_serve, host, link, has_ended.is_set, note_step)
        try:
            while not stopping() and not serving.done():
                has_news.clear()
                wait_s = loop.step()
                if loop.has_output:
                    link.wake()
                if time.monotonic() - stepped_s < LONGEST_STALL_S:
                    watchdog.feed()
                has_news.wait(wait_s)
        finally:
            try:
                loop.close()
            finally:
                has_ended.set()
                link.wake()
        serving.result()
        host.step([], link)  # stores what the loop did last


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
