"""Hours to reach 0.2° in real wind, by schedule: `python -m benchmarks.schedules`."""

from contextlib import suppress
from functools import cache

import numpy as np

from benchmarks._argonne import DATA
from benchmarks._real_wind import RUN_PERIODS, conduct, record, runs
from benchmarks.tilt import DEFAULT, rms
from sodarcal.analysis.tilt import calibrate
from sodarcal.errors import NoResultError
from sodarcal_station.conductor.calibration import FEWEST_PERIODS

TARGET_DEG = 0.2
TOPPED_UP_MS = 8.0
AQ500, TRITON = (
    "aq500/161122_result.txt",
    "triton/TritonExport_2017-03-13-04-46-38_innogySE_sample.csv",
)
CHOOSING = {
    "AQ500": (AQ500, 6),
    "AQ500, topped up": (AQ500, 9, TOPPED_UP_MS),
    "Triton, topped up": (TRITON, 18, TOPPED_UP_MS),
}
TESTING = {
    "Argonne": ("scintec/sodar.20230404.mnd", 18),
    "Remtech in May": ("remtech/20170502.dat", 6),
    "Remtech in September, topped up": ("remtech/20170905.dat", 9, TOPPED_UP_MS),
    "METEK, topped up": ("metek/0616.sdr", 9, TOPPED_UP_MS),
}
IN_TURN, BRADLEY = (-25, 25), (0, 15, 0, 38)
SCHEDULES = {
    "−28°/20°, held 2: the default": DEFAULT,
    **{f"−28°/20°, held {n}": (-28,) * n + (20,) * n for n in (1, 3, 4, 6)},
    "±25°, held 1": IN_TURN,
    **{f"±{a}°, held 2": (-a, a, a, -a) for a in (15, 20, 25, 30)},
    "−30°/38°, held 2": (-30, 38, 38, -30),
    "−25°/0°/25°, held 2": (-25, -25, 0, 0, 25, 25),
    "Bradley's 0°/15°/0°/38°": BRADLEY,
}


@cache
def outcome(run, angles_deg, by_eq_33=False):
    """Hours until parked, the error and σ, as the conductor would stop; NaN without a result."""
    course = list(conduct(run, angles_deg))
    profiles, stands = record(run, course)
    steps = [n for n, (*_, is_step) in enumerate(course, 1) if is_step and n >= FEWEST_PERIODS]
    periods, error_deg, sigma_deg, worth_trying = RUN_PERIODS, np.nan, np.nan, 0
    for held in steps:
        if held < worth_trying and held != steps[-1]:
            continue
        with suppress(NoResultError):
            result = calibrate(profiles, stands[:held])
            if found := result.w_zero if by_eq_33 else result:
                error_deg, sigma_deg = found.zenith_deg - run.true_deg, found.sigma_deg
            if sigma_deg <= TARGET_DEG and result.periods_used >= FEWEST_PERIODS:
                periods = course[held - 1][0] + 1
                break
            # Saves time: σ falls as 1/√n, and is taken to fall no faster than 1/n.
            worth_trying = held * min(sigma_deg / TARGET_DEG, 2) - 1
    return (periods + 1) * run.period / np.timedelta64(1, "h"), error_deg, sigma_deg


def honesty(error, sigma):
    known = np.isfinite(error)
    if not known.any():
        return " | "
    return (
        f"{rms(error[known]):.2f}° | {100 * np.mean(abs(error[known]) <= 2 * sigma[known]):.0f} %"
    )


def in_brief(group, *schedule):
    hours, error, sigma = np.transpose([outcome(run, *schedule) for run in group])
    reached = np.sum(sigma <= TARGET_DEG)
    return f"{hours.mean():.1f} | {reached} of {len(group)} | {honesty(error, sigma)}"


def in_full(group, angles_deg):
    hours, error, sigma = np.transpose([outcome(run, angles_deg) for run in group])
    met = sigma <= TARGET_DEG
    median = np.median(np.where(met, hours, np.inf))
    return (
        f"{met.sum()} of {len(group)} | {f'{median:.1f}' if median < np.inf else ''} "
        f"| {hours.mean():.1f} | {honesty(error[met], sigma[met])} "
        f"| {np.sum(np.isfinite(error[~met]))} | {honesty(error[~met], sigma[~met])}"
    )


def main():
    if missing := [f for f, *_ in (CHOOSING | TESTING).values() if not (DATA / f).exists()]:
        print(f"Skipped: there is no {DATA / missing[0]}. Set SODARCAL_DATA.")
        return
    days = {name: runs(*day) for name, day in (CHOOSING | TESTING).items()}
    chosen, tested = ([run for name in some for run in days[name]] for some in (CHOOSING, TESTING))

    print(
        "| wind | schedule | reached | median hours | mean hours | their rms error | within 2σ "
        "| ran out | their rms error | within 2σ |\n" + "|---" * 10 + "|"
    )
    for name, group in (days | {"all choosing days": chosen, "all test days": tested}).items():
        print(f"| {name} | default | {in_full(group, DEFAULT)} |")
        print(f"| | ±25°, held 1 | {in_full(group, IN_TURN)} |", flush=True)

    columns = "mean hours | reached | rms error | within 2σ"
    print(f"\n| schedule | choosing: {columns} | test: {columns} |\n" + "|---" * 9 + "|")
    rows = {name: (angles_deg,) for name, angles_deg in SCHEDULES.items()}
    for name, schedule in (rows | {"the same, by eq. 33": (BRADLEY, True)}).items():
        cells = (in_brief(group[1::3], *schedule) for group in (chosen, tested))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
