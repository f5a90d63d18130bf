"""The transponder service on real PortAudio, with JACK's dummy driver for a sound card."""

import json
import subprocess
import sys
from contextlib import ExitStack
from uuid import uuid4

import numpy as np
import pytest

from tests.live import jack_sodar
from tests.live.servers import SODARCAL, Operator, program, running
from tests.waiting import wait_for

SETTINGS = """
[station]
name = "t1"
data_dir = "."
[mqtt]
port = {port}
[sodar]
folder = "."
[transponder]
card = {{ device = "{device}", rate_hz = 16000, block_frames = 512 }}
microphones = [1, 2, 3]
speakers = [1, 2, 3]
loopback = [4, 4]
distance_m = 0
[transponder.scenario]
frequency_hz = 4500
max_height_m = 85
beams = [{{ zenith_deg = 18, azimuth_deg = 90 }}, {{ zenith_deg = 18 }}, {{ zenith_deg = 0 }}]
"""
SHEAR = [[0, 0, -8, 0.3], [100, 20, -8, 0.3]]
"""So steep that the card's delay, if it were not measured, would cost more than 1 m/s."""


def test_a_sodar_in_another_process_hears_the_wind_that_is_played(tmp_path, mosquitto, monkeypatch):
    server, device = (f"{kind}{uuid4().hex[:8]}" for kind in ("server", "sodar"))
    for variable, value in {
        "DEFAULT_SERVER": server,
        "NO_START_SERVER": "1",
        "NO_AUDIO_RESERVATION": "1",
    }.items():
        monkeypatch.setenv(f"JACK_{variable}", value)
    (tmp_path / "station.toml").write_text(SETTINGS.format(port=mosquitto.port, device=device))
    driver = (
        f"-r -S -t 2000 -d dummy -r {jack_sodar.RATE_HZ} -p {jack_sodar.BLOCK_FRAMES} -C 4 -P 4"
    )
    order = {
        "id": "1",
        "method": "tone",
        "echo": {
            "name": "shear",
            "test": "profiles",
            "wind": SHEAR,
            "noise_db": None,
            "level_db": 0,
        },
    }

    def playing():
        operator.publish("control/transponder", order)
        return operator.newest("live/transponder")

    with ExitStack() as stack:
        jackd = [program("jackd", "jackd2"), "-n", server, *driver.split()]
        stack.enter_context(running(jackd, tmp_path / "jack.log"))
        subprocess.run(
            ["jack_wait", "-n", f"wait{device}", "-w", "-t", "20"], check=True, capture_output=True
        )
        operator = stack.enter_context(Operator(mosquitto.port, "t1"))
        service = [*SODARCAL, "run", "transponder", "--config", tmp_path / "station.toml"]
        transponder = stack.enter_context(running(service, tmp_path / "transponder.log"))
        operator.await_online("transponder")

        wait_for(lambda: "no sound card is named" in str(playing().get("waiting_for")))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        sodar = stack.enter_context(
            subprocess.Popen([sys.executable, jack_sodar.__file__, device], **pipes)
        )
        stack.callback(transponder.wait)  # first, or JACK waits for a device that has gone
        stack.callback(transponder.terminate)
        assert sodar.stdout.readline() == "ready\n"

        for _ in range(5):  # a busy machine may spoil a period, and the service must then say so
            since = wait_for(lambda: playing()["clean_since"], 60, playing)
            print(2, file=sodar.stdin, flush=True)
            u_ms, v_ms, w_ms = np.array(json.loads(sodar.stdout.readline()))
            if playing()["clean_since"] == since:
                break
        assert u_ms == pytest.approx(0.2 * np.array(jack_sodar.HEIGHTS_M), abs=0.3)
        assert v_ms == pytest.approx([-8] * 5, abs=0.15)
        assert w_ms == pytest.approx([0.3] * 5, abs=0.03)
        assert operator.newest("record/echo")["delay_s"] > 0
        assert operator.newest("status/transponder")["healthy"]
