"""Processor time and memory to read and flag a year of ASC tables, beside pandas.

pandas reads only the tables' numbers, from one file without headers. Each run has a process of its
own, and imports are not timed.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.sodar import VirtualAntenna, VirtualSodar

YEAR_PERIODS = 52_560
DISTINCT_PERIODS = 1000
"""The weather repeats after these, since simulating a year takes longer than reading it."""
PERIOD = timedelta(minutes=10)
BEGINNING = datetime(2025, 1, 1, tzinfo=UTC)
MEASURE = """
import sys, time
from pathlib import Path
{imports}
began = time.process_time()
rows = {work}
status = Path("/proc/self/status").read_text()
print(rows, time.process_time() - began, 1024 * int(status.split("VmHWM:")[1].split()[0]))
"""
SODARCAL = MEASURE.format(
    imports="from sodarcal.pipelines.inputs import SodarInputs",
    work="SodarInputs([Path(sys.argv[1])]).read_flagged().profiles.flags.size",
)
PANDAS = MEASURE.format(
    imports="import pandas", work=r"len(pandas.read_csv(sys.argv[1], sep=r'\s+', header=None))"
)
ROUNDS = 4
"""The readers take turns, and the shortest time of each counts, as other work slows a machine."""


def records(count: int) -> Iterator[tuple[datetime, str]]:
    sodar, atmosphere = VirtualSodar(1, VirtualAntenna(heights_m=range(10, 201, 5))), Atmosphere(1)
    texts = [
        sodar.record(sodar.measure(atmosphere.next_period(), [0]), BEGINNING, BEGINNING + PERIOD)
        for _ in range(DISTINCT_PERIODS)
    ]
    for number in range(count):
        start, text = BEGINNING + number * PERIOD, texts[number % DISTINCT_PERIODS]
        stamps = f"{start:%m/%d/%Y %H:%M:%S} TO {start + PERIOD:%m/%d/%Y %H:%M:%S}"
        yield start, f"SIMULATED {stamps} {text[text.index('VR') :]}"


def measure(code: str, path: Path) -> tuple[float, ...]:
    """The rows read, the processor time in seconds, and the peak memory in bytes."""
    command = [sys.executable, "-c", code, path]
    return tuple(map(float, subprocess.check_output(command, text=True).split()))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        days, whole, numbers = (Path(name, part) for part in ("days", "whole", "numbers"))
        days.mkdir()
        with whole.open("w") as year, numbers.open("w") as rows:
            for day, group in groupby(records(YEAR_PERIODS), lambda each: f"{each[0]:%j}"):
                texts = [text for _, text in group]
                (days / day).write_text("".join(texts))
                year.writelines(texts)
                rows.writelines(text.split("\n", 4)[4] for text in texts)
        readers = {
            "pandas, the numbers alone": (PANDAS, numbers),
            f"sodarcal, one file of {whole.stat().st_size / 1e6:.0f} MB": (SODARCAL, whole),
            "sodarcal, a file a day": (SODARCAL, days),
        }
        rounds = [[measure(*reader) for reader in readers.values()] for _ in range(ROUNDS)]
    best = [min(runs) for runs in zip(*rounds, strict=True)]
    print("| reader | rows | processor time | against pandas | peak memory |\n" + "|---" * 5 + "|")
    for label, (count, seconds, peak) in zip(readers, best, strict=True):
        ratio = seconds / best[0][1]
        print(f"| {label} | {count:,.0f} | {seconds:.1f} s | {ratio:.2f} | {peak / 1e6:.0f} MB |")


if __name__ == "__main__":
    main()
