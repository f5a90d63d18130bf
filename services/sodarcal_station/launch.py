"""Starts a service by its name, with logging that never blocks it."""

import logging
import queue
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from logging.handlers import QueueHandler, QueueListener
from pathlib import Path

from sodarcal.runtime.runner import load_config, run_service

MAX_QUEUED_LINES = 1000


def launch(service: str, config_file: Path | str) -> None:
    """Run the service in this process until SIGINT or SIGTERM."""
    config = load_config(Path(config_file))
    with _logging_in_the_background():
        run_service(service, import_module(f"sodarcal_station.{service}.service").build, config)


@contextmanager
def _logging_in_the_background() -> Iterator[None]:
    """Log from another thread, dropping lines if need be, so a stalled disk cannot delay `stop`."""
    lines: queue.Queue[logging.LogRecord] = queue.Queue(MAX_QUEUED_LINES)
    logging.raiseExceptions = False  # else a full queue would be reported on the stalled stream
    layout = "%(asctime)s %(levelname)s %(message)s"
    logging.basicConfig(level=logging.INFO, format=layout, handlers=[QueueHandler(lines)])
    listener = QueueListener(lines, logging.StreamHandler())
    listener.start()
    try:
        yield
    finally:
        with suppress(queue.Full):
            listener.stop()
