"""The transponder service on real PortAudio, with JACK's dummy driver for a sound card."""

import json
import subprocess
import sys
from contextlib import ExitStack
from select import select
from uuid import uuid4

import pytest

from tests.live import jack_sodar
from tests.live.servers import SODARCAL, Operator, program, running
from tests.waiting import TIMEOUT_S, wait_for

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


@pytest.mark.processes
def test_a_sodar_in_another_process_measures_the_wind_that_is_played(
    tmp_path, mosquitto, monkeypatch
):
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
        """Renew the order's lease, and return the transponder's state."""
        operator.publish("control/transponder", order)
        return operator.newest("live/transponder")

    with ExitStack() as stack:
        jackd = [program("jackd", "jackd2"), "-n", server, *driver.split()]
        stack.enter_context(running(jackd, tmp_path / "jack.log"))
        subprocess.run(
            ["jack_wait", "-n", f"wait{device}", "-w", "-t", str(TIMEOUT_S)],
            check=True,
            capture_output=True,
        )
        operator = stack.enter_context(Operator(mosquitto.port, "t1"))
        service = [*SODARCAL, "run", "transponder", "--config", tmp_path / "station.toml"]
        transponder = stack.enter_context(running(service, tmp_path / "transponder.log"))
        operator.wait_until_ready("transponder")

        wait_for(lambda: "no sound card is named" in str(playing().get("waiting_for")))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        sodar = stack.enter_context(
            subprocess.Popen([sys.executable, jack_sodar.__file__, device], **pipes)
        )
        stack.callback(transponder.wait)  # first, or JACK waits for a device that has gone
        stack.callback(transponder.terminate)
        assert sodar.stdout.readline() == "ready\n"

        def measures_the_wind():
            clean_since = wait_for(lambda: playing()["clean_since"], what=playing)
            print(2, file=sodar.stdin, flush=True)
            wait_for(lambda: playing() and select([sodar.stdout], [], [], 0)[0])
            u_ms, v_ms, w_ms = wind = json.loads(sodar.stdout.readline())
            is_right = (
                u_ms == pytest.approx([0.2 * z for z in jack_sodar.HEIGHTS_M], abs=0.3)
                and v_ms == pytest.approx([-8] * 5, abs=0.15)
                and w_ms == pytest.approx([0.3] * 5, abs=0.03)
            )
            # A busy machine may spoil a period, but the service must then report that.
            wait_for(lambda: is_right or playing()["clean_since"] != clean_since, what=lambda: wind)
            return is_right

        wait_for(measures_the_wind, what=playing)
        wait_for(lambda: playing() and operator.newest("record/echo").get("delay_s"))
        assert operator.newest("record/echo")["delay_s"] > 0
        wait_for(lambda: operator.newest("status/transponder")["healthy"])
