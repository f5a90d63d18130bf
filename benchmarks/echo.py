"""The transponder's accuracy to an independent receiver, and the time that its callback takes."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import _receiver as rx
from benchmarks import _sodar_patterns as patterns
from sodarcal.contract.config import TransponderConfig
from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo import EchoEngine
from sodarcal.echo.files import echo_file
from sodarcal.errors import InputError
from sodarcal_station.transponder.session import AudioSession

RATE = 48000
WIDTH_MS = 0.3


def outdoors(sound):
    rx.add_gusts(sound, RATE, np.arange(0, len(sound) / RATE, 1.13))
    rx.add_lorry(sound, RATE, 4300)


def through_files(scenario, sound, rate_hz=RATE):
    """The echoes, and the warnings."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.wav"), Path(folder, "out.wav")
        soundfile.write(source, sound, rate_hz, "FLOAT")
        report = echo_file(source, target, EchoScenario.model_validate(scenario))
        return soundfile.read(target, dtype="float32")[0], report["warnings"]


def through_card(scenario, sound, slow_ppm, rate_hz=patterns.RATE, block=400, delay=900):
    """What a live session plays on a card whose output has a slow clock, and that clock's rate."""
    inputs, stretch, callbacks = sound.shape[1], 1 + slow_ppm / 1e6, []
    settings = TransponderConfig.model_validate(
        {
            "card": {"device": "two clocks", "rate_hz": rate_hz, "block_frames": block},
            "microphones": list(range(1, inputs + 1)),
            "speakers": [1, 2, 3],
            "loopback": (4, inputs + 1),
            "distance_m": 0,
            "scenario": scenario,
        }
    )
    session = AudioSession(settings, lambda *arguments: callbacks.append(arguments[-1]), 0)
    session.play(settings.scenario)
    played = np.zeros((len(sound) + delay, 4), np.float32)  # from `delay` on
    for at in range(0, len(sound) - block, block):
        sent = np.round((np.arange(at, at + block) - delay) / stretch).astype(int)
        recorded = np.column_stack([sound[at : at + block], played[sent + delay, 3]])
        callbacks[0](recorded, played[at + delay : at + delay + block], False)
        session.supervise(at / rate_hz)
    return played[:, :3], rate_hz / stretch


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
        heard = through_files(scenario, sound)[0], RATE, scenario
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


def real_sodars():
    """Each pulse is measured alone, at three heights. The first two cycles are left out."""
    print("\n| pulses | microphones | answered | worst error | on a wrong beam | warning |")
    print("|---|---|---|---|---|---|")
    cases = patterns.cases(8)

    def row(name, microphones, score, warnings=()):
        share, error_ms, wrong = score
        cells = f"{100 * share:.0f} % | {error_ms:.4f} m/s | {wrong} | {''.join(warnings[:1])[:60]}"
        print(f"| {name} | {microphones} | {cells} |")

    for name, case in cases.items():
        for microphones in (1, len(case.scenario()["beams"])):
            try:
                out, warnings = through_files(
                    case.scenario(), case.sound(microphones), patterns.RATE
                )
                row(name, microphones, case.score(out), warnings)
            except InputError:
                row(name, microphones, (0, 0, 0), ["refused"])
    case = replace(patterns.cases(22)["one tone"], unjudged=9)  # it starts after the first pulse
    for microphones in (1, 3):
        score = case.score(*through_card(case.scenario(), case.sound(microphones), 100))
        row("clocks 100 ppm apart, live for a minute", microphones, score)


def callback(repeats=3):
    """Thread time. The work repeats exactly, so a block's least time leaves out other programs'."""
    print("\n| tones | microphones | block | median | 99.9th percentile | the same, in one run |")
    print("|---|---|---|---|---|---|")
    keys = {"beams": rx.FIVE, "method": "noise", "noise_db": -10, "max_height_m": 200}
    for tones, channels, block in [(1, 5, 1024), (1, 1, 1024), (10, 5, 1024), (1, 5, 256)]:
        pulses = patterns.send([*range(5)] * 10, range(4500, 5700, 120)[:tones], gap_s=1.4)
        case = patterns.Case(pulses, keys, lambda sound, _: outdoors(sound))
        scenario, sound = EchoScenario.model_validate(case.scenario()), case.sound(channels, RATE)
        shares, out = np.empty((repeats, len(sound) // block)), np.empty((block, 5), np.float32)
        for run in shares:
            engine = EchoEngine(scenario, RATE, channels)
            for n in range(len(run)):
                began = time.thread_time()
                engine.process(sound[n * block : (n + 1) * block], out)
                run[n] = 100 * (time.thread_time() - began) * RATE / block
        assert min(engine.counts.answered) >= 8 * tones
        cells = *np.percentile(shares.min(axis=0), [50, 99.9]), np.percentile(shares[-1], 99.9)
        print(
            f"| {tones} | {channels} | {block} | " + " | ".join(f"{c:.1f} %" for c in cells) + " |"
        )


if __name__ == "__main__":
    accuracy()
    real_sodars()
    callback()
