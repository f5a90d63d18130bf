"""Processor time and memory to read tidy CSV, beside pandas, each run in a process of its own.

Give a number of days for less than a year. Memory is the peak above that after the imports.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.year import DISTINCT_PERIODS, PERIOD, records
from sodarcal.formats.sodar import parse
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Profiles

MEASURE = """
import re, sys, time
from pathlib import Path
{imports}
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
before, began = peak(), time.process_time()
{reading}
print(time.process_time() - began, peak() - before, sum(array.nbytes for array in arrays))
"""
PANDAS = MEASURE.format(
    imports="import pandas", reading="pandas.read_csv(sys.argv[1]); arrays = []"
)
SODARCAL = MEASURE.format(
    imports="from sodarcal.formats.sodar import collect, parse_file",
    reading="""p = collect(parse_file(Path(sys.argv[1]), lambda _: None, {}), "", {}).profiles
arrays = [p.start, p.end, p.flags, *p.by_gate.values(), *p.by_period.values()]""",
)


def tables(days: int) -> Iterator[tuple[str, Profiles]]:
    """An ASC SODAR's 39 gates as `read` writes them, and then with fewer columns."""
    weather = parse("".join(text for _, text in records(DISTINCT_PERIODS)), "").profiles
    number = np.arange(144 * days)
    start = weather.start[0] + number * np.timedelta64(PERIOD)
    full = weather.select(number % DISTINCT_PERIODS)
    yield "all", (full := replace(full, start=start, end=start + np.timedelta64(PERIOD)))
    wind = {name: full.by_gate[name] for name in ("speed_ms", "direction_deg", "w_ms")}
    yield "wind only", replace(full, by_gate=wind, by_period={})


def measure(script: str, path: Path) -> list[float]:
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    return list(map(float, run.stdout.split()))


def main(days: int = 365) -> None:
    print("| columns | size | pandas | sodarcal | ratio | memory | arrays | ratio |")
    print("|---" * 8 + "|")
    for name, profiles in tables(days):
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder, "tidy.csv")).open("w") as file:
                file.writelines(write_tidy(profiles))
            pandas_s, (seconds, peak, arrays) = measure(PANDAS, path)[0], measure(SODARCAL, path)
            print(
                f"| {name} | {path.stat().st_size / 1e6:.0f} MB | {pandas_s:.2f} s "
                f"| {seconds:.2f} s | {seconds / pandas_s:.1f} | {peak / 1e6:.0f} MB "
                f"| {arrays / 1e6:.0f} MB | {peak / arrays:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
