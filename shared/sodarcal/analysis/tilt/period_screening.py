"""Screening of periods: rain and outliers, found in the levelled vertical wind.

A tilted SODAR reports metres per second of W in dry air, and so does a levelled one whose beam
angle is wrong. So the beam angle, the mean vertical wind and its scatter are all left open, and
each period is weighed as dry air against rain or a stray value.
"""

from dataclasses import dataclass
from math import ceil, pi, sqrt

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.levelling import TRIAL_ZENITH_DEG
from sodarcal.analysis.tilt.result import USED, ExclusionReason, Reasons
from sodarcal.profiles import Floats

MEAN_W_MS = np.linspace(-1.5, 1.5, 31)  # a slope of 6° in a strong wind reaches the ends
USUAL_MEAN_W_MS = 0.3
SCATTER_MS = np.geomspace(0.09, 0.72, 6)
USUAL_SCATTER_MS = 0.13
RAIN_SHARES = np.array([0.02, 0.3])  # of the periods, on a dry day and on a showery one
RAIN_SHARE_ODDS = np.array([3.0, 1.0])
SLOWEST_RAIN_MS, USUAL_RAIN_MS = 0.35, 1.5  # light rain only drags the air's echo down a little
STRAY_SHARE, STRAY_MS = 0.02, 1.0
CONVICTION = 0.8  # a doubtful period stays in, and widens the uncertainty
SPELL_PERIODS = 36  # the weather is taken to hold for this many held periods


@dataclass(frozen=True, eq=False)
class PeriodScreening:
    log_likelihood: Floats
    """Of each trial angle; comparable between mountings."""
    reason: Reasons

    @property
    def zenith_deg(self) -> float:
        """The likeliest of the trial angles."""
        return float(TRIAL_ZENITH_DEG[np.argmax(self.log_likelihood)])

    @property
    def log_evidence(self) -> float:
        """How well any trial angle explains the periods."""
        return float(np.logaddexp.reduce(self.log_likelihood))


def judge(trial_w_ms: Floats) -> PeriodScreening:
    """Weigh each period, given its vertical wind at every trial angle: (trials, periods)."""
    spells = np.array_split(trial_w_ms, ceil(trial_w_ms.shape[1] / SPELL_PERIODS), axis=1)
    by_angle, doubt, anomaly_ms = zip(*map(_weigh, spells), strict=True)
    log_likelihood = np.sum(by_angle, axis=0)
    best = int(np.argmax(log_likelihood))
    if len(spells) > 1:  # one that is all rain must not find a beam angle of its own to hide behind
        _, doubt, anomaly_ms = zip(*(_weigh(spell[[best]]) for spell in spells), strict=True)
    disturbed = np.concatenate(doubt) > CONVICTION
    falling = np.concatenate(anomaly_ms) < -SLOWEST_RAIN_MS
    return PeriodScreening(
        log_likelihood=log_likelihood,
        reason=np.select(
            [disturbed & falling, disturbed], [ExclusionReason.RAIN, ExclusionReason.OUTLIER], USED
        ),
    )


def _weigh(trial_w_ms: Floats) -> tuple[Floats, Floats, Floats]:
    """Each trial angle's log likelihood; each period's chance of being disturbed, and anomaly."""
    # The axes are rain share, scatter, trial angle, mean and period. Single precision is quicker.
    share = RAIN_SHARES.astype(np.float32).reshape(-1, 1, 1, 1, 1)
    scatter = SCATTER_MS.astype(np.float32).reshape(-1, 1, 1, 1)
    anomaly = (trial_w_ms[:, None] - MEAN_W_MS[:, None]).astype(np.float32)

    dry = np.exp(-0.5 * np.minimum((anomaly / scatter) ** 2, 100)) / (sqrt(2 * pi) * scatter)
    beyond = anomaly + SLOWEST_RAIN_MS
    rain = _cauchy(beyond, USUAL_RAIN_MS) * (beyond < 0) * 2
    disturbed = share * rain + STRAY_SHARE * _cauchy(anomaly, STRAY_MS)
    either = (1 - share - STRAY_SHARE) * dry + disturbed

    log_posterior = (
        np.log(either).sum(axis=-1)
        + np.log(RAIN_SHARE_ODDS).reshape(-1, 1, 1, 1)
        - 0.5 * np.log(scatter[..., 0] / USUAL_SCATTER_MS) ** 2
        + np.log(_cauchy(MEAN_W_MS, USUAL_MEAN_W_MS))
    )
    posterior = robust.normalise(log_posterior)
    peak = log_posterior.max(axis=(0, 1, 3))
    return (
        peak + np.log(np.exp(log_posterior - peak[:, None]).sum(axis=(0, 1, 3))),
        np.tensordot(posterior.astype(np.float32), disturbed / either, 4),
        np.tensordot(posterior.sum(axis=(0, 1)), anomaly, 2),
    )


def _cauchy(value: NDArray[np.floating], scale: float) -> NDArray[np.floating]:
    return scale / pi / (scale**2 + value**2)
