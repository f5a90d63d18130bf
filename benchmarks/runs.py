"""Whether the runs of a week add up honestly: `python -m benchmarks.runs`.

Each run has its own wind, turbulence, flow slope, mean vertical wind and inclinometer zero. All
share the beam angle, and an inclinometer gain, skew and ground echo drawn from their allowances.
"""

import argparse
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from benchmarks import _real_wind
from benchmarks._argonne import DATA
from benchmarks._mann import Weather
from benchmarks._pulse_sodar import Faults, Trial
from benchmarks.schedules import DAYS
from sodarcal.analysis.tilt import calibrate
from sodarcal.contract.config.procedures import LONE_BEAM_CYCLE_DEG as DEFAULT
from sodarcal.formats.merging import merge
from sodarcal.profiles import Stand

GAIN_PERCENT = 0.1
ECHOES = (0, 0.01, 0.03)
MEAN_W_MS = 0.1
REAL_PERIODS = 15


def simulated(seed, angles_deg=DEFAULT, stand_s=1800, hours=(2, 2.5, 3), rough=False, step=(0, 0)):
    """The profiles, stands and true angle of each run. `step` is a change, and the run after it."""
    random = np.random.default_rng(seed)
    shared = {"gain": random.normal(0, GAIN_PERCENT / 100), "echo": random.choice(ECHOES)}
    shared["skew_deg"], before_deg = random.normal(), random.uniform(16.5, 19.5)
    for day in range(7):
        weather = Weather(
            speed_ms=random.uniform(6, 11),
            off_axis_deg=random.uniform(0, 30),
            turbulence=random.uniform(0.04, 0.1 if rough else 0.07),
            thermals_ms=random.choice([0, 0.15, 0.4]) * rough,
        )
        faults = Faults(w_bias_ms=random.normal(0, MEAN_W_MS), **shared)
        trial = Trial(angles_deg, random.choice(hours), stand_s, weather=weather, faults=faults)
        zenith_deg = before_deg + (-1) ** seed * step[0] * (day >= step[1])
        yield replace(trial, zenith_deg=zenith_deg).run(7 * seed + day)


@dataclass(frozen=True, eq=False)
class RealRun(_real_wind.Run):
    true_deg: float = 18.0


def real(seed, days):
    """As `simulated`, with a run from each of these days of real wind, and a perfect SODAR."""
    random = np.random.default_rng(seed)
    true_deg = random.uniform(16.5, 19.5)
    for number, windy in enumerate(days):
        day = windy[random.integers(len(windy))]
        first = random.integers(len(day.wind_ms) - REAL_PERIODS)
        wind_ms = day.wind_ms[first : first + REAL_PERIODS]
        run = RealRun(7 * seed + number, day.period, day.height_m, wind_ms, true_deg)
        if course := list(_real_wind.conduct(run, np.repeat(DEFAULT, 2))):
            yield *_real_wind.record(run, course), true_deg


def outcome(week):
    """The error, σ and its type A part; whether the check between runs failed, and whether any."""
    parts, stands = [], []
    for day, (profiles, own, _) in enumerate(week := list(week)):
        later, shift = timedelta(days=day), np.timedelta64(day, "D")
        parts.append(replace(profiles, start=profiles.start + shift, end=profiles.end + shift))
        stands += [Stand(one.start + later, one.end + later, one.angle_deg) for one in own]
    result = calibrate(merge(parts), stands, inclinometer_gain_percent=GAIN_PERCENT)
    failed = [name for name, check in result.checks.items() if check.verdict == "fail"]
    error_deg, scatter_deg = result.zenith_deg - week[-1][2], result.budget[0].sigma_deg
    return error_deg, result.sigma_deg, scatter_deg, "runs" in failed, bool(failed)


def row(name, weeks):
    error, sigma, scatter, runs, some = np.transpose([outcome(week) for week in weeks])
    print(
        f"| {name} | {len(error)} | {np.sqrt(np.mean(error**2)):.3f}° | {np.median(sigma):.3f}° "
        f"| {np.median(scatter):.3f}° | {np.sum(np.abs(error) <= 2 * sigma)} "
        f"| {np.sum(sigma <= 0.1)} | {runs.sum():.0f}, {some.sum():.0f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=12, help="for each row; the first has double")
    weeks = range(parser.parse_args().weeks)
    print(
        "| seven runs | weeks | rms error | median σ | its type A part | within 2σ | σ ≤ 0.1° "
        "| failed: `runs`, any check |\n" + "|---" * 8 + "|"
    )
    row("2 to 3 h at the default angles", map(simulated, range(2 * len(weeks))))
    row("the same, some convective", (simulated(100 + n, rough=True) for n in weeks))
    row("3 to 4 h at ±8°, an hour each", (simulated(200 + n, (-8, 8), 3600, (3, 4)) for n in weeks))
    if all((DATA / file).exists() for file, *_ in DAYS.values()):
        days = [_real_wind.runs(*day) for day in DAYS.values()]
        row(f"{REAL_PERIODS} periods of real wind", (real(n, days) for n in weeks))
    for step in ((0.5, 4), (1, 4), (1, 6)):  # the errors are from the angle after the step
        name = f"a step of {step[0]:g}° before run {step[1] + 1}"
        row(name, (simulated(300 + n, step=step) for n in weeks))


if __name__ == "__main__":
    main()
