"""The web server: Waitress, in a background thread."""

import logging
import socket
import threading
from typing import Any

from waitress import wasyncore
from waitress.server import TcpWSGIServer

from sodarcal.contract.commands import MAX_COMMAND_BYTES

WORKERS = 4
"""Downloads occupy at most one worker, and all other requests are short."""
MAX_CONNECTIONS = 48
"""Beyond this number the oldest is dropped, because refusing the newest could block a `stop`."""
MAX_HEADER_BYTES = 16_384
IDLE_S = 60

logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every page load


class WebServer:
    """Serves a WSGI app. One loop does all the I/O, so a slow client does not occupy a worker."""

    def __init__(self, app: Any, host: str, port: int) -> None:
        """Raises `OSError` if it cannot listen on that host and port."""
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = addresses[0]
        listener = socket.create_server(address, family=family)
        self._sockets: dict[int, Any] = {}
        self._server: Any = TcpWSGIServer(
            app,
            self._sockets,
            _sock=listener,
            bind_socket=False,
            sockinfo=(family, kind, protocol, address),
            threads=WORKERS,
            connection_limit=2 * MAX_CONNECTIONS,
            channel_timeout=IDLE_S,
            max_request_body_size=MAX_COMMAND_BYTES,
            max_request_header_size=MAX_HEADER_BYTES,
            log_socket_errors=False,
            ident="sodarcal",
        )
        self._closing, self._lock = False, threading.Lock()
        self._thread = threading.Thread(target=self._serve, name="http", daemon=True)
        self._thread.start()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        with self._lock:  # or the loop could close its wake-up trigger during this call
            self._closing = True
            if self._sockets:
                self._server.trigger.pull_trigger()
        self._thread.join()

    def _serve(self) -> None:
        try:
            while not self._closing:
                wasyncore.loop(IDLE_S, use_poll=True, map=self._sockets, count=1)
                oldest_first = list(self._server.active_channels.values())
                for channel in oldest_first[:-MAX_CONNECTIONS]:
                    channel.handle_close()
        finally:
            self._server.task_dispatcher.shutdown(timeout=0.5)
            with self._lock:
                wasyncore.close_all(self._sockets)
