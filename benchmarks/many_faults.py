"""Many short runs of the whole station under seeded faults, on the virtual clock.

Usage: python -m benchmarks.many_faults [FAULTS [FIRST_SEED]]
"""

import logging
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from tests.chaos.conftest import SETTINGS
from tests.chaos.run import COMMANDS, Chaos
from tests.chaos.station import ChaosStation

EPISODES, FAULTS_EACH, EPISODE_S, PERIOD_S = 25, 4, 60, 20


def run(seed):
    """Counts of the faults and of what happened, and the findings."""
    logging.disable()
    not_drawn = patch("sodarcal_station.analyzer.service.save_certificate", lambda *_: "")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name, not_drawn:
        station = ChaosStation(Path(name), 2, period_s=PERIOD_S, seed=seed, settings=SETTINGS)
        chaos = Chaos(station, seed, COMMANDS | {"audit": 0})  # its sound is slow to simulate
        for _ in range(EPISODES):
            chaos.episode(EPISODE_S)
        chaos.settle()
        findings = [f"seed {seed}: {finding}" for finding in chaos.findings()]
        endings = [ending for ends in station.ledger.endings.values() for ending in ends]
        seen = {
            "faults in mid-move": chaos.in_mid_move,
            "starts of the motor": station.motor.starts,
            "commands": len(station.ledger.reached),
            "acknowledged stops": endings.count(("stop", "done")),
            "urgent alerts": station.site.gales_alerted,
        }
        station.close()
    return chaos.faults, Counter(seen), findings


def main(faults=10_000, first_seed=1000):
    seeds = range(first_seed, first_seed + faults // (EPISODES * FAULTS_EACH))
    kinds, seen, findings = Counter(), Counter(), []
    with ProcessPoolExecutor() as pool:
        for its_kinds, its_seen, its_findings in pool.map(run, seeds):
            kinds, seen, findings = kinds + its_kinds, seen + its_seen, findings + its_findings
            print(*its_findings[:3], sep="\n", end="\n" * bool(its_findings), flush=True)
    print(f"{kinds.total():,} faults: {dict(kinds.most_common())}\n{dict(seen)}")
    print(f"{len(findings)} findings")
    sys.exit(bool(findings))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
