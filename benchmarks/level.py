"""Levelled wind against a level SODAR in the same Mann turbulence: `python -m benchmarks.level`.

The twin has the same beams, and pulse noise of its own. Both are corrected by the true speed
factor, except in the last table, so an error is the levelling's.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks._mann import Weather
from benchmarks._pulse_sodar import ASSUMED_DEG, START, Faults, Trial
from sodarcal.analysis import correction, quality
from sodarcal.analysis.tilt import calibrate
from sodarcal.certificates import CalibrationCertificate
from sodarcal.contract.config.procedures import CYCLES_DEG
from sodarcal.estimate import Estimate
from sodarcal.formats.certificates import read_certificate
from sodarcal.profiles import Flag
from sodarcal.reports.calibration import write_certificate
from sodarcal.reports.provenance import Provenance

HOURS = 4.0
TILTS_DEG = (-30, -25, -15, -10, -6, 6, 10, 15, 25)
WINDS_DEG = {"along": 0, "45° off": 45, "across": 90}
HEAD = "bias | worst height, seed | scatter | direction bias, scatter | W scatter | σ | gates |"


def measure(trial, seed):
    """The profiles with speed and direction, the tilt log, and a certificate of the truth."""
    profiles, stands, true_deg = trial.run(seed)
    u_ms, v_ms = profiles.gates("u_ms"), profiles.gates("v_ms")
    wind = {"speed_ms": np.hypot(u_ms, v_ms), "direction_deg": np.degrees(np.arctan2(-u_ms, -v_ms))}
    factor = np.sin(np.radians(ASSUMED_DEG)) / np.sin(np.radians(true_deg))
    certificate = CalibrationCertificate(
        *("truth", "1", "", "", True, START, START),
        *(Estimate(factor, 0), ASSUMED_DEG, True, "u", ()),
        beams=trial.beams,
        first_beam_azimuth_deg=0,
        w_corrected=trial.faults.corrects_for_w,
    )
    return replace(profiles, by_gate={**profiles.by_gate, **wind}), stands, certificate


def levelled(profiles, stands, certificate):
    flagged, angle_deg = correction.flag_procedures(profiles, [certificate], stands)
    result = correction.correct(flagged, [certificate])
    return quality.check(
        correction.level(result, flagged, angle_deg, [certificate]).profiles
    ).profiles


@cache
def twin(beams, weather, seed, stands=2):
    """The number of stands sets where the pulse noise starts in the seed's random numbers."""
    trial = Trial((0,), HOURS, 3600 * HOURS / stands, beams=beams, weather=weather)
    profiles, _, certificate = measure(trial, seed)
    return correction.correct(profiles, [certificate]).profiles


def row(name, pairs, flag=Flag.LEVELLED):
    """Compare the usable gates that have this flag with their twins."""
    counted = np.concatenate([one.usable & (one.flags & flag.value == flag) for one, _ in pairs])

    def both(quantity):
        sides = (
            np.concatenate([p.gates(quantity) for p in side]) for side in zip(*pairs, strict=True)
        )
        return [np.where(counted, values, np.nan) for values in sides]

    (speed, true), (sigma, _) = both("speed_ms"), both("speed_uncertainty_ms")
    heights = counted.sum(axis=0) >= counted.sum(axis=0).max() / 2
    by_height = 100 * (np.nansum(speed, axis=0)[heights] / np.nansum(true, axis=0)[heights] - 1)
    totals = (np.nansum(values.reshape(len(pairs), -1), axis=1) for values in (speed, true))
    by_seed = 100 * (np.divide(*totals) - 1)
    turn = (np.subtract(*both("direction_deg")) + 180) % 360 - 180
    held = sum(np.sum(one.flags & Flag.MOVING.value == 0) for one, _ in pairs)
    percent = 100 / np.nanmean(true)
    print(
        f"| {name} | {percent * np.nanmean(speed - true):+.2f} % "
        f"| {max(by_height, key=abs):+.2f} %, {max(by_seed, key=abs):+.2f} % "
        f"| {percent * np.nanstd(speed - true):.1f} % "
        f"| {np.nanmean(turn):+.1f}°, {np.nanstd(turn):.1f}° "
        f"| {np.nanstd(np.subtract(*both('w_ms'))):.2f} m/s "
        f"| {percent * np.nanmean(sigma):.1f} % | {counted.sum() / held:.0%} |",
        flush=True,
    )


def held_at(tilt_deg, seeds, **settings):
    trial = Trial((tilt_deg,), HOURS, 3600 * HOURS, **settings)
    return [(levelled(*measure(trial, s)), twin(trial.beams, trial.weather, s)) for s in seeds]


def calibrated(beams, seed):
    """A station's calibration, levelled by its own certificate and no tilt log."""
    trial = Trial(CYCLES_DEG[beams], HOURS, beams=beams)
    profiles, stands, _ = measure(trial, seed)
    with tempfile.TemporaryDirectory() as folder:
        write_certificate(calibrate(profiles, stands), Provenance(""), Path(folder))
        certificate = read_certificate(folder)
    return levelled(profiles, (), certificate), twin(beams, trial.weather, seed)


def table(title):
    print(f"\n| {title} | {HEAD}\n" + "|---" * 8 + "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8, help=f"{HOURS:g} hours each")
    seeds = range(parser.parse_args().seeds)
    for beams in CYCLES_DEG:
        table(f"{beams} beams")
        pairs = [(twin(beams, Weather(), s, stands=3), twin(beams, Weather(), s)) for s in seeds]
        row("level", pairs, Flag(0))
        for wind, off_deg in WINDS_DEG.items():
            for tilt_deg in TILTS_DEG:
                pairs = held_at(tilt_deg, seeds, beams=beams, weather=Weather(off_axis_deg=off_deg))
                row(f"{tilt_deg:+}°, wind {wind}", pairs)
    table("three beams, wind along")
    faults = {
        "no W correction": Faults(corrects_for_w=False),
        "ground echo of 3 % at 40°": Faults(echo=0.03),
    }
    for name, fault in faults.items():
        for tilt_deg in (-28, 8, 25):
            row(f"{name}, {tilt_deg:+}°", held_at(tilt_deg, seeds, faults=fault))
    table("by its own certificate")
    row("three beams", [calibrated("three", seed) for seed in seeds])


if __name__ == "__main__":
    main()
