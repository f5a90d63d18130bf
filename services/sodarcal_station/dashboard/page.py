"""Joins the service's thread to the web server's. Only a finished view and commands cross over."""

import math

from sodarcal.client.status import StationStatus
from sodarcal.contract.messages import Message, PlatformState, Reply
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.service import ServiceContext
from sodarcal_station.dashboard.commands import CommandSender
from sodarcal_station.dashboard.routes import Routes
from sodarcal_station.dashboard.server import WebServer
from sodarcal_station.dashboard.view_model import ViewBuilder

REDRAW_S = 0.25
RETRY_S = 5.0


class Page:
    listens = (Reply, *ViewBuilder.listens)

    def __init__(self, context: ServiceContext, overview: StationStatus) -> None:
        self._context, config = context, context.config
        # A connection of their own, so that a `stop` waits for nothing that the service does.
        takes_commands = config.dashboard.password.get_secret_value()
        self._link = MqttLink(config.mqtt, config.station.name, []) if takes_commands else None
        self._desk = CommandSender(self._link.send if self._link else lambda _: None)
        self._board = ViewBuilder(config, overview, context.now)
        self._web = Routes(config, self._desk, context.disk_failed)
        self._server: WebServer | None = None
        self._problem: str | None = None
        self._redraw_s = self._retry_s = -math.inf

    def hear(self, message: Message) -> None:
        if isinstance(message, Reply):
            self._desk.hear(message)
        elif isinstance(message, PlatformState) and message.last_stop:
            self._desk.hear(message.last_stop)
        else:
            self._board.hear(message)

    def tick(self) -> float:
        now_s = self._context.monotonic()
        if self._link:
            self._link.receive(0)  # where it falls back to an older MQTT
        if now_s >= self._redraw_s:
            self._redraw_s = now_s + REDRAW_S
            self._web.show(self._board.view(self._context.now()))
        if not (self._server and self._server.is_alive()) and now_s >= self._retry_s:
            self._retry_s = now_s + RETRY_S
            self._listen()
        return 2 * REDRAW_S

    def problems(self) -> dict[str, str]:
        problems = {
            "port": self._problem,
            "password": self._context.config.dashboard.blocked_reason,
        }
        return {code: text for code, text in problems.items() if text}

    def close(self) -> None:
        if self._server:
            self._server.close()
        if self._link:
            self._link.close()

    def _listen(self) -> None:
        settings = self._context.config.dashboard
        if settings.blocked_reason:
            return
        try:
            self._server, self._problem = (
                WebServer(self._web.app, settings.host, settings.port),
                None,
            )
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0].lower()
            self._problem = f"the page cannot be served at {settings.url}: {cause}"
        else:
            self._context.log.info("the page is at %s", settings.url)
