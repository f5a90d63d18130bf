"""The planner's forecasts against what `calibrate` achieves: `python -m benchmarks.plan`."""

import argparse
from contextlib import suppress
from itertools import islice

import numpy as np

from benchmarks import _argonne, _simulated
from benchmarks.tilt import DEFAULT, FIRST_STOP, NOISY_W_MS, RADIAL_NOISE_MS, in_real_wind
from sodarcal.analysis.tilt import calibrate
from sodarcal.analysis.tilt.plan import Plan, forecast
from sodarcal.errors import NoResultError
from tests.analysis.virtual import Sodar, weather


def held_until_target(profiles, stands, target_deg):
    for held in range(FIRST_STOP, len(stands) + 1):
        with suppress(NoResultError):
            if calibrate(profiles, stands[:held]).sigma_deg <= target_deg:
                return held
    return np.inf


def foreseen(profiles, stands, **settings):
    """The planner is told the mean wind of the first periods, and nothing else of the data."""
    periods = calibrate(profiles, stands[:FIRST_STOP]).periods
    speed_ms, along_ms = np.nanmean([periods.speed_ms, np.abs(periods.along_ms)], axis=1)
    found = forecast(
        Plan(speed_ms, DEFAULT, off_axis_deg=np.degrees(np.arccos(along_ms / speed_ms)), **settings)
    )
    return [held or np.inf for held in (found.lucky, found.likely, found.unlucky)]


def report(name, campaigns, target_deg, **settings):
    settings |= {"target_sigma_deg": target_deg}
    rows = [
        [
            *foreseen(profiles, stands, **settings),
            held_until_target(profiles, stands, target_deg),
            len(stands),
        ]
        for profiles, stands, *_ in campaigns
    ]
    lucky, likely, unlucky, took, length = np.transpose(rows)
    unknown = np.isinf(took) & (unlucky > length)  # the data ran out before the range did
    sooner, later = took < lucky, (took > unlucky) & ~unknown
    shares = (sooner, ~(sooner | later | unknown), later, unknown)
    spread = np.quantile(took, (0.1, 0.5, 0.9), method="inverted_cdf")
    first, middle, last = (f"{n:g}" if n < np.inf else f"over {length[0]:g}" for n in spread)
    print(
        f"| {name} | {target_deg}° | {len(rows)} "
        f"| {np.median(likely):g} ({np.median(lucky):g} to {np.median(unlucky):g}) "
        f"| {middle} ({first} to {last}) | "
        + " | ".join(f"{100 * share.mean():.0f} %" for share in shares)
        + " |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=12, help="how many to simulate")
    seeds = range(parser.parse_args().campaigns)
    print(
        "| campaigns | target | number | forecast | took | sooner | in range | later | unknown |\n"
        + "|---" * 9
        + "|"
    )
    report("simulated", [_simulated.campaign(n, DEFAULT * 9) for n in seeds], 0.3)
    noisy = [
        Sodar(noise=RADIAL_NOISE_MS, seed=n).run(weather(n, w_noise=NOISY_W_MS), DEFAULT * 9)
        for n in seeds
    ]
    report("noisy site, not told so", noisy, 0.45)
    report(f"noisy site, `--noise {NOISY_W_MS}`", noisy, 0.45, noise_ms=NOISY_W_MS)
    if _argonne.FILE.exists():
        report("real wind", islice(in_real_wind(DEFAULT * 6), 0, None, 4), 0.25)
    else:
        print(f"\nReal wind skipped: there is no {_argonne.FILE}. Set SODARCAL_DATA.")


if __name__ == "__main__":
    main()
