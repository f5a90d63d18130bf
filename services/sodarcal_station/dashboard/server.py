"""Waitress in a thread. One loop does all reading and writing, so a slow client holds no worker."""

import logging
import socket
import threading
from typing import Any

from waitress import wasyncore
from waitress.server import TcpWSGIServer

from sodarcal.contract.commands import MOST_BYTES

WORKERS = 4
"""A download holds one at most, and all other requests are short."""
MOST_CONNECTIONS = 48
"""Beyond them the oldest is dropped: refusing the newest would keep a `stop` out."""
MOST_HEADER_BYTES = 16_384
IDLE_S = 60

logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every page load


class WebServer:
    def __init__(self, app: Any, host: str, port: int) -> None:
        """Raises `OSError` if it cannot listen there."""
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)[
            0
        ]
        listener = socket.create_server(address, family=family)
        self._sockets: dict[int, Any] = {}
        self._server: Any = TcpWSGIServer(
            app,
            self._sockets,
            _sock=listener,
            bind_socket=False,
            sockinfo=(family, kind, protocol, address),
            threads=WORKERS,
            connection_limit=2 * MOST_CONNECTIONS,
            channel_timeout=IDLE_S,
            max_request_body_size=MOST_BYTES,
            max_request_header_size=MOST_HEADER_BYTES,
            log_socket_errors=False,
            ident="sodarcal",
        )
        self._closing, self._open = False, threading.Lock()
        self._thread = threading.Thread(target=self._serve, name="http", daemon=True)
        self._thread.start()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        with self._open:  # or the loop could close its trigger while it is being pulled
            self._closing = True
            if self._sockets:
                self._server.trigger.pull_trigger()
        self._thread.join()

    def _serve(self) -> None:
        try:
            while not self._closing:
                wasyncore.loop(IDLE_S, use_poll=True, map=self._sockets, count=1)
                oldest_first = list(self._server.active_channels.values())
                for channel in oldest_first[:-MOST_CONNECTIONS]:
                    channel.handle_close()
        finally:
            self._server.task_dispatcher.shutdown(timeout=0.5)
            with self._open:
                wasyncore.close_all(self._sockets)
