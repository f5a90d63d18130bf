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

from sodarcal.contract.config import Config
from sodarcal.contract.topics import Packet
from sodarcal.runtime.host import ServiceHost, offline
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.service import ControlLoop, Service, ServiceContext
from sodarcal.storage.config_file import load_config as load_config  # the playbook imports it here
from sodarcal.storage.run_files import lock_service


class Watchdog:
    """Notifies systemd's watchdog. It does nothing unless `NOTIFY_SOCKET` is set."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self.every_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 4e6 or math.inf
        self._due_s = 0.0

    def feed(self) -> None:
        """Send a notification, if one is due."""
        if self._address and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self.every_s
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
                notifier.sendto(b"READY=1\nWATCHDOG=1", socket.MSG_DONTWAIT, self._address)


MAX_WAIT_S = 1.0
"""Between steps, so that a signal is handled promptly."""
MAX_STALL_S = 60.0
"""If the host beside a control loop stalls for longer, the watchdog ends the process."""
LOCK_PAGES_IN_USE = 1 | 4  # MCL_CURRENT | MCL_ONFAULT


def run_service(name: str, build: Callable[[ServiceContext], Service], config: Config) -> None:
    """Run the service that `build` makes, until the process gets a stop signal."""
    with lock_service(name, config.station.data_dir), stop_signals() as stopping:
        host = ServiceHost(ServiceContext(name, config, Machine()), build)
        if loop := host.service.control_loop:
            _run_with_control_loop(host, loop, config, stopping)
            return
        link = MqttLink(config.mqtt, config.station.name, host.subscriptions, offline(name))
        with closing(link), closing(host):
            watchdog = Watchdog()
            _serve(host, link, stopping, watchdog.feed, min(MAX_WAIT_S, watchdog.every_s))


def _serve(
    host: ServiceHost,
    link: MqttLink,
    stopping: Callable[[], bool],
    after_step: Callable[[], None],
    max_wait_s: float = MAX_WAIT_S,
) -> None:
    wait_s = 0.0
    while not stopping():
        wait_s = host.step(link.receive(min(wait_s, max_wait_s)), link)
        after_step()


def _run_with_control_loop(
    host: ServiceHost, loop: ControlLoop, config: Config, stopping: Callable[[], bool]
) -> None:
    """Run the loop in the main thread, which gets the signals, and the host in another.

    The host may wait for the disk. The loop gets its messages directly from the network thread, and
    waits for nothing else.
    """
    has_input, has_ended, watchdog = threading.Event(), threading.Event(), Watchdog()
    last_step_s = time.monotonic()

    def divert(packet: Packet) -> bool:
        if is_taken := loop.deliver(packet):
            has_input.set()
        return is_taken

    def note_step() -> None:
        nonlocal last_step_s
        last_step_s = time.monotonic()

    will, max_bytes = offline(host.name), loop.max_packet_bytes
    link = MqttLink(config.mqtt, config.station.name, host.subscriptions, will, divert, max_bytes)
    # Code that was paged out would have to wait for the disk. This needs LimitMEMLOCK.
    ctypes.CDLL(None).mlockall(LOCK_PAGES_IN_USE)
    with closing(link), closing(host), ThreadPoolExecutor(1, "host") as pool:
        serving = pool.submit(_serve, host, link, has_ended.is_set, note_step)
        try:
            while not stopping() and not serving.done():
                has_input.clear()
                wait_s = loop.step()
                if loop.has_output:
                    link.wake()
                if time.monotonic() - last_step_s < MAX_STALL_S:
                    watchdog.feed()
                has_input.wait(wait_s)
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
    """Yields a function that returns whether SIGINT, SIGTERM or SIGHUP has been received."""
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
