"""How soon `sodarcal --help` answers, and each command's: `python -m benchmarks.startup`."""

import resource
import subprocess
import sys
from statistics import median
from time import perf_counter

import typer

from sodarcal_station.cli import app

REPEATS = 7


def cpu_s():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def measure(*arguments):
    """The median processor time and time on the clock, of a new interpreter."""
    runs = []
    for _ in range(REPEATS):
        before = cpu_s(), perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        runs.append((cpu_s() - before[0], perf_counter() - before[1]))
    return tuple(map(median, zip(*runs, strict=True)))


def main():
    def help_of(*name):
        return measure("-m", "sodarcal_station", *name, "--help")

    names = [*typer.main.get_command(app).commands, "start calibration"]
    each = sorted((help_of(*name.split()), name) for name in names)
    rows = {
        "Python, importing Typer and no more": measure("-c", "import typer"),
        "`sodarcal --help`": help_of(),
        f"a command's `--help`, the median of {len(each)}": each[len(each) // 2][0],
        f"the slowest, `{each[-1][1]} --help`": each[-1][0],
    }
    print("| | processor time | on the clock |\n|---|---|---|")
    for label, (processor_s, clock_s) in rows.items():
        print(f"| {label} | {processor_s:.2f} s | {clock_s:.2f} s |")


if __name__ == "__main__":
    main()
