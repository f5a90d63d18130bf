"""Time and memory of `sodarcal export` on a year of ASC tables, reading and flagging included."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.year import YEAR_PERIODS, records

RUNS = ("year.csv", "year.nc", "hours.csv --average 60", "tidy.csv --average 60 --format tidy")


def main() -> None:
    print("| `--out` | size | time | processor time | peak memory |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "wind.dat").open("w") as file:
            file.writelines(text for _, text in records(YEAR_PERIODS))
        for run in RUNS:
            command = [sys.executable, "-m", "sodarcal_station", "export", "wind.dat", "--out"]
            began = time.perf_counter()
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with subprocess.Popen([*command, *run.split()], cwd=folder, **quiet) as child:
                _, _, usage = os.wait4(child.pid, 0)
            print(
                f"| `{run}` | {Path(folder, run.split()[0]).stat().st_size / 1e6:.0f} MB "
                f"| {time.perf_counter() - began:.1f} s | {usage.ru_utime + usage.ru_stime:.1f} s "
                f"| {usage.ru_maxrss * 1024 / 1e6:.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
