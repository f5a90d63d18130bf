"""Time and memory to read and flag a year of ASC tables, each run in a process of its own."""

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
READ_AND_FLAG = """
import resource, sys, time
from pathlib import Path
began = time.perf_counter()
from sodarcal.pipelines.inputs import SodarInputs
periods = len(SodarInputs([Path(sys.argv[1])]).read_flagged().profiles)
usage = resource.getrusage(resource.RUSAGE_SELF)
print(periods, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)
"""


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


def main() -> None:
    print("| periods | files | size | time | processor time | peak memory |\n" + "|---" * 6 + "|")
    for count, pattern in (
        (YEAR_PERIODS // 10, "all"),
        (YEAR_PERIODS, "all"),
        (YEAR_PERIODS, "%j"),
    ):
        with tempfile.TemporaryDirectory() as name:
            for file, day in groupby(records(count), lambda each, p=pattern: each[0].strftime(p)):
                with Path(name, file).open("w") as output:
                    output.writelines(text for _, text in day)
            sizes = [path.stat().st_size for path in Path(name).iterdir()]
            command = [sys.executable, "-c", READ_AND_FLAG, name]
            output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        periods, seconds, processor_s, peak = map(float, output.split())
        print(
            f"| {periods:,.0f} | {len(sizes)} | {sum(sizes) / 1e6:.0f} MB | {seconds:.1f} s "
            f"| {processor_s:.1f} s | {peak / 1e6:.0f} MB |"
        )


if __name__ == "__main__":
    main()
