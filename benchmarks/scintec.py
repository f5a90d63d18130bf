"""A Scintec day, read by us and by act-atmos in turn: `python -m benchmarks.scintec`."""

import argparse
import shutil
import subprocess
import sys
from contextlib import ExitStack
from statistics import median

from benchmarks._argonne import FILE

ROUNDS = 15
LEAST_RATIO = 2.0
PEER_PYTHON = ".venv/peer/bin/python"
HOW_TO_GET = "act-atmos is not installed. `make .venv/peer/installed` gets it."

# An import, how to read the file, and where the speeds then are
OURS = (
    "from sodarcal.formats.files import read_profiles",
    "read_profiles([path])",
    "day.profiles.gates('speed_ms')",
)
PEER = ("from act.io.sodar import read_mfas_sodar", "read_mfas_sodar(path)", "day['speed'].values")
WORKER = """
import sys, time, numpy
{}
for line in sys.stdin:
    path = line.strip()
    began = time.process_time()
    day = {}
    spent_s = time.process_time() - began
    speed = {}
    missing, mean = numpy.isnan(speed).sum(), numpy.nanmean(speed)
    print(spent_s, f"{{speed.shape}}, {{missing}} missing, mean {{mean:.4f}} m/s", flush=True)
"""


def read_once(worker):
    """The processor time of one reading, and a summary of its speeds."""
    print(FILE, file=worker.stdin, flush=True)
    spent_s, summary = worker.stdout.readline().strip().split(" ", 1)
    return float(spent_s), summary


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", default=PEER_PYTHON, help="one that has act-atmos")
    peer_python = parser.parse_args().peer_python
    if not FILE.exists():
        print(f"Skipped: {FILE.name} of ARM-DOE/arm-test-data is not in {FILE.parent}.")
        return
    readers = {"sodarcal": (sys.executable, OURS)}
    if shutil.which(peer_python):
        readers["act-atmos"] = (peer_python, PEER)

    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(subprocess.Popen([python, "-c", WORKER.format(*code)], **pipes))
            for python, code in readers.values()
        ]
        rounds = [[read_once(worker) for worker in workers] for _ in range(1 + ROUNDS)]
    first, *warm = rounds
    medians_s = [median(spent_s for spent_s, _ in runs) for runs in zip(*warm, strict=True)]
    for name, (first_s, summary), median_s in zip(readers, first, medians_s, strict=True):
        print(f"{name:10} first {1e3 * first_s:4.0f} ms, then {1e3 * median_s:4.0f} ms: {summary}")
    if len(readers) == 1:
        print(HOW_TO_GET)
        return
    ratio = medians_s[1] / medians_s[0]
    print(f"sodarcal is {ratio:.1f} times as fast; the mark is {LEAST_RATIO:g}")
    if first[0][1] != first[1][1]:
        sys.exit("The two readers disagree.")
    if ratio < LEAST_RATIO:
        sys.exit("Too slow.")


if __name__ == "__main__":
    main()
