"""How close the tilt calibration comes, and whether it knows: `python -m benchmarks.tilt`."""

import argparse
from contextlib import suppress
from time import process_time

import numpy as np

from benchmarks import _argonne, _simulated
from sodarcal.analysis.tilt import calibrate
from sodarcal.contract.config.procedures import LONE_BEAM_CYCLE_DEG
from sodarcal.errors import NoResultError
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_tilt_log
from sodarcal.pipelines.stop_rule import MIN_PERIODS
from tests.analysis.virtual import Sodar, weather

BOTH_WAYS, ONE_WAY, BRADLEY = (-25, 25) * 6, (-30, 0) * 6, (0, 15, 0, 38) * 3
DEFAULT = LONE_BEAM_CYCLE_DEG
FIRST_STOP = MIN_PERIODS
RADIAL_NOISE_MS = 0.05
NOISY_W_MS = 0.25  # as on a convective afternoon
RECORDED_TRUTH_DEG = {"both-ways": 17.45, "one-way": 18.60, "paper-schedule": 18.32}


def whole(profiles, stands):
    return calibrate(profiles, stands)


def six_periods(profiles, stands):
    return calibrate(profiles, stands[:FIRST_STOP])


def report(name, campaigns, procedure=whole):
    rows = []
    for profiles, stands, true_deg in campaigns:
        with suppress(NoResultError):
            result = procedure(profiles, stands)
            paper_deg = result.w_zero.zenith_deg if result.w_zero else np.nan
            rows.append((result.zenith_deg - true_deg, result.sigma_deg, paper_deg - true_deg))
    error, sigma, paper = np.transpose(rows)
    paper = paper[np.isfinite(paper)]
    print(
        f"| {name} | {len(rows)} of {len(campaigns)} | {rms(error):.3f}° | {error.mean():+.3f}° "
        f"| {np.median(sigma):.3f}° | {100 * np.mean(np.abs(error) <= 2 * sigma):.1f} % "
        f"| {rms(error / sigma):.2f} | {f'{rms(paper):.2f}°' if len(paper) else ''} |",
        flush=True,
    )


def rms(values):
    return np.sqrt(np.mean(values**2))


def at_a_noisy_site(campaigns):
    for seed in range(campaigns):
        sodar = Sodar(noise=RADIAL_NOISE_MS, seed=seed)
        yield *sodar.run(weather(seed, w_noise=NOISY_W_MS), DEFAULT * 3), sodar.zenith


def in_real_wind(angles_deg):
    height_m, wind_ms = _argonne.read()
    for seed, wind in enumerate(_argonne.windows(height_m, wind_ms, len(angles_deg))):
        true_deg = np.random.default_rng(seed).uniform(16.5, 19.5)
        yield *Sodar(true_deg, noise=RADIAL_NOISE_MS, seed=seed).run(wind, angles_deg), true_deg


def recorded():
    print("\n| campaign | true | found | error / σ |\n|---|---|---|---|")
    for name, true_deg in RECORDED_TRUTH_DEG.items():
        folder = _argonne.DATA / "campaigns" / name
        profiles = read_profiles([folder / "wind.dat"]).profiles
        result = calibrate(profiles, read_tilt_log(folder / "tilt.csv"))
        found, sigma = result.zenith_deg, result.sigma_deg
        print(
            f"| {name} | {true_deg:.2f}° | {found:.2f}° ± {sigma:.2f}° "
            f"| {(found - true_deg) / sigma:+.2f} |"
        )


def timings():
    print("\n| held periods, 18 gates | processor time |\n|---|---|")
    for held, repeats in ((12, 9), (2000, 1)):
        campaign = Sodar(noise=RADIAL_NOISE_MS).run(weather(w_noise=0.1), (-25, 25) * (held // 2))
        started = process_time()
        for _ in range(repeats):
            calibrate(*campaign)
        print(f"| {held} | {(process_time() - started) / repeats:.2f} s |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=100, help="how many to simulate")
    simulated = [_simulated.campaign(n, DEFAULT * 3) for n in range(parser.parse_args().campaigns)]
    print(
        "| campaigns | results | rms error | mean error | median σ | within 2σ | rms error / σ "
        "| eq. 33, rms error |\n" + "|---" * 8 + "|"
    )
    report("simulated", simulated)
    report("the same, first 6 held periods", simulated, six_periods)
    noisy = list(at_a_noisy_site(len(simulated)))
    report("noisy site", noisy)
    report("the same, first 6 held periods", noisy, six_periods)
    if _argonne.FILE.exists():
        report("real wind", list(in_real_wind(DEFAULT * 3)))
        report("real wind, ±25°", list(in_real_wind(BOTH_WAYS)))
        report("real wind, −30°/0°", list(in_real_wind(ONE_WAY)))
        report("real wind, 0°/15°/0°/38°", list(in_real_wind(BRADLEY)))
    else:
        print(f"\nReal wind skipped: there is no {_argonne.FILE}. Set SODARCAL_DATA.")
    if (_argonne.DATA / "campaigns").is_dir():
        recorded()
    timings()


if __name__ == "__main__":
    main()
