"""Whether an audit's uncertainties and verdicts are honest: `python -m benchmarks.audit`."""

import argparse
from collections import Counter
from contextlib import closing
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from unittest.mock import patch

import numpy as np

from benchmarks._receiver import add_reflections
from sodarcal.analysis.audit import audit
from sodarcal.analysis.audit.plan import LEAST_BIAS_SIGMA_MS
from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo import EchoEngine
from sodarcal.physics.beams import direction
from sodarcal.reports.audit_wording import figure
from sodarcal_station.analyzer import service as analyzer
from sodarcal_station.simulator import acoustic_path
from sodarcal_station.simulator.acoustic_sodar import AcousticSodar, Receiver
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.makes import MAKES
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.audit.virtual import FIVE, LEANING, AnalyticSodar, simulate_audit, verdicts
from tests.station.virtual import USUAL, VirtualStation

HEALTHY = {"slope": 1.0, "bias_ms": 0.0, "simple_share": 0.0, "range_error_m": 0.0}
CYCLES = 6
GROUNDS = {
    "one reflection, 20 dB down": {},
    "reverberation of 0.3 s, 20 dB down": {"reverberation_s": 0.3},
    "the same, 10 dB down": {"reverberation_s": 0.3, "level": 0.3},
}
LOW = VirtualAntenna(heights_m=range(20, 101, 10))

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
    for key, value in (HEALTHY | truth).items():
        error, sigma = np.array([(s[key] - value, s[f"{key}_sigma"]) for s in summaries]).T
        cells.append(f"{_rms(error):.2g} ({_rms(error / sigma):.2f})")
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def live_audit(make, gain_error=0.0, tests=("speeds",), seed=1, **settings):
    """The result of a whole virtual station's audit, or its reply if it has none."""
    cycles = 2 if len(MAKES[make].tones_hz) > 5 else 4  # many tones are slow to simulate
    with (
        TemporaryDirectory() as folder,
        patch.object(analyzer, "save_certificate"),
        patch.object(acoustic_path, "CYCLES_PER_PERIOD", cycles),
    ):
        station = VirtualStation(
            Path(folder),
            [name for name in USUAL if name != "slm"],
            settings={f"transponder.{key}": value for key, value in settings.items()},
            strides=True,
            period_s=5,
            seed=seed,
            antenna=LOW,
            pattern=MAKES[make],
            receiver=Receiver(gain_error=gain_error),
        )
        with closing(station):
            reply = station.outcome(station.command("audit", tests=tests), periods=80)
        return (station.messages("result/audit") or [reply])[-1]


def wrong_settings(make):
    """By name, changes to the transponder's settings that a user might get wrong."""
    right = Scenario(Path(), antenna=LOW, pattern=MAKES[make]).echo_scenario()
    if "steering" not in right:
        return {}
    return {
        "no steering": {"scenario": {key: right[key] for key in right if key != "steering"}},
        "one tone listed": {"scenario": right | {"other_frequencies_hz": []}},
    }


def report_make(make):
    cases = {
        f"{name}, {wiring}": {"gain_error": gain_error, **settings}
        for wiring, settings in (("a microphone for each beam", {}), ("one", {"microphones": [1]}))
        for name, gain_error in (("healthy", 0.0), ("gain +2 %", 0.02))
    }
    cases["healthy, a microphone for each beam"]["tests"] = "speeds", "profiles"
    for name, options in (cases | wrong_settings(make)).items():
        began, result = process_time(), live_audit(make, **options)
        checks = result.get("checks", {})
        open_ = [
            n for n in checks if checks[n]["verdict"] != "pass" and n not in result["not_tested"]
        ]
        why = result.get("doubt") or result.get("reason") or ", ".join(open_)
        slope = figure(result.get("slope"), result.get("slope_sigma"))
        cells = (
            make,
            name,
            result.get("verdict", "no result"),
            slope,
            why,
            f"{process_time() - began:.0f}",
        )
        print("|", " | ".join(cells), "|", flush=True)


def carrier_errors_ms(make, seed, **ground):
    """Each beam's bias in a played calm, and the engine's uncertainty of the carrier."""
    setting = Scenario(Path(), antenna=VirtualAntenna(heights_m=(70, 80)), pattern=MAKES[make])
    scenario = EchoScenario(**setting.echo_scenario(), method="tone")
    sodar = AcousticSodar(seed, setting.antenna, Receiver(), pattern=setting.pattern)
    engine, air = EchoEngine(scenario, sodar.rate_hz, sodar.beams), Atmosphere(0).next_period()
    sound, random = sodar.transmit(6 * sodar.cycle_frames), np.random.default_rng(seed)
    add_reflections(sound, sodar.rate_hz, late_s=random.uniform(0.002, 0.02), seed=seed, **ground)
    sound += 1e-4 * random.standard_normal(sound.shape)
    for part in np.split(sound, 2):
        began_s, out = engine.time_s, np.zeros_like(part)
        engine.process(part, out)
        sodar.receive(out)
        wind_ms = sodar.end_period(air).uvw_ms.mean(axis=1)
    beams = [direction(beam.zenith_deg, beam.azimuth_deg) for beam in scenario.beams]
    judgement = engine.judge(began_s)
    return [(beam @ wind_ms, judgement.carrier_sigma_ms) for beam in beams if judgement.clean]


def report_carrier(seeds):
    print(
        "\n| ground | beams in clean runs | rms bias | allowance | rms of their ratio | within 2σ |"
    )
    print("|---" * 6 + "|")
    for name, ground in GROUNDS.items():
        runs = product(("asc", "aq500", "metek"), range(seeds))
        error, sigma = np.array(
            [row for run in runs for row in carrier_errors_ms(*run, **ground)]
        ).T
        sigma = np.hypot(sigma, LEAST_BIAS_SIGMA_MS)
        figures = (f"{_rms(values):.2g}" for values in (error, sigma, error / sigma))
        within = f"{np.mean(abs(error) < 2 * sigma):.0%}"
        print("|", " | ".join([name, str(len(error)), *figures, within]), "|", flush=True)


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
    parser.add_argument("--makes", nargs="*", choices=MAKES, default=list(MAKES))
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
    if options.listening_seeds:
        report_carrier(options.listening_seeds)
    print("\n| make | case | verdict | slope | why | CPU, s |\n" + "|---" * 6 + "|")
    for make in options.makes:
        report_make(make)


if __name__ == "__main__":
    main()
