import json
import time
from datetime import UTC, datetime

import pytest
import tomli_w
import urllib3

from sodarcal.client.commands import CommandSender
from sodarcal.client.status import StationStatus
from sodarcal.contract.config import parse_config
from sodarcal_station.dashboard.routes import Routes
from sodarcal_station.dashboard.server import WebServer
from sodarcal_station.dashboard.view_model import ViewBuilder
from tests.live.servers import reserve_port

PASSWORD = "twelve früits"


def config_in(folder, **dashboard):
    settings = {
        "station": {"name": "t1", "data_dir": "."},
        "sodar": {"folder": "."},
        "dashboard": {"password": "", **dashboard},
    }
    return parse_config(tomli_w.dumps(settings), folder / "station.toml")


class Site:
    """The real web server on a loopback port, and a client that behaves like its page."""

    def __init__(self, folder, **dashboard):
        self.port, self.sent = reserve_port(), []
        config = config_in(folder, port=self.port, **dashboard)
        self.web = Routes(config, CommandSender(self.sent.append, "page"), print)
        self.web.show(ViewBuilder(config, StationStatus(time.monotonic)).view(datetime.now(UTC)))
        self.server = WebServer(self.web.app, "127.0.0.1", self.port)
        self.headers = {"Origin": f"http://127.0.0.1:{self.port}"}

    def ask(self, method, path, body=None, **changes):
        """A header that is changed to None is left out."""
        headers = self.headers | {name.replace("_", "-"): one for name, one in changes.items()}
        headers = {name: value for name, value in headers.items() if value is not None}
        with urllib3.HTTPConnectionPool("127.0.0.1", self.port, timeout=30, retries=False) as pool:
            return pool.urlopen(method, path, body, headers)

    def get(self, path, **headers):
        return self.ask("GET", path, **headers)

    def post(self, path, body=None, **headers):
        return self.ask("POST", path, json.dumps(body or {}), **headers)

    def log_in(self):
        response = self.post("/api/login", {"password": PASSWORD})
        self.headers["Cookie"] = "other={odd; " + response.headers["Set-Cookie"].partition(";")[0]
        self.headers["X-CSRF-Token"] = response.json()["token"]
        return response


@pytest.fixture
def build_site(tmp_path):
    sites = []

    def build(folder=tmp_path, **dashboard):
        sites.append(Site(folder, **dashboard))
        return sites[-1]

    yield build
    for site in sites:
        site.server.close()


@pytest.fixture
def site(build_site):
    return build_site(password=PASSWORD)
