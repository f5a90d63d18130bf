"""The dashboard service: follows the station's messages, for the web page and the alerts."""

import math

from sodarcal.client.commands import CommandSender
from sodarcal.client.status import StationStatus
from sodarcal.contract.messages import Message, Reply
from sodarcal.runtime.mqtt import MqttLink
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal_station.dashboard.alerts import AlertMonitor
from sodarcal_station.dashboard.routes import Routes
from sodarcal_station.dashboard.server import WebServer
from sodarcal_station.dashboard.view_model import ViewBuilder

REDRAW_S = 0.25
RETRY_S = 5.0


class Page:
    """Runs the web server, and passes it finished views. Only views and commands cross threads."""

    listens = (Reply, *ViewBuilder.listens)

    def __init__(self, context: ServiceContext, status: StationStatus) -> None:
        self._context, config = context, context.config
        # Commands have their own connection, so that a `stop` never waits for the service.
        takes_commands = config.dashboard.password.get_secret_value()
        self._link = MqttLink(config.mqtt, config.station.name, []) if takes_commands else None
        self._commands = CommandSender(self._link.send if self._link else lambda _: None, "page")
        self._views = ViewBuilder(config, status, context.now)
        self._routes = Routes(config, self._commands, context.disk_failed)
        self._server: WebServer | None = None
        self._problem: str | None = None
        self._redraw_s = self._retry_s = -math.inf

    def on_message(self, message: Message) -> None:
        self._commands.on_message(message)
        self._views.on_message(message)

    def tick(self) -> float:
        now_s = self._context.monotonic()
        if self._link:
            self._link.receive(0)  # lets the link fall back to MQTT 3.1.1
        if now_s >= self._redraw_s:
            self._redraw_s = now_s + REDRAW_S
            self._routes.show(self._views.view(self._context.now()))
        if not (self._server and self._server.is_alive()) and now_s >= self._retry_s:
            self._retry_s = now_s + RETRY_S
            self._start_server()
        return 2 * REDRAW_S

    def problems(self) -> dict[str, str]:
        settings = self._context.config.dashboard
        problems = {"port": self._problem, "password": settings.blocked_reason}
        return {code: text for code, text in problems.items() if text}

    def close(self) -> None:
        if self._server:
            self._server.close()
        if self._link:
            self._link.close()

    def _start_server(self) -> None:
        settings = self._context.config.dashboard
        if settings.blocked_reason:
            return
        try:
            self._server = WebServer(self._routes.app, settings.host, settings.port)
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0].lower()
            self._problem = f"the page cannot be served at {settings.url}: {cause}"
        else:
            self._problem = None
            self._context.log.info("the page is at %s", settings.url)


class DashboardService(Service):
    """Monitors alerts, and serves the page unless that is disabled."""

    listens = (*StationStatus.listens, *Page.listens)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        self._status = StationStatus(context.monotonic, context.config.services)
        self._alerts = AlertMonitor(context, self._status)
        self._page = Page(context, self._status) if context.config.dashboard.enabled else None

    def on_message(self, message: Message) -> None:
        self._status.on_message(message)
        self._alerts.wind.on_message(message)
        if self._page:
            self._page.on_message(message)

    def on_connect(self) -> None:
        self._status.on_connect()
        self._alerts.wind.on_connect()

    def tick(self) -> float:
        self._alerts.tick()
        return self._page.tick() if self._page else 1.0

    def problems(self) -> dict[str, str]:
        page = self._page.problems() if self._page else {}
        return self._alerts.wind.problems() | self._alerts.notifier.problems() | page

    def close(self) -> None:
        self._alerts.notifier.close()
        if self._page:
            self._page.close()


build = DashboardService
