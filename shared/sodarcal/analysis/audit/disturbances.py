"""Finds each audit step's error, the noise that the SODAR tolerates, and natural echoes' bias."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.audit.fit import WRONG_MS, FaultFit
from sodarcal.analysis.audit.readings import AuditReadings
from sodarcal.analysis.audit.result import NoiseLimit, RealEcho, StepResult
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats

FAILED_PERCENT = 50.0
MIN_DIFFERENCE_MS = 0.5  # a real wind closer than this to the played one cannot be told from it


def step_results(readings: AuditReadings, fit: FaultFit) -> Iterator[StepResult]:
    """The availability and error of each step that was played."""
    model = fit.prediction
    for index in np.unique(readings.step_index):
        periods = readings.step_index == index
        step = readings.steps[periods.argmax()]
        judged = model.valid[periods] | (step.wind is None)
        reported = readings.radial_ms[periods][judged]
        error = reported - model.played_ms[periods][judged]
        right = np.abs(reported - model.reported_ms[periods][judged]) < WRONG_MS
        yield StepResult(
            name=step.name,
            test=step.test,
            noise_db=step.noise_db,
            level_db=step.level_db,
            periods=int(periods.sum()),
            reported_percent=100 * mean(np.isfinite(reported).astype(float)),
            right_percent=100 * mean(right.astype(float)) if step.wind else math.nan,
            rms_error_ms=math.sqrt(mean(error**2)),
        )


def noise_limit(steps: Sequence[StepResult]) -> NoiseLimit:
    """The noise limit, interpolated between two steps. Its σ is uniform over their interval."""
    survived = (math.nan, math.nan)
    noisy = [(step.noise_db, step.right_percent) for step in steps if step.noise_db is not None]
    for level_db, right in sorted(noisy):
        if right < FAILED_PERCENT:
            gap_db, share = level_db - survived[0], (FAILED_PERCENT - right) / (survived[1] - right)
            limit = Estimate(level_db - share * gap_db, gap_db / math.sqrt(12))
            return NoiseLimit(limit, survived[0], level_db)
        survived = (level_db, right)
    return NoiseLimit(survived_db=survived[0])


def real_echo(readings: AuditReadings, fit: FaultFit) -> RealEcho:
    """Measure the real air's echo in silence, and its pull on the reported wind."""
    in_silence = readings.radial_ms[readings.silent]
    real_ms = np.ma.masked_invalid(in_silence).mean(axis=0).filled(np.nan)
    toward_ms = real_ms - fit.prediction.played_ms
    pulls = [_pull(readings, fit, toward_ms, channel) for channel in range(3)]
    known = [pull for pull in pulls if math.isfinite(pull.value)]
    captured = _captured(readings, fit, toward_ms)
    pull = max(known, key=lambda pull: abs(pull.value) + pull.sigma, default=Estimate())
    if captured.value > 0 and not abs(pull.value) > captured.value:
        pull = captured
    return RealEcho(
        heard_percent=100 * mean(np.isfinite(in_silence).astype(float)),
        silent_snr=_median(readings.snr[readings.silent]),
        played_snr=_median(readings.snr[readings.clean]),
        pull_percent=pull.scaled(100),
    )


def _pull(readings: AuditReadings, fit: FaultFit, toward_ms: Floats, channel: int) -> Estimate:
    """The real echo's pull at the normal level, from how it grows as the played echo is reduced.

    Two echoes mix by power, so the pull goes as 10^(−level / 10). The SODAR's own faults are the
    same at every level, and go into the intercept.
    """
    error_ms = readings.radial_ms - fit.prediction.reported_ms
    rows = []
    for period, step in enumerate(readings.steps):
        error, toward = error_ms[period, channel], toward_ms[period, channel]
        used = np.isfinite(error) & (np.abs(toward) > MIN_DIFFERENCE_MS)
        if step.test == "level" and used.any():
            # Gates without a real echo count as not pulled.
            lever = np.sum(toward[used] ** 2) * np.isfinite(error).sum() / np.isfinite(toward).sum()
            weights = toward[used] / max(lever, np.sum(toward[used] ** 2))
            variance = fit.gate_variance[period, channel, 0] * np.sum(weights**2)
            variance += fit.shared_variance[period, channel].mean() * weights.sum() ** 2
            rows.append((10 ** (-step.level_db / 10), weights @ error[used], variance))
    if len({attenuation for attenuation, _, _ in rows}) < 2:
        return Estimate()
    attenuation, pull, variances = np.array(rows).T
    spread = attenuation - np.average(attenuation, weights=1 / variances)
    information = np.sum(spread**2 / variances)
    return Estimate(float(np.sum(spread * pull / variances) / information), information**-0.5)


def _captured(readings: AuditReadings, fit: FaultFit, toward_ms: Floats) -> Estimate:
    """The share of clean gates that report the real wind rather than the played one.

    A real echo that dominates at every level shows here, and not as a trend.
    """
    error_ms = readings.radial_ms - fit.prediction.played_ms
    judged = fit.prediction.valid & readings.clean[:, None, None] & np.isfinite(error_ms)
    far = np.abs(toward_ms) > 4 * MIN_DIFFERENCE_MS
    taken = np.sum(judged & far & (np.abs(error_ms - toward_ms) < np.abs(error_ms)))
    count = np.sum(judged & (far | np.isnan(toward_ms)))
    if not count:
        return Estimate()
    share = float(taken / count)
    return Estimate(share, math.sqrt(share * (1 - share) / count))


def mean(values: Floats) -> float:
    """The mean of all finite values; NaN if there are none."""
    return float(robust.mean(values.ravel()))


def _median(values: Floats) -> float:
    return float(robust.median(np.append(values, np.nan)))
