"""The Weibull fit against a known truth, and the memory of `sodarcal report` for a year."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import year
from sodarcal.analysis.climate.distribution import speeds
from tests.climate.test_distribution import one_height, weather

SEEDS, SCALE_MS, SHAPE = 200, 8.0, 2.0
ADDRESS_SPACE = 10**9
REPORT = year.MEASURE.format(
    imports=f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({ADDRESS_SPACE},) * 2)\n"
    "import sodarcal",
    work="sodarcal.report(sys.argv[1], f'{sys.argv[1]}.html').summary()['availability']['periods']",
)


def main() -> None:
    print("| days | mean A | mean k | A within its 95 % bounds | k within |\n" + "|---" * 5 + "|")
    for days in (2, 7, 30, 120):
        records = (one_height(weather(seed, days, SCALE_MS, SHAPE)) for seed in range(SEEDS))
        fits = [vars(speeds(record, 0).main) for record in records]
        names = "scale_ms", "shape", "scale_half_width_ms", "shape_half_width"
        found, widths = np.split(np.array([[fit[name] for name in names] for fit in fits]), 2, 1)
        means, within = found.mean(axis=0), (abs(found - [SCALE_MS, SHAPE]) < widths).mean(axis=0)
        print("| {} | {:.2f} | {:.2f} | {:.0%} | {:.0%} |".format(days, *means, *within))
    with tempfile.TemporaryDirectory() as name:
        with (path := Path(name, "year")).open("w") as file:
            file.writelines(text for _, text in year.records(year.YEAR_PERIODS))
        periods, seconds, peak = year.measure(REPORT, path)
    print(f"\n{periods:,.0f} periods, within {ADDRESS_SPACE / 1e9:g} GB of address space:", end=" ")
    print(f"{seconds:.1f} s of processor time, and {peak / 1e6:.0f} MB resident at the peak")


if __name__ == "__main__":
    main()
