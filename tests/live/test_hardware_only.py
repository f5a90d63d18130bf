"""`sodarcal simulate --hardware-only`, as systemd starts it."""

import os
import socket
import subprocess
import sys

from sodarcal.runtime.runner import load_config
from tests.waiting import TIMEOUT_S


def test_hardware_only_notifies_systemd_when_services_may_start_and_starts_none(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(TIMEOUT_S)
        options = ["--hardware-only", "--out", str(tmp_path), "--broker-user", "station"]
        with subprocess.Popen(
            [sys.executable, "-m", "sodarcal_station", "simulate", *options],
            env=os.environ | {"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode()},
        ) as simulator:
            try:
                assert b"READY=1" in systemd.recv(256)
                config = load_config(tmp_path / "station.toml")
                assert config.mqtt.username == "station"
                assert config.tilt.inclinometer.port.is_char_device()
                assert [log.name for log in (tmp_path / "logs").iterdir()] == ["broker.log"]
            finally:
                simulator.terminate()
    assert simulator.returncode == 0
