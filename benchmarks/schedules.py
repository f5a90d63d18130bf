"""Hours to reach 0.2°, by schedule, in two kinds of wind: `python -m benchmarks.schedules`."""

from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from benchmarks._argonne import DATA
from benchmarks._mann import boxes
from benchmarks._pulse_sodar import Faults, Trial
from benchmarks._real_wind import conduct, record, runs
from benchmarks.tilt import DEFAULT, rms
from sodarcal.analysis.tilt import calibrate
from sodarcal.errors import NoResultError

TOPPED_UP_MS = 8.0
AQ500, TRITON = (
    "aq500/161122_result.txt",
    "triton/TritonExport_2017-03-13-04-46-38_innogySE_sample.csv",
)
DAYS = {
    "Argonne": ("scintec/sodar.20230404.mnd", 9),
    "AQ500": (AQ500, 3),
    "AQ500, topped up": (AQ500, 6, TOPPED_UP_MS),
    "Triton, topped up": (TRITON, 9, TOPPED_UP_MS),
    "Remtech in May": ("remtech/20170502.dat", 3),
    "Remtech in September, topped up": ("remtech/20170905.dat", 6, TOPPED_UP_MS),
    "METEK, topped up": ("metek/0616.sdr", 6, TOPPED_UP_MS),
}
SCHEDULES = (DEFAULT, (-28, 5), (-28, 5, -28, 14), (-28, 5, -28, 20), (-28, 20), (0, 15, 0, 38))
SEEDS = 12
HOURS = (2, 3, 4, 6, 8)
"""At which a campaign in Mann turbulence may stop."""
ECHOES = (0, 0.1)


def in_mann_turbulence(angles_deg, echo, seed):
    """Hours until the target is met, or infinity, and the last result's error and σ."""
    profiles, stands, true_deg = Trial(angles_deg, HOURS[-1], faults=Faults(echo=echo)).run(seed)
    error_deg = sigma_deg = np.nan
    for hours in HOURS:
        with suppress(NoResultError):
            result = calibrate(profiles, stands[: 2 * hours])
            error_deg, sigma_deg = result.zenith_deg - true_deg, result.sigma_deg
            if result.meets_target:
                return hours, error_deg, sigma_deg
    return np.inf, error_deg, sigma_deg


def in_real_wind(run):
    """As `in_mann_turbulence`, on the default schedule as the conductor would stop."""
    course = list(conduct(run, np.repeat(DEFAULT, 2)))
    profiles, stands = record(run, course)
    steps = [n for n, (*_, is_step) in enumerate(course, 1) if is_step]
    error_deg = sigma_deg = np.nan
    for held in steps[2 * len(DEFAULT) - 1 :: 2]:
        with suppress(NoResultError):
            result = calibrate(profiles, stands[:held])
            error_deg, sigma_deg = result.zenith_deg - run.true_deg, result.sigma_deg
            if result.meets_target:
                hours = (course[held - 1][0] + 1) * run.period / np.timedelta64(1, "h")
                return hours, error_deg, sigma_deg
    return np.inf, error_deg, sigma_deg


def cells(outcomes):
    hours, error, sigma = np.transpose(list(outcomes))
    known, median = np.isfinite(error), np.median(hours)
    honest = np.abs(error[known]) <= 2 * sigma[known]
    return (
        f"{np.isfinite(hours).sum()} of {len(hours)} | {f'{median:.1f}'.replace('inf', '')} "
        f"| {rms(error[known]):.2f}° | {np.nanmedian(sigma):.2f}° | {honest.sum()} of {len(honest)}"
    )


def main():
    head = "met 0.2° | median hours | rms error | median σ | within 2σ |"
    boxes()
    with ProcessPoolExecutor() as pool:
        print(f"| platform angles | ground echo | {head}\n" + "|---" * 7 + "|")
        for angles_deg in SCHEDULES:
            name = ", ".join(f"{angle:g}°" for angle in angles_deg).replace("-", "−")
            for echo in ECHOES:
                outcomes = pool.map(partial(in_mann_turbulence, angles_deg, echo), range(SEEDS))
                print(f"| {name} | {100 * echo:g} % | {cells(outcomes)} |", flush=True)
                name = ""
        if missing := [file for file, *_ in DAYS.values() if not (DATA / file).exists()]:
            print(f"Real wind skipped: there is no {DATA / missing[0]}. Set SODARCAL_DATA.")
            return
        print(f"\n| wind | {head}\n" + "|---" * 6 + "|")
        days = {name: list(pool.map(in_real_wind, runs(*day))) for name, day in DAYS.items()}
        for name, outcomes in (days | {"all": list(chain(*days.values()))}).items():
            print(f"| {name} | {cells(outcomes)} |")


if __name__ == "__main__":
    main()
