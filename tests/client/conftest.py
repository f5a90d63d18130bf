import json
import sys
from types import SimpleNamespace

import pytest

from sodarcal.client import connection
from sodarcal_station.__main__ import main
from tests.client.fake_broker import FakeBroker


@pytest.fixture
def broker():
    return FakeBroker()


@pytest.fixture
def sodarcal(broker, monkeypatch, capsys):
    """Runs the command line in this process, with `broker` as its connection and its clock."""
    monkeypatch.setattr(connection, "BrokerConnection", broker.connect)
    monkeypatch.setattr(connection, "SYSTEM_CLOCK", broker)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sodarcal", *arguments, "--broker", "127.0.0.1:1"])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        found = json.loads(out) if out and "--json" in arguments else None
        return SimpleNamespace(status=stop.value.code, out=out, err=err, json=found)

    return run
