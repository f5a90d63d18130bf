"""Whether an audit's uncertainties and verdicts are honest: `python -m benchmarks.audit`."""

import argparse
from collections import Counter
from time import process_time

import numpy as np

from sodarcal.analysis.audit import audit
from sodarcal_station.simulator.acoustic_sodar import AcousticSodar, Receiver
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.audit.virtual import FIVE, LEANING, AnalyticSodar, simulate_audit, verdicts

HEALTHY = {"slope": 1.0, "bias_ms": 0.0, "simple_share": 0.0, "range_error_m": 0.0}
CYCLES = 6

# A name, the SODAR, the true values that are not the healthy ones, and the checks that should fail
ON_PAPER = [
    ("3 beams", AnalyticSodar(), {}, set()),
    ("3 beams, shared errors", AnalyticSodar(shared_ms=0.03), {}, set()),
    ("5 beams, shared errors", AnalyticSodar(FIVE, shared_ms=0.03), {}, set()),
    ("3 leaning, shared errors", AnalyticSodar(LEANING, shared_ms=0.03), {}, set()),
    ("3 beams, rounded to 0.1", AnalyticSodar(gate_ms=0.01, rounding_ms=0.1), {}, set()),
    ("slope on its mark", AnalyticSodar(gain=1.01, shared_ms=0.03), {"slope": 1.01}, set()),
]
LISTENING = [
    ("spectra", Receiver(), {}, set()),
    ("peaks", Receiver("peaks"), {}, set()),
    ("simple equation", Receiver(equation="simple"), {"simple_share": 1}, {"equation"}),
    ("gain +2 %", Receiver("peaks", gain_error=0.02), {"slope": 1.02}, {"slope"}),
    ("range +5 m", Receiver(range_error_m=5), {"range_error_m": 5}, {"range"}),
    ("real echo, 10 dB down", Receiver(real_echo_db=-46), {}, {"real_echo"}),
    ("real echo, 30 dB down", Receiver(real_echo_db=-66), {}, set()),
]


def report(name, audits, truth, faulty):
    summaries = [result.summary() for result in audits]
    count = Counter(summary["verdict"] for summary in summaries)
    failed = [verdicts(result, "fail") for result in audits]
    cells = [
        name,
        " / ".join(str(count[verdict]) for verdict in ("pass", "cannot tell", "fail")),
        sum(faulty <= checks for checks in failed) if faulty else "",
        sum(bool(checks - faulty) for checks in failed),
    ]
    for figure, value in (HEALTHY | truth).items():
        error, sigma = np.array([(s[figure] - value, s[f"{figure}_sigma"]) for s in summaries]).T
        cells.append(f"{_rms(error):.2g} ({_rms(error / sigma):.2f})")
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _rms(values):
    return np.sqrt(np.mean(values**2))


def period_cost_s(receiver):
    sodar, air = AcousticSodar(0, VirtualAntenna(), receiver), Atmosphere(0).next_period()
    began = process_time()
    for _ in range(10):
        for _ in range(CYCLES):
            sodar.receive(sodar.transmit(sodar.cycle_frames))
        sodar.end_period(air)
    return (process_time() - began) / 10


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper-seeds", type=int, default=60)
    parser.add_argument("--listening-seeds", type=int, default=6)
    options = parser.parse_args()
    print("Each figure: its rms error, and in brackets the rms of error / σ.\n")
    print(
        "| SODAR | pass / cannot tell / fail | found | blamed wrongly |",
        *(f"{n} |" for n in HEALTHY),
    )
    print("|---" * (4 + len(HEALTHY)) + "|")
    for name, sodar, truth, faulty in ON_PAPER if options.paper_seeds else ():
        audits = [audit(*sodar.play(seed)) for seed in range(options.paper_seeds)]
        report(f"on paper: {name}", audits, truth, faulty)
    for name, receiver, truth, faulty in LISTENING if options.listening_seeds else ():
        seeds = range(options.listening_seeds)
        audits = [audit(*simulate_audit(receiver, seed, cycles=CYCLES)) for seed in seeds]
        report(f"listening: {name}", audits, truth, faulty)
    print(f"\nThe listening SODAR's CPU time for a period of {CYCLES} cycles:")
    for name, receiver, _, _ in (*LISTENING[:2], LISTENING[-1]):
        print(f"  {name}: {1000 * period_cost_s(receiver):.0f} ms")


if __name__ == "__main__":
    main()
