"""The dashboard service: follows the station's messages, for the web page and the alerts."""

import math

from sodarcal.client.commands import CommandSender
from sodarcal.client.status import StationStatus
from sodarcal.contract.messages import Message, Reply
from sodarcal.contract.records import EventRecord
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal_station.dashboard.alerts import AlertMonitor
from sodarcal_station.dashboard.routes import Routes
from sodarcal_station.dashboard.server import WebServer
from sodarcal_station.dashboard.view_model import ViewBuilder

REDRAW_S = 0.25
RETRY_S = 5.0


class DashboardService(Service):
    """Monitors alerts, and serves the page unless that is disabled.

    The web server has threads of its own. Only finished views and commands cross to and from them.
    """

    listens = (*StationStatus.listens, Reply, EventRecord)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        config, self._settings = context.config, context.config.dashboard
        self._status = StationStatus(context.monotonic, config.services)
        self._alerts = AlertMonitor(context, self._status)
        # Commands have their own connection, so that a `stop` never waits for the service.
        takes_commands = self._settings.enabled and self._settings.password.get_secret_value()
        self._link = MqttLink(config.mqtt, config.station.name, []) if takes_commands else None
        self._commands = CommandSender(self._link.send if self._link else lambda _: None, "page")
        self._views = ViewBuilder(config, self._status, context.now)
        self._routes = Routes(config, self._commands, context.disk_failed)
        self._server: WebServer | None = None
        self._port_problem: str | None = None
        self._redraw_s = self._retry_s = -math.inf

    def on_message(self, message: Message) -> None:
        for listener in (self._status, self._alerts.wind, self._commands, self._views):
            listener.on_message(message)

    def on_connect(self) -> None:
        self._status.on_connect()
        self._alerts.wind.on_connect()

    def tick(self) -> float:
        self._alerts.tick()
        if not self._settings.enabled:
            return 1.0
        now_s = self.context.monotonic()
        if self._link:
            self._link.receive(0)  # lets the link fall back to MQTT 3.1.1
        if now_s >= self._redraw_s:
            self._redraw_s = now_s + REDRAW_S
            self._routes.show(self._views.view(self.context.now()))
        if not (self._server and self._server.is_alive()) and now_s >= self._retry_s:
            self._retry_s = now_s + RETRY_S
            self._start_server()
        return 2 * REDRAW_S

    def problems(self) -> dict[str, str]:
        problems = self._alerts.wind.problems() | self._alerts.notifier.problems()
        if self._port_problem:
            problems["port"] = self._port_problem
        if self._settings.enabled and (reason := self._settings.blocked_reason):
            problems["password"] = reason
        return problems

    def close(self) -> None:
        for part in (self._alerts.notifier, self._server, self._link):
            if part:
                part.close()

    def _start_server(self) -> None:
        settings = self._settings
        if settings.blocked_reason:
            return
        try:
            self._server = WebServer(self._routes.app, settings.host, settings.port)
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0].lower()
            self._port_problem = f"the page cannot be served at {settings.url}: {cause}"
        else:
            self._port_problem = None
            self.context.log.info("the page is at %s", settings.url)


build = DashboardService
