"""How well a comparison finds a known line, clock offset and bias by speed."""

from dataclasses import replace

import numpy as np

from benchmarks._mast import HEIGHT_M, OFFSET_MS, SLOPE, Site
from sodarcal.analysis.comparison import compare

RUNS = 30
OFFSETS_MIN = (-720, -180, -60, -20, -10, -7, 5, 10, 30, 60, 125, 480)


def summary(site):
    return compare(*site.measure(), HEIGHT_M).summary


def speed_bins():
    """The error of the bins' deviations against the true line, beside the stated binning bias."""
    print("| noise (m/s) | bins (m/s) | error of the deviation | stated binning bias |")
    for noise_ms in (0.3, 0.6):
        runs = [summary(Site(seed=seed, days=14, noise_ms=noise_ms)) for seed in range(RUNS)]
        rows = [row for run in runs for row in run["by_speed"] if row["pairs"] >= 3]
        keys = "mean_reference_ms", "bias_percent", "binning_bias_percent", "pairs"
        speed_ms, found, stated, pairs = np.transpose([[row[key] for key in keys] for row in rows])
        error = found - 100 * (SLOPE - 1 + OFFSET_MS / speed_ms)
        for low, high in ((4, 5), (8, 9), (14, 16)):
            weights = pairs * (low <= speed_ms) * (speed_ms < high)
            means = (f"{np.average(values, weights=weights):+.2f} %" for values in (error, stated))
            print(f"| {noise_ms} | {low}–{high} | {' | '.join(means)} |")


def line_and_clock():
    print("| days | SODAR, mast | slope's error | its scatter | stated ± | false offsets | found |")
    for days in (1, 7):
        for sodar_min, mast_min in ((10, 10), (10, 1), (15, 10), (10, 15)):
            site = Site(days=days, sodar_min=sodar_min, mast_min=mast_min, jitter_s=3, gaps=0.05)
            runs = [summary(replace(site, seed=seed)) for seed in range(RUNS)]
            errors = [run["slope"] - SLOPE for run in runs]
            found = 0
            for seed, ahead in enumerate(OFFSETS_MIN):
                offset = summary(replace(site, seed=seed, ahead_min=ahead))["clock_offset_min"]
                found += bool(offset and abs(offset - ahead) <= 3)
            print(
                f"| {days} | {sodar_min}, {mast_min} min | {np.mean(errors):+.4f} "
                f"| {np.std(errors):.4f} | {np.mean([run['slope_sigma'] for run in runs]):.4f} "
                f"| {sum(bool(run['clock_offset_min']) for run in runs)} of {RUNS} "
                f"| {found} of {len(OFFSETS_MIN)} |"
            )


if __name__ == "__main__":
    line_and_clock()
    speed_bins()
