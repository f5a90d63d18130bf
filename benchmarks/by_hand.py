"""What one working day with a jack gives: `python -m benchmarks.by_hand [DAYS]`.

Each day has eight hours of Mann turbulence, in holds of 50 minutes, and a sound three-beam SODAR.
"""

import sys

import numpy as np

from benchmarks._mann import Weather
from benchmarks._pulse_sodar import Trial
from sodarcal.analysis.tilt import calibrate

HOURS, HOLD_S, SPEED_MS = 8, 3000, 9


def main(days=20):
    print("| `--angles` | median σ | rms error | within 2σ |\n|---|---|---|---|")
    for tilt_deg in (6, 8, 10):
        angles_deg = (-tilt_deg, tilt_deg, -tilt_deg // 2, tilt_deg)
        trial = Trial(angles_deg, HOURS, HOLD_S, weather=Weather(speed_ms=SPEED_MS))
        results = [(calibrate(*data), true) for *data, true in map(trial.run, range(days))]
        error, sigma = np.transpose([(r.zenith_deg - true, r.sigma_deg) for r, true in results])
        print(
            f"| `{','.join(map(str, angles_deg))}` | {np.median(sigma):.2f}° "
            f"| {np.sqrt(np.mean(error**2)):.2f}° | {np.sum(abs(error) <= 2 * sigma)} of {days} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
