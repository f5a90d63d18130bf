"""The transponder's accuracy to an independent receiver, and the time that its callback takes."""

import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import _receiver as rx
from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo import EchoEngine
from sodarcal.echo.files import echo_file

RATE = 48000
WIDTH_MS = 0.3


def outdoors(sound):
    rx.add_gusts(sound, RATE, np.arange(0, len(sound) / RATE, 1.13))
    rx.add_lorry(sound, RATE, 4300)


def through_files(scenario, sound):
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.wav"), Path(folder, "out.wav")
        soundfile.write(source, sound, RATE, "FLOAT")
        echo_file(source, target, EchoScenario.model_validate(scenario))
        return soundfile.read(target, dtype="float32")[0]


def accuracy():
    print("| method | pulse | microphones | rms radial error | worst range error | width | from |")
    print("|---|---|---|---|---|---|---|")
    for method, cycles, length_s, taper, channels, disturbed in [
        ("tone", 4, 0.03, 1, 3, False),
        ("tone", 4, 0.2, 0, 3, False),
        ("tone", 4, 0.1, 1, 1, True),
        ("ssb", 4, 0.1, 1, 3, False),
        ("noise", 5, 0.1, 1, 3, False),
        ("noise", 10, 0.1, 1, 3, False),
        ("noise", 30, 0.1, 1, 1, True),
    ]:
        scenario = rx.settings(method=method, spectral_width_ms=WIDTH_MS)
        pulses = rx.train(2 + cycles, length_s=length_s, taper=taper)
        sound = rx.record(pulses, RATE, channels)
        if disturbed:
            outdoors(sound)
        heard = through_files(scenario, sound), RATE, scenario
        range_m = width = ""
        if method == "noise":
            widths = [rx.moments(*heard, pulses[8::3], z)[1] for z in range(30, 190, 20)]
            width = f"{100 * (np.mean(widths) / WIDTH_MS - 1):+.0f} %"
        else:
            range_m = f"{np.abs(rx.range_errors_m(*heard, pulses[6:])).max():.2f} m"
        print(
            f"| {method}, {cycles} cycles | {1000 * length_s:g} ms {'Hann' if taper else 'square'} "
            f"| {channels}{', outdoors' * disturbed} "
            f"| {rx.rms(rx.radial_errors_ms(*heard, pulses[6:])):.4f} m/s | {range_m} | {width} "
            f"| {max(rx.first_height_m(*heard, pulse) for pulse in pulses[6:]):.0f} m |"
        )


def callback():
    """Processor time is the engine's own. The clock adds whatever else the machine was doing."""
    print("\n| microphones | block | median | 99.9th percentile | longest | 99.9th, by the clock |")
    print("|---|---|---|---|---|---|")
    scenario = EchoScenario.model_validate(rx.settings(rx.FIVE, method="noise", noise_db=-10))
    for channels, block in [(5, 1024), (1, 1024), (5, 2048), (5, 512), (5, 256)]:
        sound = rx.record(rx.train(20, 5), RATE, channels)
        outdoors(sound)
        engine, out = EchoEngine(scenario, RATE, channels), np.empty((block, 5), np.float32)
        times = np.empty((len(sound) // block, 2))
        for n, at in enumerate(block * np.arange(len(times))):
            processor, clock = time.thread_time(), time.perf_counter()
            engine.process(sound[at : at + block], out)
            times[n] = time.thread_time() - processor, time.perf_counter() - clock
        assert min(engine.counts.answered) >= 18
        own, by_clock = 100 * times.T * RATE / block
        shares = *np.percentile(own, [50, 99.9, 100]), np.percentile(by_clock, 99.9)
        print(f"| {channels} | {block} | " + " | ".join(f"{s:.1f} %" for s in shares) + " |")


if __name__ == "__main__":
    accuracy()
    callback()
