"""Screening of periods: rain and outliers, found in the levelled vertical wind.

A tilted SODAR reports metres per second of W in dry air, and so does a levelled one whose beam
angle is wrong. So the beam angle, the mean vertical wind and its scatter are all left open, and
each period gets a probability of being dry air, rain or an outlier.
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
TYPICAL_MEAN_W_MS = 0.3
SCATTER_MS = np.geomspace(0.09, 0.72, 6)
TYPICAL_SCATTER_MS = 0.13
RAIN_SHARES = np.array([0.02, 0.3])  # of the periods, on a dry day and on a showery one
RAIN_SHARE_ODDS = np.array([3.0, 1.0])
SLOWEST_RAIN_MS, TYPICAL_RAIN_MS = 0.35, 1.5  # light rain only drags the air's echo down a little
OUTLIER_SHARE, OUTLIER_MS = 0.02, 1.0
MIN_DISTURBED_PROBABILITY = 0.8  # a less certain period stays in, and widens the uncertainty
SPELL_PERIODS = 36  # the weather is assumed constant for this many held periods


@dataclass(frozen=True, eq=False)
class PeriodScreening:
    """The likelihood of each trial angle, and the exclusion reason of each period."""

    log_likelihood: Floats  # comparable between mountings
    reason: Reasons

    @property
    def zenith_deg(self) -> float:
        """The likeliest of the trial angles."""
        return float(TRIAL_ZENITH_DEG[np.argmax(self.log_likelihood)])

    @property
    def log_evidence(self) -> float:
        """How well any trial angle explains the periods."""
        return float(np.logaddexp.reduce(self.log_likelihood))


def screen_periods(trial_w_ms: Floats) -> PeriodScreening:
    """Screen the periods, given their vertical wind at every trial angle: (trials, periods)."""
    spells = np.array_split(trial_w_ms, ceil(trial_w_ms.shape[1] / SPELL_PERIODS), axis=1)
    by_angle, probability, anomaly_ms = zip(*map(_weigh, spells), strict=True)
    log_likelihood = np.sum(by_angle, axis=0)
    best = int(np.argmax(log_likelihood))
    if len(spells) > 1:  # use one angle for all, or a spell of rain could pass as another angle
        _, probability, anomaly_ms = zip(*(_weigh(spell[[best]]) for spell in spells), strict=True)
    disturbed = np.concatenate(probability) > MIN_DISTURBED_PROBABILITY
    falling = np.concatenate(anomaly_ms) < -SLOWEST_RAIN_MS
    reasons = ExclusionReason.RAIN, ExclusionReason.OUTLIER
    reason = np.select([disturbed & falling, disturbed], reasons, USED)
    return PeriodScreening(log_likelihood, reason)


def _weigh(trial_w_ms: Floats) -> tuple[Floats, Floats, Floats]:
    """Each trial angle's log likelihood; each period's chance of being disturbed, and anomaly."""
    # The axes are rain share, scatter, trial angle, mean and period. Single precision is quicker.
    share = RAIN_SHARES.astype(np.float32).reshape(-1, 1, 1, 1, 1)
    scatter = SCATTER_MS.astype(np.float32).reshape(-1, 1, 1, 1)
    anomaly = (trial_w_ms[:, None] - MEAN_W_MS[:, None]).astype(np.float32)

    dry = np.exp(-0.5 * np.minimum((anomaly / scatter) ** 2, 100)) / (sqrt(2 * pi) * scatter)
    beyond = anomaly + SLOWEST_RAIN_MS
    rain = _cauchy(beyond, TYPICAL_RAIN_MS) * (beyond < 0) * 2
    disturbed = share * rain + OUTLIER_SHARE * _cauchy(anomaly, OUTLIER_MS)
    either = (1 - share - OUTLIER_SHARE) * dry + disturbed

    log_posterior = (
        np.log(either).sum(axis=-1)
        + np.log(RAIN_SHARE_ODDS).reshape(-1, 1, 1, 1)
        - 0.5 * np.log(scatter[..., 0] / TYPICAL_SCATTER_MS) ** 2
        + np.log(_cauchy(MEAN_W_MS, TYPICAL_MEAN_W_MS))
    )
    posterior = robust.normalise(log_posterior)
    peak = log_posterior.max(axis=(0, 1, 3))
    log_likelihood = peak + np.log(np.exp(log_posterior - peak[:, None]).sum(axis=(0, 1, 3)))
    p_disturbed = np.tensordot(posterior.astype(np.float32), disturbed / either, 4)
    return log_likelihood, p_disturbed, np.tensordot(posterior.sum(axis=(0, 1)), anomaly, 2)


def _cauchy(value: NDArray[np.floating], scale: float) -> NDArray[np.floating]:
    return scale / pi / (scale**2 + value**2)
