"""What the quality checks find and falsely flag in the simulator's wind, and what they cost."""

import tracemalloc
from dataclasses import replace
from timeit import repeat

import numpy as np

from benchmarks._simulated import PERIOD, START
from sodarcal.analysis.quality import check
from sodarcal.formats.sodar import parse
from sodarcal.profiles import Flag
from sodarcal_station.simulator.atmosphere import Atmosphere, Climate
from sodarcal_station.simulator.sodar import VirtualAntenna, VirtualSodar

SITES, PERIODS, YEAR = 10, 288, 52_560
HEIGHTS_M = tuple(range(10, 201, 5))
FAULTS = (Flag.RAIN, Flag.FIXED_ECHO, Flag.SPIKE, Flag.STUCK)


def site(seed):
    """Two days with a shower, a fixed echo, a stuck hour and spikes; and where those are."""
    random = np.random.default_rng(seed)
    shower = range(first := random.integers(100), first + 6)
    climate = Climate(
        speed_ms=random.uniform(6, 14),
        toward_deg=random.uniform(0, 360),
        shear_exponent=random.uniform(0.1, 0.4),
        rainy_periods=shower,
    )
    antenna = VirtualAntenna(heights_m=HEIGHTS_M, fixed_echo_m=random.choice(HEIGHTS_M[2:20]))
    air, sodar = Atmosphere(seed, climate), VirtualSodar(seed, antenna)
    times = [START + n * PERIOD for n in range(PERIODS)]
    text = "".join(
        sodar.record(sodar.measure(air.next_period(), [0]), t, t + PERIOD) for t in times
    )
    profiles = parse(text, f"seed {seed}").profiles

    planted = np.zeros_like(profiles.flags)
    planted[random.random(planted.shape) < 0.003] = Flag.SPIKE
    planted[:, profiles.height_m == antenna.fixed_echo_m] = Flag.FIXED_ECHO
    planted[shower], planted[200:206] = Flag.RAIN, Flag.STUCK
    spikes = planted == Flag.SPIKE
    profiles.by_gate["speed_ms"][spikes] += random.uniform(6, 12, spikes.sum())
    for values in profiles.by_gate.values():
        values[201:206] = values[200]
    return profiles, planted


def cost(profiles, periods):
    long = profiles.select(np.arange(periods) % len(profiles))
    start = profiles.start[0] + np.arange(periods) * np.timedelta64(PERIOD)
    long = replace(long, start=start, end=start + np.timedelta64(PERIOD))
    seconds = min(repeat(lambda: check(long), number=1, repeat=3))
    tracemalloc.start()
    check(long)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{periods:6,} periods: {1000 * seconds:7.1f} ms, {peak_mb:5.1f} MB")


def main():
    sites = [site(seed) for seed in range(SITES)]
    flags = np.concatenate([check(profiles).profiles.flags for profiles, _ in sites])
    planted = np.concatenate([truth for _, truth in sites])
    heard = np.concatenate([np.isfinite(profiles.gates("speed_ms")) for profiles, _ in sites])
    weak = flags & Flag.LOW_SIGNAL.value != 0
    print(f"low signal: {100 * weak[heard].mean():.1f} % of the gates with a speed, left out below")
    heard &= ~weak
    for fault in FAULTS:
        found = flags[heard & (planted == fault)] != 0
        print(f"{fault.text:11} {100 * found.mean():5.1f} % of {found.size:,} gates flagged")
    good = flags[heard & (planted == 0)]
    print(f"good wind   {np.count_nonzero(good)} of {good.size:,} gates flagged")
    for periods in (36, YEAR // 10, YEAR):
        cost(sites[0][0], periods)


if __name__ == "__main__":
    main()
