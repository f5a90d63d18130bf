"""The operator's commands against one simulated station, on its own broker and through a hub."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from datetime import datetime, timedelta
from functools import partial
from types import SimpleNamespace

import pytest

from sodarcal.client import tracker
from sodarcal_station.__main__ import main
from tests.live.fleet import Authority, Broker, Person, password
from tests.live.servers import SODARCAL, Operator, running
from tests.waiting import TIMEOUT_S, wait_for


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operator")
    ca = Authority(folder / "ca")
    office = ca.issue("office")
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        keep, tls = stack.enter_context, {"mqtt_tls": ca.issue("127.0.0.1"), "client_tls": office}
        hub = keep(Broker(folder / "hub", "hub", ["station-n"], station_names=["n"], **tls))
        bridge = {"host": "127.0.0.1", "port": hub.port, "retry_s": 1, **ca.issue("n")}
        bridge["password"] = password("station-n")
        own = keep(
            Broker(folder / "own", "station", ["station"], station_name="n", mqtt_hub=bridge)
        )
        patch.setenv("SODARCAL_MQTT_PASSWORD", password("station"))
        patch.delenv("SODARCAL_CONFIG", raising=False)
        options = ["--station", "n", "--period", "2", "--broker", f"127.0.0.1:{own.port}"]
        command = [*SODARCAL, "simulate", "--out", folder, *options, "--broker-user", "station"]
        keep(running(command, folder / "simulate.log"))
        observer = keep(Operator(own.port, "n", ("operator", password("operator"))))
        observer.wait_until_ready("conductor", "sodar", "tilt", "analyzer", "recorder")

        def await_command(name, run):
            """The command that `run` sent, once the observer has received it too."""

            def received():
                commands = observer.messages(f"command/{name}")
                return [command for command in commands if command["id"] == run.json["id"]]

            return wait_for(received)[0]

        at_hub = keep(Person(hub, "viewer"))
        wait_for(lambda: at_hub.sees_bridge("n"))
        files = [f"--{name.replace('_', '-')}={path}" for name, path in office.items()]
        yield SimpleNamespace(
            newest=observer.newest,
            command=await_command,
            config=["--config", str(folder / "station.toml")],
            direct=["--broker", f"127.0.0.1:{own.port}"],
            by_hub=["--broker", f"127.0.0.1:{hub.port}", *files],
        )


@pytest.fixture
def sodarcal(monkeypatch, capsys):
    def run(*arguments, user=None):
        login = ["--broker-user", user] if user else []
        monkeypatch.setenv("SODARCAL_MQTT_PASSWORD", password(user or "station"))
        monkeypatch.setattr(sys, "argv", ["sodarcal", *arguments, *login])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        found = json.loads(out) if out and "--json" in arguments else None
        return SimpleNamespace(status=stop.value.code, out=out, err=err, json=found)

    return run


def test_a_refused_command_and_a_refused_login_are_told_apart(tmp_path, sodarcal):
    with Broker(tmp_path / "own", "station", ["station"], station_name="n") as broker:
        stop = ["stop", "--station", "n", "--broker", f"127.0.0.1:{broker.port}"]
        viewer, stranger, anonymous = (sodarcal(*stop, user=u) for u in ("viewer", "nobody", None))
    assert (viewer.status, stranger.status, anonymous.status) == (2, 2, 2)
    assert "refuses our command: Not authorized" in viewer.err
    assert "refuses the user nobody" in stranger.err
    assert "Give --broker-user" in anonymous.err


@pytest.mark.processes
def test_commands_move_the_platform_and_all_but_stop_expire(site, sodarcal):
    move = sodarcal("move", "-7.5", "--json", *site.config)
    assert move.status == 0, move.err
    wait_for(lambda: abs(site.newest("live/truth")["angle_deg"] + 7.5) < 0.5)
    expires = datetime.fromisoformat(site.command("move", move)["expires"])
    assert expires - datetime.now(expires.tzinfo) <= timedelta(seconds=tracker.LIFE_S)

    stop = sodarcal("stop", "--json", *site.config)
    assert stop.status == 0, stop.err
    assert "expires" not in site.command("stop", stop)

    assert sodarcal("park", *site.direct, user="operator").status == 0
    wait_for(lambda: abs(site.newest("live/truth")["angle_deg"]) < 0.5)


@pytest.mark.processes
def test_a_calibration_outlives_ctrl_c_and_is_followed_here_and_at_the_hub(site, sodarcal, request):
    sodar = site.newest("status/sodar")["pid"]
    os.kill(sodar, signal.SIGSTOP)  # or the calibration may end before a slow computer follows it
    request.addfinalizer(lambda: os.kill(sodar, signal.SIGCONT))
    start = [*SODARCAL, "start", "calibrate", "--angles", "-25,25", "--cycles", "1", *site.config]
    restore_sigint = partial(
        signal.signal, signal.SIGINT, signal.SIG_DFL
    )  # a background job ignores it
    with subprocess.Popen(
        start, stderr=subprocess.PIPE, text=True, preexec_fn=restore_sigint
    ) as first:
        accepted = next(line for line in first.stderr if "accepted" in line)
        first.send_signal(signal.SIGINT)
        assert "sodarcal stop --config" in first.stderr.read()
        assert first.wait() == 130
    command_id = accepted.split()[-1]

    follow = [*SODARCAL, "follow", "--json", *site.by_hub, "--broker-user", "operator"]
    login = os.environ | {"SODARCAL_MQTT_PASSWORD": password("operator")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(follow, env=login, **pipes) as remote:
        try:
            assert sodarcal("status", "--json", *site.config).json["doing"]["tone"] == "busy"
            assert remote.stderr.readline()
            os.kill(sodar, signal.SIGCONT)
            direct = sodarcal("follow", *site.config)
            out, err = remote.communicate(timeout=TIMEOUT_S)
        finally:
            remote.kill()
    assert (direct.status, remote.returncode) == (0, 0)
    assert "holding 25°" in err
    result = json.loads(out)["result"]
    assert result["id"] == command_id
    assert f"{result['zenith_deg']:.2f}° ± " in direct.out

    seen = sodarcal("status", "--json", *site.by_hub, user="viewer").json
    assert "cannot be seen from the hub" in seen["doing"]["details"][0]
    assert f"{result['zenith_deg']:.2f}°" in seen["found"]["headline"]
