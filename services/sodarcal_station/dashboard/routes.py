"""The web page's URLs and their handlers, which run in the web server's threads."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bottle import Bottle, HTTPResponse, request

from sodarcal.client.commands import CommandSender
from sodarcal.contract.commands import COMMANDS
from sodarcal.contract.config import Config
from sodarcal.errors import InputError
from sodarcal_station.dashboard import history, responses
from sodarcal_station.dashboard.auth import RequestGuard, json_body
from sodarcal_station.dashboard.download import MAX_DAYS, BusyError, Downloads
from sodarcal_station.dashboard.history import UNREADABLE
from sodarcal_station.dashboard.responses import TYPES, error_response, respond_json
from sodarcal_station.dashboard.view_model import View, describe_commands, describe_station

STATIC = Path(__file__).with_name("static")
COMMAND_LIFE_S = 10.0
"""A command that reaches the conductor later than this after the click is refused."""
STUCK_S = 10.0
"""A view of this age means that the service's own thread has hung."""

Handler = Callable[..., HTTPResponse]


def _transit_s() -> float:
    """Seconds since the operator clicked. The page stamps a click with the station's time."""
    try:
        return min(max(0.0, time.time() - float(request.get_header("X-Clicked-At", ""))), 86400)
    except ValueError:
        return 0.0


class Routes:
    """The Bottle app: the static files, the JSON API and the downloads."""

    def __init__(
        self, config: Config, commands: CommandSender, disk_failed: Callable[[Exception], None]
    ) -> None:
        self._config, self._data_dir, self._commands = config, config.station.data_dir, commands
        self._guard = guard = RequestGuard(config)
        self._downloads = Downloads(self._data_dir, disk_failed)
        self._shown = View({}), -STUCK_S
        self.app = Bottle()
        self.app.default_error_handler = lambda e: error_response(e.status_code, e.status_line)
        anyone, reader = guard.check_origin, guard.check_reader
        for method, path, check, handler in (
            ("GET", "/", anyone, self._asset),
            ("GET", "/static/<name>", anyone, self._asset),
            ("GET", "/healthz", anyone, self._health),
            ("GET", "/api/token", anyone, guard.token),
            ("POST", "/api/login", anyone, guard.log_in),
            ("POST", "/api/logout", anyone, guard.log_out),
            ("POST", "/api/command/<name>", guard.check_commander, self._command),
            ("GET", "/api/station", reader, self._station),
            ("GET", "/api/state", reader, self._state),
            ("GET", "/api/events", reader, self._events),
            ("GET", "/api/history", reader, self._history),
            ("GET", "/api/certificates", reader, self._certificates),
            ("GET", "/api/wind.csv", reader, self._wind),
            ("GET", "/certificates/<folder>/<name>", reader, self._certificate),
        ):
            self.app.route(path, method, self._guarded(check, handler))

    def show(self, view: View) -> None:
        """Replace the view that is served. Only this method is called from the service's thread."""
        self._shown = view, time.monotonic()

    def _guarded(self, check: Callable[[], object], handler: Handler) -> Handler:
        def guarded(**parts: str) -> HTTPResponse:
            self._guard.check_origin()
            check()
            try:
                return handler(**parts)
            except UNREADABLE as error:
                return error_response(503, f"the station's data cannot be read: {error}")

        return guarded

    def _view(self) -> View:
        view, shown_s = self._shown
        if not view.state or time.monotonic() - shown_s > STUCK_S:
            raise error_response(503, "the dashboard service has stopped following the station")
        return view

    def _now(self) -> datetime:
        """The time on the station's clock."""
        return datetime.fromtimestamp(self._shown[0].state.get("now", time.time()), UTC)

    def _asset(self, name: str = "index.html") -> HTTPResponse:
        for path in STATIC.iterdir():
            if path.name == name and path.suffix in TYPES:
                return responses.respond_asset(path.read_bytes(), path.suffix)
        return error_response(404, "there is no such file")

    def _health(self) -> HTTPResponse:
        self._view()
        return respond_json({"ok": True})

    def _command(self, name: str) -> HTTPResponse:
        if name not in COMMANDS:
            return error_response(404, f"no such command: expected one of {', '.join(COMMANDS)}")
        arguments = {} if name == "stop" else json_body()
        command = self._commands.create(name, arguments, COMMAND_LIFE_S - _transit_s())
        self._commands.send(command)  # the conductor checks the arguments and the expiry
        return respond_json({"id": command.id}, 202)

    def _station(self) -> HTTPResponse:
        return respond_json(describe_station(self._config) | {"most_days": MAX_DAYS})

    def _state(self) -> HTTPResponse:
        state = self._view().state
        try:
            edition = history.edition(self._data_dir, self._now())
        except UNREADABLE:
            edition = "unreadable"  # the live state is still shown
        own: dict[str, Any] = {
            "editions": state["editions"] | {"history": edition},
            "wall_s": round(time.time(), 1),
            "commands": list(describe_commands(self._commands)),
            "rights": self._guard.rights(),
        }
        return respond_json(state | own)

    def _events(self) -> HTTPResponse:
        events, fields = self._view().events, {"service", "level", "text"}
        rows = [one.model_dump(include=fields) | {"time": one.time.timestamp()} for one in events]
        return respond_json(rows)

    def _history(self) -> HTTPResponse:
        return respond_json(history.history(self._data_dir, self._now()))

    def _certificates(self) -> HTTPResponse:
        return respond_json(history.certificates(self._data_dir, self._view().results))

    def _certificate(self, folder: str, name: str) -> HTTPResponse:
        path, suffix = history.find_file(self._data_dir, folder, name), Path(name).suffix
        whole = history.zipped(self._data_dir, folder) if name == "all.zip" else None
        if (content := path.read_bytes() if path else whole) is None:
            return error_response(404, "there is no such certificate")
        shown = suffix == ".html" and "download" not in request.query_string
        file_name = f"{self._config.station.name}-{folder}-{name}"
        return responses.respond(
            content,
            suffix,
            Content_Security_Policy=responses.CERTIFICATE_POLICY,
            Content_Disposition=f'{"inline" if shown else "attachment"}; filename="{file_name}"',
        )

    def _wind(self) -> HTTPResponse:
        first, last = request.query.get("from", ""), request.query.get("to", "")
        gzipped = responses.accepts_gzip()
        try:
            file = self._downloads.csv(first, last, gzipped=gzipped)
        except InputError as error:
            return error_response(400, str(error))
        except BusyError:
            return error_response(429, "another download is being made: try again when it is done")
        name = f"{self._config.station.name}-wind-{first}-to-{last}.csv"
        headers = {"Content-Encoding": "gzip"} if gzipped else {}
        headers["Content-Type"] = TYPES[".csv"]
        headers["Content-Disposition"] = f'attachment; filename="{name}"'
        return HTTPResponse(file, 200, responses.HEADERS | headers)
