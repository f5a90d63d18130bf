"""The whole station on the virtual clock, through months of seeded faults and then months of calm.

Usage: python -m benchmarks.chaos [DAYS [PERIOD_S [SEED]]]
"""

import gc
import logging
import resource
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest.mock import patch

from tests.chaos.run import COMMANDS, Chaos
from tests.chaos.station import ChaosStation

EPISODES = 260
"""Of four faults each."""
STAGES, CALM_STAGES = 12, 2
"""Restarts would hide a leak, so the last stages have no fault."""


def resident_mib() -> float:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def run(folder: Path, days: int, period_s: int, seed: int) -> list[str]:
    # A lease must outlast a stride, since the conductor renews it only when it is stepped.
    station = ChaosStation(
        folder, period_s, period_s=period_s, seed=seed, settings={"tilt.lease_s": 3600}
    )
    chaos = Chaos(station, seed, COMMANDS | {"audit": 0})  # its sound cannot be had in strides
    stage_s, episodes = days * 86400 / STAGES, EPISODES // (STAGES - CALM_STAGES)
    print("| day | faults | steps | processor time | resident memory |\n" + "|---" * 5 + "|")
    for stage in range(STAGES):
        for _ in range(episodes):
            (chaos.episode if stage < STAGES - CALM_STAGES else chaos.run)(stage_s / episodes)
        print(
            f"| {station.seconds / 86400:.0f} | {chaos.faults.total():,} | {station.steps:,} "
            f"| {time.process_time():.0f} s | {resident_mib():.1f} MiB |",
            flush=True,
        )
    chaos.settle()
    ledger, findings = station.ledger, chaos.findings()
    flags = [flagged for _, _, flagged in ledger.labels()]
    print(f"\nFaults: {dict(chaos.faults.most_common())}, of which {chaos.in_mid_move} in mid-move")
    print(
        f"{len(ledger.entries('record')):,} records, {len(flags):,} periods, {sum(flags):,} tilted"
    )
    print(f"{len(ledger.reached):,} commands, {station.motor.starts:,} starts of the motor")
    endings = Counter(" ".join(ending) for ends in ledger.endings.values() for ending in ends)
    print(f"Endings: {dict(sorted(endings.items()))}")
    station.close()
    return findings


def main(days: int = 365, period_s: int = 7200, seed: int = 1) -> None:
    logging.disable()
    not_drawn = patch("sodarcal_station.analyzer.service.save_certificate", lambda *_: "")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name, not_drawn:
        findings = run(Path(name), days, period_s, seed)
    print(f"{len(findings)} findings", *findings, sep="\n")
    sys.exit(bool(findings))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
