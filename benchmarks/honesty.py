"""Whether σ holds on imperfect SODARs, in Mann turbulence: `python -m benchmarks.honesty`."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks._mann import Weather, boxes
from benchmarks._pulse_sodar import Faults, Trial
from sodarcal.analysis.tilt import calibrate
from sodarcal.contract.config.procedures import CYCLES_DEG
from sodarcal.errors import NoResultError

HEAD = "results | rms error | median σ | within 2σ | worst | a check failed | met 0.2° |"
TWO_ANGLES, WITH_STEEP_ANGLE = (-28, 20), (-28, 20, -28, 5)


def faults(name, *values, weather=(), **fixed):
    """A trial's settings for each strength of a fault."""
    return [
        {"faults": Faults(**{name: value}, **fixed), "weather": Weather(**dict(weather))}
        for value in values
    ]


OBLIQUE, STRONG = {"off_axis_deg": 35}, {"speed_ms": 11}
IMPERFECTIONS = {
    "ground echo from 25°: 2, 5, 10 %": faults("echo", 0.02, 0.05, 0.1),
    "ground echo as the lean squared: 2, 5, 10 %": faults(
        "echo", 0.02, 0.05, 0.1, echo_law="square"
    ),
    "ground echo as a step at 32°: 2, 5, 10 %": faults("echo", 0.02, 0.05, 0.1, echo_law="step"),
    "ground echo up to 70 m: 5, 10, 30 %": faults("echo", 0.05, 0.1, 0.3, echo_top_m=70),
    "skew, wind 35° off: 0.5°, 1°, 2°": faults("skew_deg", 0.5, 1, 2, weather=OBLIQUE),
    "Doppler window in 11 m/s: ±10/8, ±8/6, ±6/5 m/s": faults(
        "window_ms", (10, 8), (8, 6), (6, 5), weather=STRONG
    ),
    "log late by 0.5, 2, 12 min": faults("log_late_s", 30, 120, 720),
    "log early by 1, 5, 60 min": faults("log_late_s", -60, -300, -3600),
    "no W correction, in 5, 8, 12 m/s": [
        *(faults("corrects_for_w", False, weather={"speed_ms": ms})[0] for ms in (5, 8, 12))
    ],
    "inclinometer gain: −0.3, 0.5, −0.7 %": faults("gain", -0.003, 0.005, -0.007),
    "rain filter on pulses: 2, 3.5, 4.5 m/s": faults("rain_pulses_ms", 2, 3.5, 4.5),
    "rain filter on gates: 2, 3, 4 m/s": faults("rain_gates_ms", 2, 3, 4),
    "outlier filter: 1, 1.5, 3 m/s": faults("outlier_ms", 1, 1.5, 3),
    "running average of 15, 20, 30 min": faults("running_s", 900, 1200, 1800),
    "exponential average of 1, 3, 6 min": faults("smoothing_s", 60, 180, 360),
    "the same, with a station's tilt log": [
        strength | {"whole_periods": True} for strength in faults("smoothing_s", 60, 180, 360)
    ],
    "hinge play: 0.2°, 0.5°, 1°": faults("play_deg", 0.2, 0.5, 1),
    "W bias: 0.05, −0.15, 0.3 m/s": faults("w_bias_ms", 0.05, -0.15, 0.3),
    "bias of all beams: 0.05, −0.15, 0.3 m/s": faults("radial_bias_ms", 0.05, -0.15, 0.3),
    "vertical beam off by 0.2°, −0.5°, 1°": faults("vertical_lean_deg", 0.2, -0.5, 1),
    "rounded to 0.1 m/s, in 5, 8, 12 m/s": [
        *(faults("rounding_ms", 0.1, weather={"speed_ms": ms})[0] for ms in (5, 8, 12))
    ],
    "convection: thermals of 0.15, 0.3, 0.6 m/s": [
        {"weather": Weather(turbulence=0.1, thermals_ms=ms)} for ms in (0.15, 0.3, 0.6)
    ],
}


def outcome(trial, seed, **settings):
    """The error, σ, whether a check failed and whether the target was met; NaN if refused."""
    profiles, stands, true_deg = trial.run(seed)
    try:
        result = calibrate(profiles, stands, **settings)
    except NoResultError:
        return [np.nan] * 4
    failed = any(check.verdict == "fail" for check in result.checks.values())
    return [result.zenith_deg - true_deg, result.sigma_deg, failed, result.meets_target]


def row(pool, name, trials, seeds, first=0, **settings):
    """Each trial has seeds of its own."""
    outcomes = np.array(
        [
            list(pool.map(partial(outcome, trial, **settings), range(start, start + seeds)))
            for trial, start in zip(trials, first + seeds * np.arange(len(trials)), strict=True)
        ]
    )
    error, sigma, failed, met = outcomes[np.isfinite(outcomes[..., 0])].T
    if not len(error):
        return f"| {name} | 0 of {outcomes[..., 0].size} |" + " |" * 6
    scores = np.abs(outcomes[..., 0] / outcomes[..., 1])
    each = [f"{100 * np.mean(s[s >= 0] <= 2):.0f}" if np.any(s >= 0) else "–" for s in scores]
    apart = f" ({', '.join(each)})" if len(trials) > 1 else ""
    return (
        f"| {name} | {len(error)} of {scores.size} | {np.sqrt(np.mean(error**2)):.3f}° "
        f"| {np.median(sigma):.3f}° | {100 * np.mean(np.abs(error) <= 2 * sigma):.0f} %{apart} "
        f"| {np.nanmax(scores):.1f} σ | {100 * failed.mean():.0f} % | {100 * met.mean():.0f} % |"
    )


def table(title):
    print(f"\n| {title} | {HEAD}\n" + "|---" * 8 + "|")


def sound(pool, seeds):
    table("a sound SODAR")
    for beams, angles_deg in CYCLES_DEG.items():
        trial = Trial(angles_deg, beams=beams)
        many = 10 * seeds if beams == "three" else 3 * seeds
        print(row(pool, f"{beams} beams, 4 h", [trial], many))
        print(row(pool, f"{beams} beams, 24 h", [replace(trial, hours=24)], many // 4), flush=True)
    trial = Trial(CYCLES_DEG["three"])
    for period_s in (60, 120):
        name = f"three beams, 4 h of {period_s // 60}-minute periods"
        print(row(pool, name, [replace(trial, period_s=period_s)], 3 * seeds), flush=True)


def imperfect(pool, seeds, beams):
    table(f"{beams} beams")
    trial = Trial(CYCLES_DEG[beams], beams=beams)
    for number, (name, strengths) in enumerate(IMPERFECTIONS.items(), 1):
        if beams == "three" or "W correction" not in name:
            trials = [replace(trial, **strength) for strength in strengths]
            print(row(pool, name, trials, seeds, first=1000 * number), flush=True)


def beyond(pool, seeds):
    """Other schedules, and faults that are beyond what σ allows for by default."""
    table("three beams")
    trial, echo = Trial(CYCLES_DEG["three"]), faults("echo", 0.02, 0.05, 0.1)
    skew = faults("skew_deg", 3, 5, weather=OBLIQUE)
    rows = {
        "ground echo at −28°/20°/−28°/5°: 2, 5, 10 %": (Trial(WITH_STEEP_ANGLE), echo, {}),
        "ground echo at −28°/20°: 2, 5, 10 %": (Trial(TWO_ANGLES), echo, {}),
        "skew, wind 35° off: 3°, 5°": (trial, skew, {}),
        "the same, with `--skew 3`": (trial, skew, {"skew_sigma_deg": 3}),
        "bias of the vertical beam alone: 0.02, 0.05, 0.1 m/s": (
            trial,
            faults("vertical_bias_ms", 0.02, 0.05, 0.1),
            {},
        ),
    }
    for name, (one, strengths, settings) in rows.items():
        trials = [replace(one, **strength) for strength in strengths]
        print(row(pool, name, trials, seeds, **settings), flush=True)


def main():
    parts = {"sound": sound, **{b: partial(imperfect, beams=b) for b in CYCLES_DEG}}
    parts["beyond"] = beyond
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=17, help="for each strength of a fault")
    parser.add_argument("--only", choices=parts, action="append", help="one of the tables")
    options = parser.parse_args()
    boxes()
    with ProcessPoolExecutor() as pool:
        for name in options.only or parts:
            parts[name](pool, options.seeds)


if __name__ == "__main__":
    main()
