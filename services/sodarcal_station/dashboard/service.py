"""Watches the bus for the operator's page, and for the alerts."""

from sodarcal.client.status import StationStatus
from sodarcal.contract.messages import Message
from sodarcal.runtime.service import Service, ServiceContext
from sodarcal_station.dashboard.alerts import AlertMonitor
from sodarcal_station.dashboard.page import Page
from sodarcal_station.dashboard.wind_monitor import WindMonitor


class DashboardService(Service):
    listens = (*StationStatus.listens, *Page.listens)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        self._overview = StationStatus(context.monotonic, context.config.services)
        self._wind = WindMonitor(context, self._overview)
        self._alerts = AlertMonitor(context, self._overview, self._wind)
        self._page = Page(context, self._overview) if context.config.dashboard.enabled else None

    def on_message(self, message: Message) -> None:
        self._overview.hear(message)
        self._wind.hear(message)
        if self._page:
            self._page.hear(message)

    def on_connect(self) -> None:
        self._overview.on_connect()
        self._wind.on_connect()

    def tick(self) -> float:
        self._alerts.tick()
        return self._page.tick() if self._page else 1.0

    def problems(self) -> dict[str, str]:
        page = self._page.problems() if self._page else {}
        return self._wind.problems() | self._alerts.notifier.problems() | page

    def close(self) -> None:
        self._alerts.notifier.close()
        if self._page:
            self._page.close()


build = DashboardService
