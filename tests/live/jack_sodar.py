"""A simulated acoustic SODAR on a JACK port, with a loopback cable on its fourth channel.

Each line on standard input is a number of cycles to measure; the wind is printed as JSON.
"""

import ctypes
import json
import sys
import threading

from sodarcal_station.simulator.acoustic_sodar import AcousticSodar, Receiver
from sodarcal_station.simulator.atmosphere import Atmosphere, Climate
from sodarcal_station.simulator.sodar import VirtualAntenna

RATE_HZ, BLOCK_FRAMES, HEIGHTS_M = 16000, 512, (30, 40, 50, 60, 70)


def main(name):
    ctypes.CDLL("libportaudio.so.2").PaJack_SetClientName(name)
    import sounddevice

    sodar = AcousticSodar(1, VirtualAntenna(heights_m=HEIGHTS_M), Receiver(), RATE_HZ)
    air, progress, frames = (
        Atmosphere(1, Climate(temperature_c=10)).next_period(),
        threading.Condition(),
        0,
    )

    def callback(recorded, played, count, *_):
        nonlocal frames
        with progress:
            played[:, :3], played[:, 3] = sodar.transmit(count), recorded[:, 3]
            sodar.receive(recorded[:, :3])
            frames += count
            progress.notify()

    with sounddevice.Stream(
        RATE_HZ, BLOCK_FRAMES, "system", 4, "float32", "low", callback=callback
    ):
        print("ready", flush=True)
        for line in sys.stdin:
            with progress:
                sodar.end_period(air)
                end = frames + int(line) * sodar.cycle_frames
                progress.wait_for(lambda end=end: frames >= end)
                print(json.dumps(sodar.end_period(air).uvw_ms.tolist()), flush=True)


if __name__ == "__main__":
    main(ctypes.create_string_buffer(sys.argv[1].encode()))
