"""Screening of periods: rain and outliers, found in the levelled vertical wind.

A tilted SODAR reports metres per second of W in dry air, and so does a levelled one whose beam
angle is wrong. So the beam angle, the mean vertical wind and its scatter are all left open, and
each period is weighed as dry air against rain or a stray value.
"""

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.tilt import robust
from sodarcal.analysis.tilt.levelling import TRIAL_ZENITH_DEG
from sodarcal.analysis.tilt.result import USED, Reason, Reasons
from sodarcal.profiles import Floats

MEAN_W_MS = np.linspace(-1.5, 1.5, 31)  # a slope of 6° in a strong wind reaches the ends
USUAL_MEAN_W_MS = 0.3
SCATTER_MS = np.geomspace(0.08, 0.64, 7)
USUAL_SCATTER_MS = 0.13
RAIN_SHARE, RAIN_FALL_MS = 0.08, 2.0  # drizzle falls at 1 m/s and a downpour at 9
STRAY_SHARE, STRAY_MS = 0.02, 1.0
CONVICTION = 0.8  # a doubtful period stays in, and widens the uncertainty
SLOWEST_RAIN_MS = 0.4
SPELL_PERIODS = 48  # the weather is taken to hold for this many held periods


@dataclass(frozen=True, eq=False)
class Verdict:
    zenith_deg: float
    """The likeliest of the trial angles."""
    log_evidence: float
    """How well any trial angle explains the periods; comparable between mountings."""
    reason: Reasons


def judge(trial_w_ms: Floats) -> Verdict:
    """Weigh each period, given its vertical wind at every trial angle: (trials, periods)."""
    spells = np.array_split(trial_w_ms, 1 + trial_w_ms.shape[1] // SPELL_PERIODS, axis=1)
    by_angle, doubt, anomaly_ms = zip(*map(_weigh, spells), strict=True)
    log_likelihood = np.sum(by_angle, axis=0)
    disturbed = np.concatenate(doubt) > CONVICTION
    falling = np.concatenate(anomaly_ms) < -SLOWEST_RAIN_MS
    return Verdict(
        zenith_deg=float(TRIAL_ZENITH_DEG[np.argmax(log_likelihood)]),
        log_evidence=float(np.logaddexp.reduce(log_likelihood)),
        reason=np.select([disturbed & falling, disturbed], [Reason.RAIN, Reason.OUTLIER], USED),
    )


def _weigh(trial_w_ms: Floats) -> tuple[Floats, Floats, Floats]:
    """Each trial angle's log likelihood; each period's chance of being disturbed, and anomaly."""
    anomaly = trial_w_ms[:, None, None] - MEAN_W_MS[:, None, None]  # trial, mean, scatter, period
    scatter = SCATTER_MS[:, None]
    dry = np.exp(-0.5 * (anomaly / scatter) ** 2) / (np.sqrt(2 * np.pi) * scatter)
    rain = 2 * (anomaly < 0) * _cauchy(anomaly, RAIN_FALL_MS)
    disturbed = RAIN_SHARE * rain + STRAY_SHARE * _cauchy(anomaly, STRAY_MS)
    either = (1 - RAIN_SHARE - STRAY_SHARE) * dry + disturbed

    log_prior = np.log(_cauchy(MEAN_W_MS, USUAL_MEAN_W_MS))[:, None]
    log_prior = log_prior - 0.5 * np.log(SCATTER_MS / USUAL_SCATTER_MS) ** 2
    log_posterior = np.log(either).sum(axis=-1) + log_prior
    posterior = robust.normalise(log_posterior)
    return (
        np.logaddexp.reduce(log_posterior.reshape(len(trial_w_ms), -1), axis=1),
        np.tensordot(posterior, disturbed / either, 3),
        np.tensordot(posterior.sum(axis=2), anomaly[:, :, 0], 2),
    )


def _cauchy(value: Floats, scale: float) -> Floats:
    return scale / np.pi / (scale**2 + value**2)
